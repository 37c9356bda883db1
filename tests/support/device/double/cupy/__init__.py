"""A strict double of CuPy, with NumPy for its arithmetic and g++ for its kernels.

It offers a name only if the installed CuPy has it, and binds each call to CuPy's own signature.
"""

from . import _functions, cuda, linalg
from ._array import ndarray
from ._device import device
from ._functions import array, asarray, asnumpy
from ._kernels import RawKernel, RawModule
from .cuda import get_default_memory_pool, get_default_pinned_memory_pool

__all__ = [
    "RawKernel",
    "RawModule",
    "array",
    "asarray",
    "asnumpy",
    "cuda",
    "device",
    "get_default_memory_pool",
    "get_default_pinned_memory_pool",
    "linalg",
    "ndarray",
]


def __getattr__(name):
    return _functions.find("cupy", name)
