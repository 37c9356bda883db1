"""Presolve for linear programs, with exact recovery of points, multipliers and rays.

Each reduction handles all its cases at once with array operations; rounds repeat while they pay.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Vector
from solver_core.forms.presolve.columns import settled_columns, singleton_columns
from solver_core.forms.presolve.doubletons import doubleton_equations
from solver_core.forms.presolve.duplicates import duplicate_columns, duplicate_rows
from solver_core.forms.presolve.reduction import Reduction, Undo
from solver_core.forms.presolve.rows import bounded_rows, singleton_rows
from solver_core.problems.lp import LinearProgram, LpPoint

REDUCTIONS = (
    singleton_rows,
    bounded_rows,
    settled_columns,
    doubleton_equations,
    singleton_columns,
    duplicate_rows,
    duplicate_columns,
)


@dataclass(frozen=True, eq=False)
class Presolved:
    """A minimisation, and the steps that lead from it back to the user's problem, last first."""

    problem: LinearProgram
    primal_steps: tuple[Undo, ...] = ()
    dual_steps: tuple[Undo, ...] = ()

    def restore(self, point: LpPoint) -> LpPoint:
        return LpPoint(
            _undo(self.primal_steps, point.x, False),
            _undo(self.dual_steps, point.y, False),
            tuple(_undo(self.primal_steps, ray, True) for ray in point.primal_rays),
            tuple(_undo(self.dual_steps, ray, True) for ray in point.dual_rays),
        )


def presolve(
    problem: LinearProgram,
    checkpoint: Callable[[], None] = lambda: None,
    reductions: Sequence[Callable[[LinearProgram], Reduction | None]] = REDUCTIONS,
) -> Presolved:
    """Apply the reductions in rounds. A large problem must gain more, to pay for its copy."""
    done = whole = Presolved(problem.minimisation())
    worthwhile = 0.005 if problem.size < 100_000 else 0.05
    while True:
        before = done.problem.size
        for reduce in reductions:
            checkpoint()
            with np.errstate(invalid="ignore", over="ignore"):
                step = reduce(done.problem)
            if step is not None and step.problem.size < done.problem.size:
                done = Presolved(
                    step.problem, (step.primal, *done.primal_steps), (step.dual, *done.dual_steps)
                )
        if done.problem.size >= (1 - worthwhile) * before:
            gained = done.problem.size < (1 - worthwhile / 2) * problem.size
            return done if gained else whole


def _undo(steps: Sequence[Undo], values: Vector, ray: bool) -> Vector:
    for step in steps:
        values = step(values, ray)
    return values
