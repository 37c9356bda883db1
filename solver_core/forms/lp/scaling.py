"""A linear program in units that suit an iterative method, and the way back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Vector, finite, norm, with_data
from solver_core.problems.lp import LinearProgram, LpPoint


@dataclass(frozen=True, eq=False)
class Scaling:
    """`problem` is a minimisation with no offset, whose matrix is diag(rows)·A·diag(columns).

    Its bounds are also divided by `primal_unit`, and its costs by `dual_unit`.
    """

    problem: LinearProgram
    rows: Vector
    columns: Vector
    primal_unit: float
    dual_unit: float

    def scale(self, point: LpPoint) -> LpPoint:
        return LpPoint(
            point.x / (self.columns * self.primal_unit), point.y / (self.rows * self.dual_unit)
        )

    def unscale(self, point: LpPoint) -> LpPoint:
        return LpPoint(
            point.x * self.columns * self.primal_unit,
            point.y * self.rows * self.dual_unit,
            tuple(ray * self.columns for ray in point.primal_rays),
            tuple(ray * self.rows for ray in point.dual_rays),
        )


def scale(
    problem: LinearProgram,
    checkpoint: Callable[[], None] = lambda: None,
    *,
    geometric: int = 2,
    ruiz: int = 4,
    sums: int = 1,
) -> Scaling:
    """Apply so many geometric-mean, Ruiz and ℓ₁ passes, then bring b and c to norm 1.

    After an ℓ₁ pass the matrix has a spectral norm of at most 1 (Pock and Chambolle).
    """
    from solver_core.linalg.equilibration import GEOMETRIC, LARGEST, SUM, equilibrate

    A = problem.A
    passes = (GEOMETRIC,) * geometric + (LARGEST,) * ruiz + (SUM,) * sums
    rows, columns = equilibrate(A, passes, checkpoint)
    data = A.data * columns[A.indices]
    data *= np.repeat(rows, np.diff(A.indptr))
    c = problem.sign * problem.c * columns
    lower, upper = problem.lower / columns, problem.upper / columns
    primal_unit = norm(problem.row_bound_sizes * rows) or norm(finite(np.append(lower, upper))) or 1
    dual_unit = norm(c) or 1
    scaled = LinearProgram(
        c / dual_unit,
        with_data(A, data),
        problem.row_lower * rows / primal_unit,
        problem.row_upper * rows / primal_unit,
        lower / primal_unit,
        upper / primal_unit,
    )
    return Scaling(scaled, rows, columns, primal_unit, dual_unit)
