"""Solving with A·diag(weights)·Aᵀ for changing weights: the normal equations of Newton steps."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from solver_core.arrays import Mask, Sparse, Vector
from solver_core.linalg.gram import WeightedGram

_LONG = 200  # entries, up to which a column never counts as dense
_MOST_DENSE_COLUMNS = 300  # each costs a solve at every step, which soon outweighs the fill saved


class NormalEquations:
    """Dense columns would fill the factor, so they stay out and return as a low-rank update."""

    def __init__(self, A: Sparse, checkpoint: Callable[[], None] = lambda: None) -> None:
        self._A, self._dense = A, _dense_columns(A)
        self.dense_columns = int(np.count_nonzero(self._dense))
        self.gram = WeightedGram(A[:, ~self._dense] if self.dense_columns else A, checkpoint)
        """The Gram matrix of the other columns."""

    def factor(
        self, weights: Vector, shift: Vector, pivot_floor: float
    ) -> Callable[[Vector], Vector]:
        """An approximate solver for the matrix plus diag(shift); exact but for lost pivots."""
        if not self.dense_columns:
            return self.gram.factor(weights, shift, pivot_floor).solve
        update = self._A[:, self._dense].toarray() * np.sqrt(weights[self._dense])
        # Without its dense columns the matrix may well be singular.
        shift = shift + 1e-11 * np.square(update).sum(axis=1)
        factor = self.gram.factor(weights[~self._dense], shift, pivot_floor)
        solved = np.column_stack([factor.solve(column) for column in update.T])
        core = scipy.linalg.lu_factor(
            np.eye(update.shape[1]) + update.T @ solved, check_finite=False
        )

        def woodbury(b: Vector) -> Vector:
            correction = solved @ scipy.linalg.lu_solve(core, b @ solved, check_finite=False)
            return np.asarray(factor.solve(b) - correction)

        return woodbury


def _dense_columns(A: Sparse) -> Mask:
    rows, columns = A.shape
    if rows <= _LONG:
        return np.zeros(columns, dtype=bool)
    lengths = np.bincount(A.indices, minlength=columns).astype(np.float64)
    longest = np.sort(lengths[lengths > max(_LONG, 5 * np.sqrt(rows))])[::-1]
    allowed = min(_MOST_DENSE_COLUMNS, rows // 10)
    if longest.size > allowed:  # only a clear cut between dense and sparse is worth the update
        return np.asarray(lengths > 4 * longest[allowed])
    return np.asarray(lengths >= longest.min(initial=np.inf))
