"""What every method for linear programs needs around it: presolve, and the search for a feasible
point once the objective is known to have no bound."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from solver_core.arrays import Vector
from solver_core.method import Context, Progress, Run
from solver_core.presolve import Presolved, presolve
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp_check import Goal, improving_ray

TINY = 200
"""The size up to which a problem is solved sooner than it is presolved."""


Core = Callable[[LinearProgram, Goal, Context], Run]
"""Starts a method on a minimisation whose matrix has entries."""


def prepare(problem: LinearProgram, context: Context, shrink: bool = True) -> Presolved:
    """Presolve, unless it would take longer than the solve or lose the warm start."""
    if shrink and context.warm_start is None and problem.size > TINY:
        return presolve(problem, context.checkpoint)
    return Presolved(problem.minimisation())


class LpRun:
    """Runs a `Core` on the presolved problem and answers in terms of the user's."""

    def __init__(
        self, problem: LinearProgram, core: Core, context: Context, presolve: bool | Presolved
    ) -> None:
        self._problem, self._core = problem, core
        if (warm := context.warm_start) is not None:
            start = problem.start(warm)
            context, presolve = replace(context, warm_start={"x": start.x, "y": start.y}), False
        if not isinstance(presolve, Presolved):
            presolve = prepare(problem, context, presolve)
        self._context, self._presolved = context, presolve
        if presolve.problem.A.nnz == 0:
            self._core = _Uncoupled
        self._run = self._core(presolve.problem, Goal.of(problem), context)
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


class _Uncoupled:
    """With no matrix entries each variable goes to its better bound, and each row holds or not."""

    def __init__(self, lp: LinearProgram, goal: Goal, context: Context) -> None:
        wanted = np.where(lp.c > 0, lp.lower, lp.upper)
        x = np.where(np.isfinite(wanted) & (lp.c != 0), wanted, np.clip(0.0, lp.lower, lp.upper))
        missing = np.clip(0.0, lp.row_lower, lp.row_upper)
        falling = np.where(np.isinf(wanted), -lp.c, 0.0)
        self._point = LpPoint(x, np.zeros_like(missing), (falling,), (np.sign(missing),))

    def advance(self, steps: int) -> Progress:
        return Progress(0, None, {}, promising=True, stalled=True)

    def point(self) -> LpPoint:
        return self._point

    best = point


def examples() -> Iterator[LinearProgram]:
    yield LinearProgram.create([1, 2, 3], [[1, 1, 2], [1, -1, 1]], b=[3, 1], upper=5)
