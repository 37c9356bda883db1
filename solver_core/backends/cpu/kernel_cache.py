"""Machine code on disk, in one file for each kernel, signature and processor.

Numba's own cache would not do. It cannot be read from a folder that is not writable, it misses a
change to a callee in another file, and processes that save at the same time can mix up its index.
Here a file is named by a hash of all that went into it, and appears in one piece or not at all.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import serialize, sigutils, types
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from solver_core.backends import cache_folders
from solver_core.backends.cpu.reach import code_objects, reach

Signature = tuple[Any, ...]
"""Numba's types of a call's arguments."""


class KernelCache:
    """One kernel's files. Numba calls `load_overload` and `save_overload`."""

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel
        self._names: dict[Signature, str] = {}

    @property
    def cache_path(self) -> Path | None:
        return cache_folders.writable()

    def path(self, signature: Signature) -> Path | None:
        """Where this process would save the code."""
        folder = self.cache_path
        return folder and folder / f"{self._name(signature)}.{_processor()}.nbc"

    def find(self, signature: Signature) -> Path | None:
        """The file that holds the code: one made for this processor, or else a shipped one."""
        if (own := self.path(signature)) and os.path.exists(own):
            return own
        name = f"{self._name(signature)}.{cache_folders.portable_cpu()}.nbc"
        return path if os.path.exists(path := cache_folders.shipped() / name) else None

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        if path := self.find(tuple(sigutils.normalize_signature(signature)[0])):
            digest, stored = _read(path)
            if digest == hashlib.sha256(stored).digest():
                _define_symbols(context)
                return CompileResult._rebuild(context, *pickle.loads(stored))
            with suppress(OSError):  # damaged, as by a power cut
                path.unlink()
        return None

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        path = self.path(tuple(sigutils.normalize_signature(signature)[0]))
        if path is None or compiled.library.has_dynamic_globals:
            return
        stored, draft = serialize.dumps(compiled._reduce()), path.with_name(uuid.uuid4().hex)
        with suppress(OSError):  # a full disk must not fail the solve
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(stored).digest() + stored)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _name(self, signature: Signature) -> str:
        if signature not in self._names:
            parts = reach([self._kernel, *_tuple_classes(signature)])
            tools = numba.__version__, np.__version__, sys.implementation.cache_tag
            digest = _digest(tools, list(map(str, signature)), list(map(_describe, parts)))
            function = self._kernel.py_func
            self._names[signature] = f"{function.__module__}.{function.__name__}.{digest}"
        return self._names[signature]


def _define_symbols(context: Any) -> None:
    """Let loaded code link. Numba's own cache imports its whole library for that, in 0.25 s."""
    rtsys.initialize(context)
    import_module("numba.cpython.hashing")


def _read(path: Path) -> tuple[bytes, bytes]:
    with suppress(OSError), path.open("rb") as file:
        return file.read(hashlib.sha256().digest_size), file.read()
    return b"", b""


@cache
def _processor() -> str:
    _, name, features = target = cpu_target.target_context.codegen().magic_tuple()
    return _digest(target) if features else str(name)


def _tuple_classes(members: Signature) -> Iterator[type]:
    for member in members:
        if isinstance(member, types.BaseNamedTuple):
            yield member.instance_class
        if isinstance(member, types.BaseTuple):
            yield from _tuple_classes(member.types)


def _describe(value: Any) -> object:
    """What the machine code takes from a value, in a form that is the same in every process."""
    match value:
        case Dispatcher():
            options = value.targetoptions.items()
            return [(name, sorted(own) if isinstance(own, set) else own) for name, own in options]
        case FunctionType():
            return [
                (code.co_code, code.co_names, list(map(_describe, code.co_consts)))
                for code in code_objects(value.__code__)
            ]
        case type():
            return value.__module__, value.__qualname__, getattr(value, "_fields", None)
        case np.ndarray():
            return value.dtype, value.tolist()
        case tuple():
            return list(map(_describe, value))
        case int() | float() | str() | np.generic() | np.dtype() | types.Type():
            return value
    return None if isinstance(value, CodeType) else getattr(value, "__name__", type(value))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
