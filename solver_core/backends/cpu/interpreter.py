"""Runs a kernel's own source as plain Python, for a problem too small to repay compiling.

The kernel gets a copy of its globals in which the kernels that it calls are Python too, and in
which numbers behave as in machine code: they turn infinite or NaN where Python's would raise.
"""

import builtins
import ctypes
import math
import threading
from collections.abc import Callable, Iterator
from types import CellType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import binding
from numba.core import types
from numba.core.dispatcher import Dispatcher, OmittedArg
from numba.core.typing.ctypes_utils import to_ctypes

from solver_core.backends.cpu.reach import is_ours, named

_PYTHON_ERRORS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


class Abandoned(Exception):
    """The call has been undone, and must be made in machine code."""


class _Running(threading.local):
    tick: Callable[[], None] | None = None


_running = _Running()
_translations: dict[FunctionType, FunctionType] = {}
_translating = threading.Lock()


def is_running() -> bool:
    return _running.tick is not None


def arrays(values: tuple[Any, ...]) -> Iterator[np.ndarray[Any, Any]]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from arrays(value)


def run(function: FunctionType, arguments: tuple[Any, ...], tick: Callable[[], None]) -> Any:
    """Call a kernel as Python, and call `tick` as each of its loops begins.

    Whatever is raised, the arguments are first put back as they were. Where Python might part
    from the machine code, as when a 32-bit integer overflows, the error is `Abandoned`.
    """
    saved = [(array, array.copy()) for array in arrays(arguments) if array.flags.writeable]
    _running.tick = tick
    try:
        with np.errstate(all="ignore", over="raise"):
            return call(function, arguments)
    except BaseException as error:
        for array, before in saved:
            array[...] = before
        if isinstance(error, _PYTHON_ERRORS):
            raise Abandoned from error
        raise
    finally:
        _running.tick = None


def call(function: FunctionType, arguments: tuple[Any, ...]) -> Any:
    with _translating:
        python = _as_python(function)
    return _outgoing(python(*map(_incoming, arguments)))


def _incoming(value: Any) -> Any:
    if isinstance(value, float):
        return np.float64(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(np.recarray)  # whose fields are attributes, as in Numba
    if isinstance(value, OmittedArg):
        return _incoming(value.value)
    return _map_tuple(_incoming, value)


def _outgoing(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else _map_tuple(_outgoing, value)


def _map_tuple(convert: Callable[[Any], Any], value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    return tuple.__new__(type(value), map(convert, value))


def _as_python(function: FunctionType) -> FunctionType:
    if function in _translations:
        return _translations[function]

    def translate(value: Any) -> Any:
        if isinstance(value, Dispatcher):
            return _as_python(value.py_func)
        if isinstance(value, types.ExternalFunction):
            return _external(value)
        if isinstance(value, FunctionType) and is_ours(value, function):
            return _as_python(value)
        if isinstance(value, ModuleType) and (value is math or is_ours(value, function)):
            convert = _without_errors if value is math else translate
            members = named(function, vars(value))
            return SimpleNamespace(**{name: convert(own) for name, own in members.items()})
        return value

    scope = {"__builtins__": vars(builtins) | {"range": _range, "float": np.float64}}
    cells = tuple(CellType(translate(cell.cell_contents)) for cell in function.__closure__ or ())
    python = FunctionType(function.__code__, scope, None, function.__defaults__, cells)
    _translations[function] = python  # before its globals, which may lead back to it
    scope |= {name: translate(own) for name, own in named(function, function.__globals__).items()}
    return python


def _range(*limits: int) -> range:
    if tick := _running.tick:
        tick()
    return range(*limits)


def _without_errors(member: Any) -> Any:
    """One of `math`'s functions as NumPy has it, which returns what the C library does."""
    if not callable(member) or (ufunc := getattr(np, member.__name__, None)) is None:
        return member

    def apply(*arguments: float) -> Any:
        try:
            result = member(*arguments)
        except (OverflowError, ValueError):
            with np.errstate(all="ignore"):
                return ufunc(*arguments)
        return _incoming(result)

    return apply


def _external(function: types.ExternalFunction) -> Callable[..., Any]:
    signature = function.sig
    prototype = ctypes.CFUNCTYPE(*map(to_ctypes, (signature.return_type, *signature.args)))
    address = binding.address_of_symbol(function.symbol)
    return prototype(address) if address else prototype((function.symbol, ctypes.CDLL(None)))
