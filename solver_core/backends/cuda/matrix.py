"""A sparse matrix on the device, with its rows dealt out to blocks of threads."""

from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Indices, Sparse, Vector, row_lengths
from solver_core.backends.cuda.kernels import THREADS, Kernels, upload

_LONGEST = (16, 128, 2048)  # so that a thread adds up at most 64 entries, but in the longest rows
_LANES = np.array([1, 8, 32, THREADS])
"""Threads that share a row of up to each length in `_LONGEST`, and a row longer than all."""
_GRID_HEIGHT = 65_535  # CUDA's limit


class Matrix:
    """CSR. The rows may be cut into bands, at `cuts`, that can be multiplied one at a time."""

    def __init__(self, kernels: Kernels, matrix: Sparse, cuts: Indices | None = None) -> None:
        matrix = matrix.tocsr()
        self.shape = matrix.shape
        self._kernels = kernels
        cuts = np.array([0, self.shape[0]]) if cuts is None else cuts
        tasks, order = _deal(row_lengths(matrix), cuts)
        self._band_starts = np.searchsorted(tasks[:, 0], cuts).tolist()
        self._tasks = upload(tasks, np.int32)
        self._arrays = (
            *(upload(indices, np.int32) for indices in (order, matrix.indptr, matrix.indices)),
            upload(matrix.data, np.float64),
        )

    @property
    def blocks(self) -> int:
        return len(self._tasks)

    def launch(
        self, kernel: str, *arguments: Any, band: int | None = None, height: int = 1
    ) -> None:
        """Run a kernel whose parameters start with MATRIX, on all rows or on one band."""
        tasks = self._tasks
        if band is not None:
            tasks = tasks[self._band_starts[band] : self._band_starts[band + 1]]
        self._kernels.launch(kernel, (len(tasks), height), tasks, *self._arrays, *arguments)

    def __matmul__(self, x: Vector) -> Vector:
        if x.ndim not in (1, 2) or x.shape[0] != self.shape[1]:  # a kernel would read past its end
            raise ValueError(f"a matrix of shape {self.shape} cannot multiply shape {x.shape}")
        x = cupy.ascontiguousarray(x, dtype=np.float64)
        result: Vector = cupy.empty((self.shape[0], *x.shape[1:]))
        if x.ndim == 1:
            self.launch("multiply", x, result)
        else:
            width = x.shape[1]
            self.launch("multiply_columns", x, width, result, height=min(width, _GRID_HEIGHT))
        return result


def _deal(lengths: Indices, cuts: Indices) -> tuple[NDArray[np.int64], Indices]:
    """The fields of each `Task` of matrix.cu, and the order of rows that they refer to."""
    bands = np.repeat(np.arange(cuts.size - 1), np.diff(cuts))
    kinds = bands * _LANES.size + np.searchsorted(_LONGEST, lengths)
    order = np.argsort(kinds, kind="stable")
    kinds = kinds[order]
    lanes = _LANES[kinds % _LANES.size]
    rank_in_kind = np.arange(order.size) - np.searchsorted(kinds, kinds)
    firsts = np.flatnonzero(rank_in_kind % (THREADS // lanes) == 0)
    return np.column_stack([firsts, np.diff(firsts, append=order.size), lanes[firsts]]), order
