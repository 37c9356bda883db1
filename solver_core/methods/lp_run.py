"""What every method for linear programs needs around it: presolve, and the search for a feasible
point once the objective is known to have no bound."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from solver_core.arrays import Vector
from solver_core.method import Context, Progress, Run
from solver_core.presolve import Presolved, presolve as run_presolve
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp_check import improving_ray


@dataclass(frozen=True)
class Goal:
    """The user's measure of residuals, for a method that sees only the presolved problem."""

    bound_norm: float
    cost_norm: float

    @classmethod
    def of(cls, problem: LinearProgram) -> "Goal":
        return cls(float(np.linalg.norm(problem.row_bound_sizes)), float(np.linalg.norm(problem.c)))

    def residuals(
        self, objective: float, bound: float, primal: float, dual: float, scaled_primal: float
    ) -> dict[str, float]:
        """From both objectives, and the norms of the violations in the user's units."""
        return {
            "primal": primal / (1 + self.bound_norm),
            "dual": dual / (1 + self.cost_norm),
            "gap": abs(objective - bound) / (1 + abs(objective) + abs(bound)),
            "scaled_primal": scaled_primal,
        }


Core = Callable[[LinearProgram, Goal, Context], Run]
"""Starts a method on a minimisation with at least one column."""


class LpRun:
    """Runs a `Core` on the presolved problem and answers in terms of the user's."""

    def __init__(
        self, problem: LinearProgram, core: Core, context: Context, presolve: bool | Presolved
    ) -> None:
        self._problem, self._core = problem, core
        if (warm := context.warm_start) is not None:  # presolve cannot carry a point forward
            start = problem.start(warm)
            context, presolve = replace(context, warm_start={"x": start.x, "y": start.y}), False
        if not isinstance(presolve, Presolved):
            presolve = run_presolve(problem, context.checkpoint, enabled=presolve)
        self._context, self._presolved = context, presolve
        self._run = core(presolve.problem, Goal.of(problem), context)
        self._ray: Vector | None = None
        self._searching = False

    def advance(self, steps: int) -> Progress:
        if self._ray is not None and not self._searching:
            reduced = self._presolved.problem
            aimless = replace(reduced, c=np.zeros_like(reduced.c), offset=0.0)
            context = replace(self._context, warm_start=None)
            self._run, self._searching = self._core(aimless, Goal.of(self._problem), context), True
        progress = self._run.advance(steps)
        if progress.stalled and not self._searching:
            self.point()
            progress = replace(progress, promising=True, stalled=self._ray is None)
        if self._searching or progress.objective is None:
            return replace(progress, objective=None)
        return replace(progress, objective=self._problem.sign * progress.objective)

    def point(self) -> LpPoint:
        return self._restore(self._run.point())

    def best(self) -> LpPoint:
        return self._restore(self._run.best())

    def _restore(self, reduced: LpPoint) -> LpPoint:
        point = self._presolved.restore(reduced)
        if self._ray is None:
            self._ray = improving_ray(self._problem, point.primal_rays)
        return replace(point, primal_rays=() if self._ray is None else (self._ray,))


def examples() -> Iterator[LinearProgram]:
    yield LinearProgram.create([1, 2, 3], [[1, 1, 2], [1, -1, 1]], b=[3, 1], upper=5)
