"""Solving with A·diag(weights)·Aᵀ for changing weights: the normal equations of Newton steps."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from solver_core.arrays import Indices, Mask, Sparse, Vector
from solver_core.linalg.cholesky import Analysis, analyse

if TYPE_CHECKING:
    from solver_core.linalg.gram_values import Compressed

_MOST_DENSE_COLUMNS = 300


class NormalEquations:
    """Dense columns would fill the factor, so they stay out and return as a low-rank update."""

    def __init__(self, A: Sparse) -> None:
        self._A = A
        lengths = np.bincount(A.indices, minlength=A.shape[1]).astype(np.float64)
        self._dense = _dense_columns(lengths, A.shape[0])
        self.dense_columns = int(self._dense.sum())
        self.products = float(np.square(lengths[~self._dense]).sum())
        """Multiplications that form the matrix. This and `entries` are known at once."""
        self.entries = min(self.products, float(A.shape[0]) ** 2)

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(self._pattern)

    def factor(
        self, weights: Vector, shift: Vector, checkpoint: Callable[[], None], pivot_floor: float
    ) -> Callable[[Vector], Vector]:
        """An approximate solver for the matrix plus diag(shift); exact but for lost pivots."""
        from solver_core.linalg.gram_values import fill

        matrix, rows, order = self._pattern, self._sparse, self.analysis.order
        fill(_arrays(rows), self._ordered_columns, weights[~self._dense], order, _arrays(matrix))
        update = self._A[:, self._dense].toarray() if self.dense_columns else None
        if update is not None:  # without its dense columns the matrix may well be singular
            update *= np.sqrt(weights[self._dense])
            shift = shift + 1e-11 * np.square(update).sum(axis=1)
        matrix.data[self._diagonal] += shift
        factor = self.analysis.factor(matrix, checkpoint, pivot_floor)
        if update is None:
            return factor.solve
        solved = np.column_stack([factor.solve(column) for column in update.T])
        core = scipy.linalg.lu_factor(
            np.eye(update.shape[1]) + update.T @ solved, check_finite=False
        )

        def woodbury(b: Vector) -> Vector:
            correction = solved @ scipy.linalg.lu_solve(core, b @ solved, check_finite=False)
            return np.asarray(factor.solve(b) - correction)

        return woodbury

    @cached_property
    def _sparse(self) -> Sparse:
        return self._A[:, ~self._dense] if self.dense_columns else self._A

    @cached_property
    def _pattern(self) -> Sparse:
        A = self._sparse
        marks = sp.csr_array((np.ones(A.nnz, dtype=bool), A.indices, A.indptr), shape=A.shape)
        pattern = marks @ marks.T + sp.eye_array(A.shape[0], dtype=bool, format="csr")
        index = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
        return sp.csr_array((np.ones(pattern.nnz), *index), shape=pattern.shape)

    @cached_property
    def _diagonal(self) -> Indices:
        pattern = self._pattern
        rows = np.repeat(np.arange(pattern.shape[0], dtype=np.int32), np.diff(pattern.indptr))
        return np.flatnonzero(pattern.indices == rows)

    @cached_property
    def _ordered_columns(self) -> "Compressed":
        order = self.analysis.order
        indptr, positions, data = _arrays(self._sparse[order].T.tocsr())
        return indptr, order[positions].astype(np.int32), data


def _dense_columns(lengths: Vector, rows: int) -> Mask:
    longest = np.sort(lengths[lengths > max(200, 5 * np.sqrt(rows))])[::-1]
    allowed = min(_MOST_DENSE_COLUMNS, rows // 10)
    if longest.size > allowed:  # only a clear cut between dense and sparse is worth the update
        return np.asarray(lengths > 4 * longest[allowed])
    return np.asarray(lengths >= longest.min(initial=np.inf))


def _arrays(matrix: Sparse) -> "Compressed":
    indptr, indices = (v.astype(np.int32, copy=False) for v in (matrix.indptr, matrix.indices))
    return indptr, indices, matrix.data
