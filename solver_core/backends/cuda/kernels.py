"""Compiling and launching CUDA kernels."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cupy
import numpy as np
from numpy.typing import DTypeLike, NDArray

THREADS = 256
"""In every block of every launch. The kernels size their shared memory by the same number."""

OPTIONS = ("--std=c++17",)


def source(code: str = "") -> str:
    """The sparse products and then `code`, as one unit with no header: NVRTC alone compiles it."""
    products = Path(__file__).with_name("matrix.cu").read_text()
    return f"constexpr int THREADS = {THREADS};\n{products}\n{code}"


def upload(array: NDArray[Any], dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A copy on the device, row by row."""
    copy: NDArray[Any] = cupy.array(np.asarray(array, dtype=dtype, order="C"))
    return copy


class Kernels:
    """The kernels, compiled for the current device. CuPy keeps the machine code on disk."""

    def __init__(self, code: str = "") -> None:
        unit = source(code)
        module = cupy.RawModule(code=unit, options=OPTIONS)
        self._kernels: dict[str, cupy.RawKernel] = {
            name: module.get_function(name) for name in re.findall(r"__global__ void (\w+)", unit)
        }

    def launch(self, name: str, grid: tuple[int, ...], *arguments: Any) -> None:
        """Python's `int`, `float` and `bool` arrive as `long long`, `double` and `bool`."""
        if all(grid):  # CUDA refuses an empty grid
            self._kernels[name](grid, (THREADS,), arguments)


def record(launches: Callable[[], None]) -> "cupy.cuda.Graph":
    """The launches that a function makes, not run but kept as a graph to replay.

    The graph holds addresses, so its arrays must outlive it and be updated in place.
    """
    with cupy.cuda.Stream(non_blocking=True) as stream:  # the default stream cannot be captured
        stream.begin_capture()
        try:
            launches()
        finally:
            graph = stream.end_capture()
    return graph
