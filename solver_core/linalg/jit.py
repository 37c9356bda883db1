"""How Numba compiles our kernels. Importing this module loads Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compile(function, {"contract", "nsz"})


def dense_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, and so vectorised.

    Not for sparse products: their loads turn into gather instructions, at half the speed.
    """
    return _compile(function, {"contract", "nsz", "reassoc"})


def _compile(function: Function, liberties: set[str]) -> Function:
    # Never full fastmath: infinities must keep their meaning, because bounds hold them.
    compile_ = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=liberties)
    return cast(Function, compile_(function))
