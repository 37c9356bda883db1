"""A conic program in the general form of a linear one, with bounds, ranges and rows in cones.

A row with a single entry becomes a bound on its variable, which a first-order step keeps exactly.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from solver_core.arrays import Indices, Vector, largest_in_rows, product, row_lengths
from solver_core.cones import ConvexCone, ConvexProduct, Nonneg, Zero
from solver_core.problems.conic import ConicPoint, ConicProgram
from solver_core.problems.lp import LpPoint
from solver_core.problems.qp import QuadraticProgram


@dataclass(frozen=True, eq=False)
class ConeRowProgram(QuadraticProgram):
    """On its last rows, `A x − row_lower` lies in `cone`, and y in the dual cone.

    Those rows are stored as equations, whose terms in the dual objective they share.
    """

    cone: ConvexProduct[ConvexCone] = field(kw_only=True)

    @property
    def linear_rows(self) -> int:
        return self.row_lower.size - self.cone.dimension

    @cached_property
    def row_norms(self) -> Vector:
        sizes = largest_in_rows(self.A)
        return 1 / self.tie(np.where(sizes > 0, sizes, self.row_bound_sizes))

    def tie(self, sizes: Vector) -> Vector:
        """Factors for the rows that bring these sizes near to 1 and keep each cone."""
        return ConvexProduct([Nonneg(self.linear_rows), self.cone]).equilibrate(sizes)


@dataclass(frozen=True, eq=False)
class Bounds:
    """The rows of a conic program that give one side's bounds: each row's column and entry."""

    rows: Indices
    columns: Indices
    entries: Vector
    values: Vector
    """The bound of every column."""

    @classmethod
    def tightest(cls, conic: ConicProgram, rows: Indices, equal: Indices, side: int) -> "Bounds":
        """Of single-entry rows. `side` is −1 for lower bounds and 1 for upper ones."""
        A = conic.A
        rows = rows[equal[rows] | (side * A.data[A.indptr[rows]] > 0)]
        columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        limits = conic.b[rows] / entries
        order = np.argsort(side * limits, kind="stable")
        chosen = order[np.unique(columns[order], return_index=True)[1]]
        values = np.full(conic.c.size, side * np.inf)
        values[columns[chosen]] = limits[chosen]
        return cls(rows[chosen], columns[chosen], entries[chosen], values)


@dataclass(frozen=True, eq=False)
class ConeRowForm:
    """Row k of `problem` is minus row `rows[k]` of the conic minimisation, with the same y."""

    original: ConicProgram
    problem: QuadraticProgram
    rows: Indices
    bounds: tuple[Bounds, Bounds]

    @classmethod
    def of(cls, conic: ConicProgram) -> "ConeRowForm":
        conic = conic.minimisation()
        A, order, curved = conic.A, conic.cones.order, []
        equal, linear = np.zeros((2, conic.b.size), dtype=bool)
        for cone, part in conic.cones.batched.parts():
            if isinstance(cone, Zero | Nonneg):
                linear[order[part]], equal[order[part]] = True, isinstance(cone, Zero)
            else:
                curved.append(cone)
        single = np.flatnonzero(linear & (row_lengths(A) == 1))
        lower, upper = (Bounds.tightest(conic, single, equal, side) for side in (-1, 1))
        # Bounds that cross stay rows, so that a ray can show the contradiction.
        if (crossed := ~(lower.values <= upper.values)).any():
            single = single[~crossed[A.indices[A.indptr[single]]]]
            lower, upper = (Bounds.tightest(conic, single, equal, side) for side in (-1, 1))
        rows = order[~np.isin(order, single)]
        b = conic.b[rows]
        row_upper = np.where(linear[rows] & ~equal[rows], np.inf, -b)
        data = conic.c, -A[rows], -b, row_upper, lower.values, upper.values, conic.offset
        problem = (
            ConeRowProgram(*data, Q=conic.Q, cone=ConvexProduct(curved))
            if curved
            else QuadraticProgram(*data, Q=conic.Q)
        )
        return cls(conic, problem, rows, (lower, upper))

    def lift(self, point: ConicPoint) -> LpPoint:
        return LpPoint(point.x, point.y[self.rows])

    def restore(self, point: LpPoint) -> ConicPoint:
        gradient = product(self.problem.Q, point.x) + self.problem.c
        dual_rays = tuple(self._multipliers(ray, 0.0) for ray in point.dual_rays)
        y = self._multipliers(point.y, gradient)
        return ConicPoint(point.x, y, point.primal_rays, dual_rays)

    def _multipliers(self, y: Vector, gradient: Vector | float) -> Vector:
        """The row of a bound takes the reduced cost that presses on it."""
        whole = np.zeros(self.original.b.size)
        whole[self.rows] = y
        reduced_costs = gradient - product(y, self.problem.A)
        for bounds, pressing in zip(self.bounds, (np.maximum, np.minimum), strict=True):
            whole[bounds.rows] -= pressing(reduced_costs[bounds.columns], 0.0) / bounds.entries
        return whole
