"""Gram matrices, such as the AAᵀ of Ye §4: what a factor will cost, and the factor itself."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import (
    Indices,
    Short,
    Sparse,
    Vector,
    compressed,
    index_arrays,
    row_lengths,
    selected_rows,
    transposed,
    with_data,
)
from solver_core.errors import TooLargeError
from solver_core.linalg.cholesky import PIVOT_FLOOR, Analysis, Cholesky, analyse
from solver_core.method import Context

BYTES_AN_ENTRY = 40
"""What forming and ordering a Gram matrix takes: a few copies of its values and indices."""

CHEAP = 5e6
"""So many entries are quickly handled, whatever the size of the problem."""

_FILL = 40  # entries of the factor for each of A: a solve then costs at most a few dozen products
_FLOPS_A_SECOND = 5e9  # of a sparse factorisation on a modest core
_PIECE = 1e8  # multiplications between checkpoints: a few tenths of a second
_DENSE_SHARE = 0.2  # with more of A filled, BLAS forms the matrix faster than a sparse product
_FEW_ROWS, _FEW_COLUMNS = 50, 500  # within both, a whole factor costs less than finding its zeros


class Gram:
    """A positive semidefinite matrix that is not formed until it is known to be affordable."""

    def __init__(
        self, form: Callable[[], Sparse], entries: float, checkpoint: Callable[[], None]
    ) -> None:
        self._form, self._checkpoint = form, checkpoint
        self.entries = entries
        """A bound on the nonzeros of the matrix."""

    @cached_property
    def matrix(self) -> Sparse:
        return self._form()

    @cached_property
    def analysis(self) -> Analysis:
        matrix = self.matrix
        self._checkpoint()
        return analyse(matrix)

    def is_worthwhile(self, wanted: bool | None, budget: float, context: Context) -> bool:
        """Whether to factor: as the user asked, or else if the factor has under `budget` entries.

        A factor that was asked for and does not fit in memory is an error.
        """
        advice, limit = "set params.gram to false", context.memory_limit
        if wanted:
            if BYTES_AN_ENTRY * self.entries > limit:
                raise TooLargeError(f"the Gram matrix is above the solver memory limit; {advice}")
            self.analysis.require_memory(limit, advice)
            return True
        return (
            wanted is None
            and self.entries <= min(budget, limit / BYTES_AN_ENTRY)
            and self.analysis.nonzeros <= budget
            and self.analysis.memory <= limit
            and self.analysis.flops <= 0.1 * _FLOPS_A_SECOND * context.seconds_left()
        )

    def factor(self) -> Cholesky:
        return self.analysis.factor(self.matrix, self._checkpoint)


class WeightedGram(Gram):
    """A·diag(weights)·Aᵀ for any positive weights. All share one pattern and elimination order."""

    def __init__(self, A: Sparse, checkpoint: Callable[[], None] = lambda: None) -> None:
        rows, columns = A.shape
        self._A, self._is_dense = A, rows > _FEW_ROWS and A.nnz > _DENSE_SHARE * rows * columns
        self._is_small = 0 < rows <= _FEW_ROWS and columns <= _FEW_COLUMNS
        self.products = float(np.square(np.bincount(A.indices), dtype=np.float64).sum())
        """The multiplications that form the matrix."""
        self.entries, self._checkpoint = min(self.products, float(rows) ** 2), checkpoint

    @classmethod
    def plan(cls, A: Sparse, wanted: bool | None, context: Context) -> "WeightedGram | None":
        """The Gram matrix of A, if it is worth factoring for a first-order method."""
        gram, budget = cls(A, context.checkpoint), 2 * (CHEAP + _FILL * A.nnz)
        if not wanted and gram.products > 50 * budget:
            return None
        return gram if gram.is_worthwhile(wanted, budget, context) else None

    @property
    def cost(self) -> float:
        """About how many projections take as long as one factorisation."""
        return self.work(self.analysis.flops) / (self.analysis.nonzeros + self._A.nnz + 1)

    def work(self, flops: float) -> float:
        """Forming and factoring, as the entries that a projection passes in the same time."""
        return flops / 60 + self.products / 3

    @cached_property
    def matrix(self) -> Sparse:
        """The pattern, with the whole diagonal. Each factorisation writes its own values."""
        A, rows = self._A, self._A.shape[0]
        if self._is_small:
            return _whole(rows)[0]
        if self._is_dense:
            return sp.csr_array(np.ones((rows, rows)))
        marks = compressed(np.ones(A.nnz, dtype=bool), A.indices, A.indptr, A.shape)
        transpose, pieces = transposed(marks), self._pieces()
        pattern: Any = (
            marks @ transpose
            if self.products <= _PIECE
            else sp.vstack([marks[piece] @ transpose for piece in pieces], format="csr")
        )
        if not row_lengths(A).all():
            pattern = pattern + sp.eye_array(rows, dtype=bool, format="csr")
        return with_data(pattern, np.ones(pattern.nnz))

    @cached_property
    def analysis(self) -> Analysis:
        return _whole(self._A.shape[0])[1] if self._is_small else super().analysis

    def factor(
        self,
        weights: Vector | None = None,
        shift: Vector | float = 0.0,
        pivot_floor: float = PIVOT_FLOOR,
    ) -> Cholesky:
        """The factor of the matrix plus diag(shift). Dependent rows are passed over."""
        weights = np.ones(self._A.shape[1]) if weights is None else weights
        if self._is_dense or self._is_small:
            root = self._A.toarray() * np.sqrt(weights)
            values = root.dot(root.T).ravel()
            values[:: root.shape[0] + 1] += shift
            matrix = with_data(self.matrix, values)
        else:
            matrix = self._filled(weights)
            matrix.data[self._diagonal] += shift
        return self.analysis.factor(matrix, self._checkpoint, pivot_floor)

    def _filled(self, weights: Vector) -> Sparse:
        from solver_core.linalg.gram_values import fill

        rows, out = ((*index_arrays(M), M.data) for M in (self._A, self.matrix))
        cursor, order = self._ordered_columns[0].copy(), self.analysis.order
        for piece in self._pieces():
            fill(rows, self._ordered_columns, cursor, weights, order[piece], out)
        return self.matrix

    def _pieces(self) -> Iterator[slice]:
        """Runs of rows, with a checkpoint before each."""
        rows = self._A.shape[0]
        height = int(rows * _PIECE / (self.products + 1)) + 1
        for top in range(0, max(rows, 1), height):
            self._checkpoint()
            yield slice(top, top + height)

    @cached_property
    def _diagonal(self) -> Indices:
        matrix = self.matrix  # whose rows are numbered in 32 bits, to spare memory
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), row_lengths(matrix))
        return np.flatnonzero(matrix.indices == rows)

    @cached_property
    def _ordered_columns(self) -> tuple[Short, Short, Vector]:
        """Aᵀ, with the entries of each column of A in the order of elimination."""
        order = self.analysis.order
        columns = transposed(selected_rows(self._A, order))
        indptr, positions = index_arrays(columns)
        return indptr, order[positions].astype(np.int32), columns.data


@cache
def _whole(rows: int) -> tuple[Sparse, Analysis]:
    """The pattern with no zeros, and its analysis. Neither may be changed."""
    pattern = sp.csr_array(np.ones((rows, rows)))
    return pattern, analyse(pattern)


def contradiction(gram_times: Callable[[Vector], Vector], factor: Cholesky, b: Vector) -> Vector:
    """Multipliers of dependent rows that cancel A but not b. They are zero if the rows agree."""
    missed = b - gram_times(factor.solve(b))
    return missed - factor.solve(gram_times(missed))
