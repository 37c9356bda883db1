"""How Numba compiles our kernels. Importing this module loads Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities must keep their meaning: bounds hold them.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return cast(Function, numba.njit(cache=True, nogil=True, **OPTIONS)(function))


def threaded_kernel(function: Function) -> Function:
    """A `kernel` whose `numba.prange` loops run on all threads."""
    compile_ = numba.njit(cache=True, nogil=True, parallel=True, **OPTIONS)
    return cast(Function, compile_(function))
