"""Compiling and launching the kernels in the .cu files beside this module."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import cupy
import numpy as np
from numpy.typing import DTypeLike, NDArray

from solver_core.backends.halpern import Sums

THREADS = 256
"""In every block of every launch. The kernels size their shared memory by the same number."""

NAMES = (
    "multiply",
    "multiply_columns",
    "set_schedule",
    "column_pass",
    "row_pass",
    "column_sums",
    "row_sums",
    "add_shares",
)
OPTIONS = ("--std=c++17",)


def source() -> str:
    """One translation unit, which needs no header: NVRTC alone compiles it."""
    shared = (
        f"constexpr int THREADS = {THREADS};",
        f"enum Sum {{ {', '.join(Sums._fields).upper()}, SUMS }};",
    )
    code = (Path(__file__).with_name(name).read_text() for name in ("matrix.cu", "halpern.cu"))
    return "\n".join((*shared, *code))


def upload(array: NDArray[Any], dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A copy on the device, row by row."""
    copy: NDArray[Any] = cupy.array(np.asarray(array, dtype=dtype, order="C"))
    return copy


class Kernels:
    """The kernels, compiled for the current device. CuPy keeps the machine code on disk."""

    def __init__(self) -> None:
        module = cupy.RawModule(code=source(), options=OPTIONS)
        self._kernels: dict[str, cupy.RawKernel] = {
            name: module.get_function(name) for name in NAMES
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
