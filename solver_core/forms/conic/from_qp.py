"""A quadratic program as a conic one, whose rows are its equations and its finite bounds."""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Indices, Sparse, Vector, compressed, row_lengths, selected_rows
from solver_core.problems.conic import ConeList, ConicPoint, ConicProgram
from solver_core.problems.lp import LpPoint
from solver_core.problems.qp import QuadraticProgram


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Conic row k is `signs[k]` times row `sources[k]` of A with the identity stacked below it."""

    original: QuadraticProgram
    problem: ConicProgram
    sources: Indices
    signs: Vector

    @classmethod
    def of(cls, qp: QuadraticProgram) -> "ConicForm":
        lower = np.concatenate([qp.row_lower, qp.lower])
        upper = np.concatenate([qp.row_upper, qp.upper])
        equal = lower == upper
        equations, capped, floored = (
            kept.nonzero()[0]
            for kept in (equal, np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal)
        )
        sources = np.concatenate([equations, capped, floored])
        signs = np.repeat([1.0, -1.0], [equations.size + capped.size, floored.size])
        A = selected_rows(_over_identity(qp.A), sources)
        A.data *= signs.repeat(row_lengths(A))
        b = np.where(signs > 0, upper[sources], -lower[sources])
        sizes = {"zero": equations.size, "nonneg": sources.size - equations.size}
        cones = ConeList.of({"cone": cone, "size": size} for cone, size in sizes.items())
        return cls(qp, ConicProgram(qp.c, A, b, cones, qp.Q, qp.offset, qp.sense), sources, signs)

    def lift(self, point: LpPoint) -> ConicPoint:
        """The reduced costs are the multipliers of the bounds."""
        qp = self.original
        reduced_costs = qp.sign * (qp.Q @ point.x + qp.c) - point.y @ qp.A
        y = -self.signs * np.append(point.y, reduced_costs)[self.sources]
        return ConicPoint(point.x, self.problem.cones.project_dual(y))

    def restore(self, point: ConicPoint) -> LpPoint:
        dual_rays = tuple(map(self._row_multipliers, point.dual_rays))
        return LpPoint(point.x, self._row_multipliers(point.y), point.primal_rays, dual_rays)

    def _row_multipliers(self, y: Vector) -> Vector:
        rows = self.original.A.shape[0]
        return np.bincount(self.sources, -self.signs * y, rows)[:rows].astype(np.float64)


def _over_identity(A: Sparse) -> Sparse:
    (rows, columns), each = A.shape, np.arange(A.shape[1])
    data, indices = np.concatenate([A.data, np.ones(columns)]), np.concatenate([A.indices, each])
    indptr = np.concatenate([A.indptr, A.nnz + 1 + each])
    return compressed(data, indices, indptr, (rows + columns, columns))
