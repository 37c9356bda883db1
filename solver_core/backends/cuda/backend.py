"""One GPU behind the `Backend` protocol."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import ModuleType
from typing import Any, cast

import cupy
import cupyx
import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Sparse
from solver_core.backends import Factor, Function, LinearMap
from solver_core.backends.cuda.errors import translated
from solver_core.backends.cuda.inverse import Inverse
from solver_core.backends.cuda.kernels import Kernels, upload
from solver_core.backends.cuda.matrix import Matrix
from solver_core.errors import DeviceError
from solver_core.options import Device


class CudaBackend:
    name: Device = "cuda"
    xp: ModuleType = cupy

    def __init__(self, number: int) -> None:
        self._label = f"GPU {number}"
        with translated(self._label):
            if not 0 <= number < (count := cupy.cuda.runtime.getDeviceCount()):
                raise DeviceError(f"there is no GPU {number}: CUDA finds {count}, numbered from 0")
            self._device = cupy.cuda.Device(number)
            self._device.use()
            properties = cupy.cuda.runtime.getDeviceProperties(number)
            self._modules = {"": Kernels()}
        model, memory = properties["name"].decode(), properties["totalGlobalMem"]
        self.description = f"{model} ({memory / 2**30:.0f} GiB)"

    @contextmanager
    def guard(self) -> Iterator[None]:
        # Unless told otherwise, CuPy returns rubbish where NumPy raises LinAlgError.
        with translated(self._label), self._device, cupyx.errstate(linalg="raise"):
            yield

    def release(self) -> None:
        with self.guard():
            pool = cupy.get_default_memory_pool()
            if pool.used_bytes():
                gc.collect()  # a finished solve may hold its arrays in a reference cycle
            self._device.synchronize()  # a late fault shows here, not in the next job
            pool.free_all_blocks()
            cupy.get_default_pinned_memory_pool().free_all_blocks()

    def to_device(self, array: NDArray[Any]) -> NDArray[Any]:
        return upload(array)

    def to_host(self, array: NDArray[Any]) -> NDArray[Any]:
        copy: NDArray[Any] = cupy.asnumpy(array)
        return copy

    def kernels(self, code: str = "") -> Kernels:
        """The sparse products, together with a method's own kernels. Each is compiled once."""
        if code not in self._modules:
            self._modules[code] = Kernels(code)
        return self._modules[code]

    def matrix(self, matrix: Sparse) -> LinearMap:
        return Matrix(self.kernels(), matrix)

    def inverse(self, factor: Factor) -> LinearMap:
        return Inverse(self.kernels(), factor)

    def compile(self, function: Function) -> Function:
        """The function as it stands, with numbers passed in and out as Numba passes them."""

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return _mapped(_to_number, function(*_mapped(_to_ieee, arguments)))

        return cast(Function, call)


def _mapped(convert: Callable[[Any], Any], value: Any) -> Any:
    """`convert` applied to a value, or to everything within nested and named tuples."""
    if not isinstance(value, tuple):
        return convert(value)
    return getattr(value, "_make", tuple)([_mapped(convert, item) for item in value])


def _to_ieee(value: Any) -> Any:
    """Python's own floats raise on overflow and on division by zero."""
    return np.float64(value) if type(value) is float else value


def _to_number(value: Any) -> Any:
    """A sum on the GPU is an array with no dimensions."""
    is_scalar = isinstance(value, cupy.ndarray | np.generic) and value.ndim == 0
    return value.item() if is_scalar else value
