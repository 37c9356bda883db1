"""The CPU back end: NumPy arrays and Numba kernels."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from types import ModuleType
from typing import Any, cast

import numba
import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Sparse
from solver_core.backends import Factor, Function, LinearMap
from solver_core.backends.cpu.jit import make_kernel
from solver_core.backends.cpu.matrix import Matrix
from solver_core.options import Device


class CpuBackend:
    name: Device = "cpu"
    xp: ModuleType = np

    @property
    def description(self) -> str:
        return f"CPU, threads: {numba.config.NUMBA_NUM_THREADS}"

    def to_device(self, array: NDArray[Any]) -> NDArray[Any]:
        return np.array(array, order="C")

    def to_host(self, array: NDArray[Any]) -> NDArray[Any]:
        return np.array(array)

    def matrix(self, matrix: Sparse) -> LinearMap:
        return Matrix.of(matrix)

    def inverse(self, factor: Factor) -> LinearMap:
        return factor.panels

    def compile(self, function: Function) -> Function:
        return cast(Function, _compiled(function))

    def guard(self) -> AbstractContextManager[None]:
        return nullcontext()

    def release(self) -> None:
        """NumPy pools nothing."""


def open_device(number: int) -> CpuBackend:
    return CpuBackend()


@cache
def _compiled(function: Callable[..., Any]) -> Any:
    return make_kernel(function, set())
