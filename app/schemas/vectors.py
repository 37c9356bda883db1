"""Vectors and bounds on the wire, read into NumPy arrays."""

import binascii
import math
from typing import Annotated, Any, Literal

import numpy as np
import pybase64
from numpy.typing import NDArray
from pydantic import Field, PlainValidator
from typing_extensions import TypeAliasType

from app.faults import describe, mismatch
from app.schemas.base import RequestModel
from solver_core.arrays import first

Array = NDArray[Any]

_NUMBERS = {int, float}
_INFINITIES = {
    "inf": math.inf,
    "+inf": math.inf,
    "-inf": -math.inf,
    "Infinity": math.inf,
    "-Infinity": -math.inf,
}
_A_VECTOR = 'a list of numbers, or {"dtype", "base64"}'
_A_BOUND = 'a number, or null, "inf" or "-inf" for no bound'


class PackedVector(RequestModel):
    """Little-endian numbers in base64: several times smaller and faster than a list."""

    dtype: Literal["float64", "float32", "int32", "int64"]
    base64: str = Field(json_schema_extra={"contentEncoding": "base64"})

    def unpack(self) -> Array:
        try:
            raw = pybase64.b64decode_as_bytearray(self.base64, validate=True)
        except (binascii.Error, ValueError):
            raw = self._unwrapped()
        dtype = np.dtype(self.dtype).newbyteorder("<")
        if len(raw) % dtype.itemsize:
            expected = f"a multiple of {dtype.itemsize} bytes for {self.dtype}"
            raise mismatch(f"{len(raw)} bytes long", expected, "base64")
        return np.frombuffer(raw, dtype)

    def _unwrapped(self) -> bytearray:
        """Some encoders break base64 into lines."""
        try:
            text = self.base64.replace("\n", "").replace("\r", "")
            return pybase64.b64decode_as_bytearray(text, validate=True)
        except (binascii.Error, ValueError):
            raise mismatch(describe(self.base64), "padded standard base64", "base64") from None


def is_number(value: Any) -> bool:
    return type(value) in _NUMBERS


def numbers(value: Any, *within: str | int) -> Array:
    """A JSON list of numbers as an array. Booleans and strings are not numbers."""
    if isinstance(value, np.ndarray):
        return value
    if not isinstance(value, list):
        raise mismatch(describe(value), "a list of numbers", *within)
    if not set(map(type, value)) <= _NUMBERS:
        index = next(k for k, entry in enumerate(value) if not is_number(entry))
        raise mismatch(describe(value[index]), "a number", *within, index)
    try:
        return np.array(value, dtype=np.float64)
    except OverflowError:
        return np.array([_float_or_infinity(entry) for entry in value])


def finite(array: Array, *within: str | int) -> Array:
    if (entry := first(~np.isfinite(array).ravel())) is not None:
        index = map(int, np.unravel_index(entry, array.shape))
        raise mismatch(describe(array.flat[entry]), "a finite number", *within, *index)
    return array


def indices(array: Array, size: int, name: str) -> Array:
    """The entries of the field `name` as indices below `size`."""
    wrong = (array < 0) | (array >= size)
    if array.dtype.kind == "f":
        wrong |= array != np.floor(array)
    if (entry := first(wrong)) is not None:
        expected = f"an index from 0 to {size - 1}" if size else "no entry, as the size is 0"
        raise mismatch(f"{array[entry]:.15g}", expected, name, entry)
    return array.astype(np.int32, copy=False)


def same_length(count: int, reason: str, **vectors: Any) -> None:
    for name, vector in vectors.items():
        if len(vector) != count:
            raise mismatch(describe(vector), f"{count}, {reason}", name)


def vector(value: Any) -> Array:
    return finite(_unchecked(value))


def _unchecked(value: Any) -> Array:
    if isinstance(value, dict):
        return PackedVector.model_validate(value).unpack()
    if not isinstance(value, list | np.ndarray):
        raise mismatch(describe(value), _A_VECTOR)
    return numbers(value)


def _float_or_infinity(number: float) -> float:
    """A JSON integer may be too large for a float."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _vector_or_number(value: Any) -> Array | float:
    if not is_number(value):
        return vector(value)
    if not math.isfinite(_float_or_infinity(value)):
        raise mismatch(describe(value), "a finite number")
    return float(value)


def _bound(absent: float, value: Any) -> Array | float | None:
    if value is None:
        return None
    spelled = _INFINITIES | {None: absent}
    if not isinstance(value, list | dict | np.ndarray):
        number = spelled.get(value, value)
        if not is_number(number) or number != number:
            raise mismatch(describe(value), _A_BOUND)
        return _float_or_infinity(number)
    if isinstance(value, list):
        value = [spelled.get(v, v) if v is None or type(v) is str else v for v in value]
    array = _unchecked(value)
    if (index := first(np.isnan(array))) is not None:
        raise mismatch("NaN", _A_BOUND, index)
    return array


# These aliases name and describe the JSON forms in the OpenAPI document.
VectorForm = TypeAliasType(
    "VectorForm",
    Annotated[list[float] | PackedVector, Field(title="Vector", description="Finite numbers.")],
)
_OneBound = float | Literal["inf", "+inf", "-inf", "Infinity", "-Infinity"] | None
BoundForm = TypeAliasType(
    "BoundForm",
    Annotated[
        _OneBound | list[_OneBound] | PackedVector,
        Field(
            title="Bound",
            description="A vector, or one value for all. No bound is null, an infinity, "
            "or a number of size 1e20 or more.",
        ),
    ],
)

Vector = Annotated[Array, PlainValidator(vector, json_schema_input_type=VectorForm)]
VectorOrNumber = Annotated[
    Array | float, PlainValidator(_vector_or_number, json_schema_input_type=VectorForm | float)
]
LowerBound = Annotated[
    Array | float | None,
    PlainValidator(lambda value: _bound(-math.inf, value), json_schema_input_type=BoundForm),
]
UpperBound = Annotated[
    Array | float | None,
    PlainValidator(lambda value: _bound(math.inf, value), json_schema_input_type=BoundForm),
]
