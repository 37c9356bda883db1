"""The stored form of problems and solution fields: a JSON outline, then raw arrays.

    "CONE", version (uint32), length of the outline (uint64), the outline, the arrays

Numbers are little-endian and every array starts on a 64-byte boundary, so decoding makes views
and copies nothing. In the outline, a JSON object is a tagged value, and only the classes named in
`_CLASSES` can be built from one: reading stored data never runs code of its choosing.
"""

import hashlib
import json
import math
import struct
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from workers.errors import FormatError

VERSION = 1

_MAGIC = b"CONE"
_HEADER = struct.Struct("<4sIQ")
_ALIGNMENT = 64  # a multiple of every item size, so views are aligned; part of the stored format
_NUMERIC_KINDS = "biuf"
_PLAIN = {str, int, float, bool, type(None)}
_JSON = json.JSONEncoder(separators=(",", ":"), check_circular=False)

_CLASSES = {  # the stored name of each class, and its module within solver_core
    "LinearProgram": "problems.lp",
    "QuadraticProgram": "problems.qp",
    "ConicProgram": "problems.conic",
    "ConeList": "problems.conic",
    "BoxProblem": "problems.box",
    "SimplexProblem": "problems.simplex",
    "SemidefiniteProgram": "problems.sdp",
    "MatrixList": "problems.sdp.matrices",
    "SensorNetwork": "problems.sensor_network",
    "Readings": "problems.sensor_network.readings",
    "FeasibilityProblem": "problems.feasibility",
    "Block": "cones",
}


@dataclass(frozen=True)
class Encoded:
    """A value's stored form, in parts that still share memory with its arrays."""

    parts: list[memoryview]

    @property
    def size(self) -> int:
        return sum(map(len, self.parts))

    def chunks(self, size: int) -> Iterator[bytes]:
        """The bytes in pieces of `size`, and a last piece of what is left."""
        pieces: list[memoryview] = []
        room = size
        for part in self.parts:
            while len(part) > room:
                yield b"".join([*pieces, part[:room]])
                pieces, part, room = [], part[room:], size
            pieces.append(part)
            room -= len(part)
        yield b"".join(pieces)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for part in self.parts:
            digest.update(part)
        return digest.hexdigest()


def encode(value: Any) -> Encoded:
    """Encode scalars, lists, tuples, dicts, arrays, CSR matrices and the allowed dataclasses."""
    writer = _Writer()
    outline = _JSON.encode(writer.outline(value)).encode()
    head = _HEADER.pack(_MAGIC, VERSION, len(outline)) + outline
    return Encoded([memoryview(head + _padding(len(head))), *writer.parts])


def decode(stored: bytearray | memoryview) -> Any:
    """Rebuild the value that `encode` was given. Its arrays are views of `stored`, not copies."""
    try:
        magic, version, length = _HEADER.unpack_from(stored)
        if (magic, version) != (_MAGIC, VERSION):
            raise FormatError(
                f"the stored data is not in format {VERSION}, which this version reads"
            )
        end = _HEADER.size + length
        arrays = memoryview(stored)[end + len(_padding(end)) :]
        outline = bytes(stored[_HEADER.size : end])
        return json.loads(outline, object_hook=lambda tagged: _build(tagged, arrays))
    except (struct.error, KeyError, TypeError, ValueError) as error:
        raise FormatError(f"the stored data is damaged: {error!r:.200}") from error


class _Writer:
    def __init__(self) -> None:
        self.parts: list[memoryview] = []
        self._offset = 0

    def outline(self, value: Any) -> Any:
        kind: type = type(value)
        if kind in _PLAIN:
            return value
        if isinstance(value, np.ndarray):
            return {"array": self._array(value)}
        if kind is tuple:
            return {"tuple": self._list(value)}
        if isinstance(value, list):
            return self._list(value)
        if names := _field_names(kind):
            own = self._list([getattr(value, name) for name in names])
            return {"object": [kind.__name__, {"dict": [names, own]}]}
        if isinstance(value, dict | Mapping):
            return {"dict": [self._list(value), self._list(value.values())]}
        if isinstance(value, sp.csr_array):
            return {"csr": self._list([value.data, value.indices, value.indptr, value.shape])}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, str | int | float):
            return value
        raise TypeError(f"a {kind.__name__} cannot be stored")

    def _list(self, values: Iterable[Any]) -> list[Any]:
        return [value if type(value) in _PLAIN else self.outline(value) for value in values]

    def _array(self, array: NDArray[Any]) -> list[Any]:
        dtype, name = _stored_type(array.dtype)
        start = self._offset
        if array.size:
            padding = _padding(array.nbytes)
            self.parts += np.ascontiguousarray(array, dtype).data.cast("B"), memoryview(padding)
            self._offset += array.nbytes + len(padding)
        return [name, array.shape, start]


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    """The stored fields of one of the allowed dataclasses, and none for any other type."""
    allowed = is_dataclass(kind) and kind.__name__ in _CLASSES
    return tuple(field.name for field in fields(kind) if field.init) if allowed else ()


@cache
def _stored_type(dtype: np.dtype[Any]) -> tuple[np.dtype[Any], str]:
    if dtype.kind not in _NUMERIC_KINDS:
        raise TypeError(f"an array of {dtype} cannot be stored")
    name = dtype.newbyteorder("<").str
    return np.dtype(name), name


def _build(tagged: dict[str, Any], arrays: memoryview) -> Any:
    match tagged:
        case {"array": [dtype, shape, start]} if np.dtype(dtype).kind in _NUMERIC_KINDS:
            return np.frombuffer(arrays, dtype, math.prod(shape), start).reshape(shape)
        case {"csr": [data, indices, indptr, shape]}:
            return sp.csr_array((data, indices, indptr), shape=shape)
        case {"dict": [keys, values]}:
            return dict(zip(keys, values, strict=True))
        case {"tuple": items}:
            return tuple(items)
        case {"object": [name, own]}:
            return getattr(import_module(f"solver_core.{_CLASSES[name]}"), name)(**own)
    raise ValueError(f"unknown tag {list(tagged)}")


def _padding(length: int) -> bytes:
    return bytes(-length % _ALIGNMENT)
