"""Elastic rows: a row may pass a bound at a price, in place of a column that pays for it.

Such a column, as the hinge loss of an SVM, has one entry, one bound and a cost that pushes it to
that bound. Without it, the row's multiplier is bounded by the price, and can come to rest there.
"""

from dataclasses import dataclass, replace

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector, finite, product, row_lengths
from solver_core.forms.lp.cone_rows import ConeRowProgram
from solver_core.problems.lp import LpPoint
from solver_core.problems.qp import QuadraticProgram

_WORTHWHILE = 0.1  # of the rows: for fewer, a copy of the matrix costs more than it saves


@dataclass(frozen=True, eq=False)
class ElasticForm:
    """Column `columns[k]` had only the entry `entries[k]`, in row `rows[k]`."""

    problem: QuadraticProgram
    prices: Dense
    """The least and the greatest y of each row, which are infinite where a bound is rigid."""
    kept: Mask
    columns: Indices
    rows: Indices
    entries: Vector
    bounds: Vector
    raises: Mask
    """Whether the column raises its row as it leaves its bound, and so relaxes `row_lower`."""

    @classmethod
    def of(cls, qp: QuadraticProgram) -> "ElasticForm | None":
        """The form of a minimisation, if enough of its rows are elastic."""
        A, height = qp.A, qp.row_lower.size
        away = np.isfinite(qp.lower) * 1.0 - np.isfinite(qp.upper)
        lone = (away != 0) & (away * qp.c >= 0) & (row_lengths(qp.Q) == 0)
        if not lone.any():
            return None
        lone &= np.bincount(A.indices, minlength=lone.size) == 1
        places = np.flatnonzero(lone[A.indices])
        rows = np.searchsorted(A.indptr, places, side="right") - 1
        raises = away[A.indices[places]] * A.data[places] > 0
        useful = np.isfinite(np.where(raises, qp.row_lower[rows], qp.row_upper[rows]))
        useful &= rows < (qp.linear_rows if isinstance(qp, ConeRowProgram) else height)
        # A bound gets one price. Any other column that relaxes it stays a column.
        chosen = np.flatnonzero(useful)[
            np.unique((2 * rows + raises)[useful], return_index=True)[1]
        ]
        if not _WORTHWHILE * height < chosen.size < lone.size:
            return None
        rows, raises, places = rows[chosen], raises[chosen], places[chosen]
        columns, entries = A.indices[places], A.data[places]
        bounds, kept = (
            (finite(qp.lower) + finite(qp.upper))[columns],
            np.ones(lone.size, dtype=bool),
        )
        prices = np.full((2, height), [[-np.inf], [np.inf]])
        prices[raises.astype(int), rows], kept[columns] = qp.c[columns] / entries, False
        taken = np.bincount(rows, entries * bounds, height)
        problem = replace(
            qp,
            c=qp.c[kept],
            A=A[:, kept],
            Q=qp.Q[kept][:, kept],
            row_lower=qp.row_lower - taken,
            row_upper=qp.row_upper - taken,
            lower=qp.lower[kept],
            upper=qp.upper[kept],
            offset=qp.offset + float(qp.c[columns] @ bounds),
            column_names=None,
        )
        return cls(problem, prices, kept, columns, rows, entries, bounds, raises)

    def lift(self, point: LpPoint) -> LpPoint:
        return LpPoint(point.x[self.kept], np.clip(point.y, *self.prices))

    def restore(self, point: LpPoint) -> LpPoint:
        qp = self.problem
        limits = np.where(self.raises, qp.row_lower[self.rows], qp.row_upper[self.rows])
        rays = tuple(self._completed(ray, 0.0, 0.0) for ray in point.primal_rays)
        return replace(point, x=self._completed(point.x, limits, self.bounds), primal_rays=rays)

    def _completed(self, x: Vector, limits: Vector | float, bounds: Vector | float) -> Vector:
        """Each column leaves its bound by as much as its row needs."""
        missing = limits - product(self.problem.A, x)[self.rows]
        whole = np.empty(self.kept.size)
        whole[self.kept] = x
        whole[self.columns] = bounds + missing * ((missing > 0) == self.raises) / self.entries
        return whole
