"""How long a kernel may run as Python: until it has taken as long as compiling it would have.

So neither way costs more than twice the better one, and a kernel that a problem hardly uses is
never compiled for it. Slow runs are added up on disk, so that short-lived processes too end up
with machine code for what they need.
"""

import math
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

from numba.core.dispatcher import Dispatcher

from solver_core.backends import cache_folders
from solver_core.backends.cpu.interpreter import arrays
from solver_core.backends.cpu.reach import reach

VARIABLE = "CONESERVE_INTERPRET_SECONDS"

_MOST_ENTRIES = 100_000  # in a call's arrays; Python takes about 0.1 s for one pass over as many
_SECONDS_TO_START, _SECONDS_PER_BYTE = 1.0, 6e-4  # to compile bytecode, fitted to our kernels
_NOTCH_SECONDS = 0.25  # the unit of the sums on disk; a process that loses less leaves no trace
_SLOW_SECONDS = 6.0  # past this a solve is slow anyway, so it compiles what the next one will need


class Budget:
    """One kernel's."""

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel
        self._unrecorded = 0.0

    def seconds_left(self, arguments: tuple[Any, ...], interpreted: dict[object, float]) -> float:
        """Processor seconds for this call, given what each kernel has taken in this solve."""
        if sum(array.size for array in arrays(arguments)) > _MOST_ENTRIES:
            return 0.0
        in_this_solve = interpreted.get(self._kernel, 0.0)
        allowed = self._seconds if sum(interpreted.values()) < _SLOW_SECONDS else _NOTCH_SECONDS
        earlier = self._recorded() + self._unrecorded
        if earlier > in_this_solve + _NOTCH_SECONDS and _compiler_is_running():
            earlier = 0.0  # the code is on its way, so a quick job need not wait for it
        return min(allowed, _cap()) - max(earlier, in_this_solve)

    def spend(self, seconds: float) -> None:
        self._unrecorded += seconds
        if self._tally and (notches := int(self._unrecorded / _NOTCH_SECONDS)):
            with suppress(OSError), self._tally.open("ab") as file:
                file.write(b"|" * notches)
                self._unrecorded -= notches * _NOTCH_SECONDS

    def clear(self) -> None:
        """The kernel has been compiled."""
        self._unrecorded = 0.0
        with suppress(OSError):
            if self._tally:
                self._tally.unlink()

    def _recorded(self) -> float:
        with suppress(OSError):
            if self._tally:
                return os.path.getsize(self._tally) * _NOTCH_SECONDS
        return 0.0

    @cached_property
    def _tally(self) -> Path | None:
        folder, function = cache_folders.writable(), self._kernel.py_func
        return folder and folder / f"{function.__module__}.{function.__name__}.tally"

    @cached_property
    def _seconds(self) -> float:
        functions = {own for own in reach([self._kernel]) if isinstance(own, FunctionType)}
        size = sum(len(function.__code__.co_code) for function in functions)
        return _SECONDS_TO_START + _SECONDS_PER_BYTE * size


def _compiler_is_running() -> bool:
    with cache_folders.lock(cache_folders.BACKGROUND) as free:
        return not free


def _cap() -> float:
    text = os.environ.get(VARIABLE)
    try:
        return float(text) if text else math.inf
    except ValueError:
        raise ValueError(f"{VARIABLE} is {text!r:.40}; expected a number of seconds") from None
