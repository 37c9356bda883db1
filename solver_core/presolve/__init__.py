"""Presolve for linear programs."""

from collections.abc import Callable
from dataclasses import dataclass

from solver_core.problems.lp import LinearProgram, LpPoint


@dataclass(frozen=True, eq=False)
class Presolved:
    problem: LinearProgram

    def restore(self, point: LpPoint) -> LpPoint:
        return point


def presolve(
    problem: LinearProgram, checkpoint: Callable[[], None] = lambda: None, enabled: bool = True
) -> Presolved:
    return Presolved(problem.minimisation())
