"""A conic program with its cones in batches and in units that suit Newton steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Sparse, Vector, scaled_by, selected_rows
from solver_core.cones import ConvexCone, ConvexProduct
from solver_core.problems.conic import ConicPoint, ConicProgram

_RUIZ_PASSES = 6  # each halves the logarithm of the imbalance, so 10¹² is left as 1.5


@dataclass(frozen=True, eq=False)
class ScaledConic:
    """Minimise ½xᵀQx + c·x with b − A x in `cone`.

    A is diag(rows)·A·diag(columns) of the original, with its rows in the order of the batches.
    Besides, x is measured in `primal_unit` and y in `dual_unit`.
    """

    original: ConicProgram
    Q: Sparse
    c: Vector
    A: Sparse
    b: Vector
    cone: ConvexProduct[ConvexCone]
    rows: Vector
    columns: Vector
    primal_unit: float
    dual_unit: float

    @classmethod
    def of(cls, problem: ConicProgram, checkpoint: Callable[[], None]) -> "ScaledConic":
        from solver_core.linalg.equilibration import LARGEST, equilibrate

        order, cone = problem.cones.order, problem.cones.batched
        A = problem.A if np.all(order[1:] > order[:-1]) else selected_rows(problem.A, order)
        passes = (LARGEST,) * _RUIZ_PASSES
        rows, columns = equilibrate(A, passes, checkpoint, problem.Q, cone.equilibrate)
        b, c = problem.b[order] * rows, problem.sign * problem.c * columns
        Q = scaled_by(problem.Q, problem.sign * columns, columns)
        primal_unit = _typical(b) or 1.0
        dual_unit = max(_typical(c), primal_unit * np.abs(Q.data).max(initial=0.0)) or 1.0
        Q.data *= primal_unit / dual_unit
        scaled = Q, c / dual_unit, scaled_by(A, rows, columns), b / primal_unit
        return cls(problem, *scaled, cone, rows, columns, primal_unit, dual_unit)

    def scale(self, point: ConicPoint) -> ConicPoint:
        y = point.y[self.original.cones.order]
        return ConicPoint(
            point.x / (self.columns * self.primal_unit), y / (self.rows * self.dual_unit)
        )

    def unscale(self, point: ConicPoint) -> ConicPoint:
        unsorted = self.original.cones.unsorted
        return ConicPoint(
            point.x * self.columns * self.primal_unit,
            unsorted(point.y * self.rows * self.dual_unit),
            tuple(ray * self.columns for ray in point.primal_rays),
            tuple(unsorted(ray * self.rows) for ray in point.dual_rays),
        )


def _typical(values: Vector) -> float:
    """The geometric mean of the sizes that are not zero, which a few huge bounds do not sway."""
    sizes = np.abs(values[values != 0])
    return float(np.exp(np.log(sizes).mean())) if sizes.size else 0.0
