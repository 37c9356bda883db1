"""`predictor_corrector` for linear programs: when to stop, and what to offer."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from solver_core.linalg.gram import Gram
from solver_core.method import Context, Progress, Run, Variant
from solver_core.methods.lp_run import Goal, LpRun, examples
from solver_core.methods.lp_scaling import Scaling, scale
from solver_core.methods.predictor_corrector.lp_model import LpModel, T
from solver_core.methods.predictor_corrector.lp_polish import polish
from solver_core.methods.predictor_corrector.mehrotra import mehrotra_step
from solver_core.options import LpParams
from solver_core.presolve import Presolved
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp_check import measure
from solver_core.solution import worst

_PATIENCE = 12  # steps in a row that may pass without a fall in complementarity or residuals


class NewtonSystem:
    """The scaled problem and its normal equations, whose cost can be read before any is paid."""

    def __init__(self, problem: LinearProgram, context: Context) -> None:
        self.scaling: Scaling = scale(problem, context.checkpoint, geometric=T.get("geo",2), ruiz=2, sums=0)
        self.gram = Gram(self.scaling.problem.A)


class PredictorCorrectorLp:
    def __init__(
        self,
        problem: LinearProgram,
        goal: Goal,
        context: Context,
        system: NewtonSystem,
    ) -> None:
        self._problem, self._goal, self._context = problem, goal, context
        self._system = system
        self._model = LpModel(system.scaling.problem, system.gram, context)
        self._contradiction: tuple[np.ndarray, ...] = ()
        self._best, self._best_error = self.point(), math.inf
        self._steps = self._idle = 0
        self._milestone = self._model.complementarity

    def advance(self, steps: int) -> Progress:
        model, tolerance = self._model, self._context.tolerance
        start = model.point
        mehrotra_step(model, caution=T["caution"])
        if self._steps == 0 and not model.solvable:
            model.point = start
            self._contradiction = (model.reconcile(),)
        self._steps += 1
        point = self.point()
        measured, _ = measure(self._problem, point)
        residuals = self._goal.residuals(measured)
        error, (*_, s, z) = worst(residuals), model.point
        gained = error < 0.5 * self._best_error or 1e-20 < model.complementarity < 0.5 * self._milestone
        if gained:
            self._milestone = min(self._milestone, model.complementarity)
        self._idle = 0 if gained else self._idle + 1
        if error < self._best_error:
            self._best, self._best_error = point, error
        stalled = self._idle >= _PATIENCE or not 1e-60 < model.complementarity < math.inf or self._steps > 400
        promising = error <= tolerance or s[-1] < 1e-3 * z[-1] or stalled or bool(self._contradiction and self._steps == 1)
        return Progress(1, measured.objective, residuals, None, promising, stalled)

    def point(self) -> LpPoint:
        x, y, s, z = self._model.point
        x = x[: self._model.columns]
        point = LpPoint(x / s[-1], y / s[-1])
        if s[-1] < z[-1]:
            point = replace(point, primal_rays=(x,), dual_rays=(y,))
        point = replace(point, dual_rays=point.dual_rays + self._contradiction)
        return self._system.scaling.unscale(point)

    def best(self) -> LpPoint:
        return self._best


class NewtonRun(LpRun):
    """Polishes the best point if the steps stall with only the rows' residual left to meet."""

    def __init__(
        self,
        problem: LinearProgram,
        presolved: Presolved | bool,
        system: NewtonSystem | None,
        context: Context,
    ) -> None:
        if context.warm_start is not None:
            context.warn("predictor_corrector starts from the centre and ignores warm_start.")
        unused = [system]  # a search for a feasible point has other costs, and makes its own

        def core(lp: LinearProgram, goal: Goal, context: Context) -> Run:
            ready = unused.pop() if unused else None
            return PredictorCorrectorLp(lp, goal, context, ready or NewtonSystem(lp, context))

        super().__init__(problem, core, replace(context, warm_start=None), presolved)
        self._stalled = False

    def advance(self, steps: int) -> Progress:
        progress = super().advance(steps)
        self._stalled = progress.stalled
        return progress

    def best(self) -> LpPoint:
        point, problem, context = super().best(), self._problem, self._context
        if not self._stalled:
            return point
        self._stalled = False
        residuals = problem.check(point, context.tolerance).residuals
        if max(residuals["dual"], residuals["gap"]) > context.tolerance:
            return point
        return replace(point, x=polish(problem, point.x, context.checkpoint))


def start(problem: LinearProgram, params: LpParams, context: Context) -> Run:
    return NewtonRun(problem, params.presolve, None, context)


def _memory(problem: LinearProgram) -> float:
    """The factor is not known yet; it is at least as large as the matrix that it factors."""
    entries = min(Gram(problem.A).products, problem.A.shape[0] ** 2)
    return 40 * entries + 100 * problem.A.nnz + 600 * sum(problem.A.shape)


def _examples() -> Iterator[tuple[Any, dict[str, Any]]]:
    for problem in examples():
        yield problem, {}


VARIANT = Variant(start, _memory, _examples)
