"""How Numba compiles our kernels. Importing this module loads Numba."""

from typing import cast

import numba
from numba.extending import register_jitable

from solver_core.backends import PORTABLE, Function


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compile(function, {"contract", "nsz"})


def dense_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, and so vectorised.

    Not for sparse products: their loads turn into gather instructions, at half the speed.
    """
    return _compile(function, {"contract", "nsz", "reassoc"})


def register_portable() -> None:
    """Let compiled code call every `portable` function that has been defined so far."""
    while PORTABLE:
        register_jitable(error_model="numpy")(PORTABLE.pop())


def _compile(function: Function, liberties: set[str]) -> Function:
    register_portable()
    # Never full fastmath: infinities must keep their meaning, because bounds hold them.
    compile_ = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=liberties)
    return cast(Function, compile_(function))
