"""Solving with a Cholesky factor on the device, by a chain of sparse products.

Substitution takes a triangular matrix row after row. Here the rows are sorted by their depth in the
graph of who needs whom, and cut into bands: one wide level, whose rows are independent, or a run of
narrow levels. With D the part of L within the bands, inverted once on the host, and E the rest,

    w[band] ← D⁻¹ ((I − E) w)[band]

for each band in turn solves with L. The transposes, from the last band back, solve with Lᵀ.
"""

from itertools import pairwise

import cupy
import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular

from solver_core.arrays import Indices, Sparse, Vector
from solver_core.backends import Factor
from solver_core.backends.cpu.jit import kernel
from solver_core.backends.cuda.kernels import Kernels, record, upload
from solver_core.backends.cuda.matrix import Matrix

_BAND = 128  # the most rows in a run of narrow levels, whose inverse may be dense


class Inverse:
    def __init__(self, kernels: Kernels, factor: Factor) -> None:
        lower = factor.lower()
        levels = _levels(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))
        by_level = np.argsort(levels, kind="stable")
        cuts = _band_cuts(np.bincount(levels))
        outside, inside = _split(lower[by_level][:, by_level], cuts)
        self._bands = range(cuts.size - 1)
        self._forward = Matrix(kernels, outside, cuts), Matrix(kernels, inside, cuts)
        self._backward = tuple(Matrix(kernels, part.T.tocsr(), cuts) for part in (outside, inside))
        order = factor.order[by_level]
        self._order, self._position = upload(order), upload(np.argsort(order))
        self._work, self._scratch = cupy.empty(order.size), cupy.empty(order.size)
        self._graph = record(self._launch_sweeps)

    def __matmul__(self, b: Vector) -> Vector:
        if b.shape != self._work.shape:  # CuPy would wrap the indices around
            raise ValueError(f"a factor of order {self._work.size} cannot solve shape {b.shape}")
        cupy.copyto(self._work, b[self._order])
        self._graph.launch()
        solution: Vector = self._work[self._position]
        return solution

    def _launch_sweeps(self) -> None:
        sweeps = (self._forward, self._bands), (self._backward, self._bands[::-1])
        for (outside, inside), bands in sweeps:
            for band in bands:
                outside.launch("multiply", self._work, self._scratch, band=band)
                inside.launch("multiply", self._scratch, self._work, band=band)


@kernel
def _levels(indptr: Indices, indices: Indices) -> Indices:
    """The length of the longest chain of rows that must be solved before each row."""
    levels = np.zeros(indptr.size - 1, np.int64)
    for row in range(levels.size):
        for entry in range(indptr[row], indptr[row + 1]):
            if indices[entry] < row:
                levels[row] = max(levels[row], levels[indices[entry]] + 1)
    return levels


def _band_cuts(level_sizes: Indices) -> Indices:
    cuts = [0]
    for start, end in pairwise([0, *np.cumsum(level_sizes).tolist()]):
        if end - cuts[-1] > _BAND and start > cuts[-1]:
            cuts.append(start)
    return np.array([*cuts, level_sizes.sum()])


def _split(lower: Sparse, cuts: Indices) -> tuple[Sparse, Sparse]:
    """I − E and D⁻¹."""
    entries = lower.tocoo()
    outside = entries.col < np.repeat(cuts[:-1], np.diff(cuts))[entries.row]
    places = entries.row[outside], entries.col[outside]
    rest = sp.csr_array((entries.data[outside], places), shape=lower.shape)
    inverses = [_inverted(lower[start:end, start:end]) for start, end in pairwise(cuts)]
    identity = sp.diags_array(np.ones(lower.shape[0]), format="csr")
    return sp.csr_array(identity - rest), sp.csr_array(sp.block_diag(inverses))


def _inverted(triangle: Sparse) -> Sparse:
    size = triangle.shape[0]
    if triangle.nnz == size:
        return sp.csr_array(sp.diags_array(1 / triangle.diagonal()))
    inverse = solve_triangular(triangle.toarray(), np.eye(size), lower=True, check_finite=False)
    return sp.csr_array(inverse)
