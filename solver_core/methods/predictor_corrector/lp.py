"""`predictor_corrector` for linear programs: when to stop, and what to offer."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from solver_core.errors import TooLargeError
from solver_core.linalg.normal_equations import NormalEquations
from solver_core.method import Context, Progress, Run, Variant
from solver_core.methods.lp_rays import with_sharper_rays
from solver_core.methods.lp_run import LpRun, examples
from solver_core.methods.lp_scaling import Scaling, scale
from solver_core.methods.predictor_corrector.lp_model import LpModel
from solver_core.methods.predictor_corrector.lp_polish import polish
from solver_core.methods.predictor_corrector.mehrotra import mehrotra_step
from solver_core.options import LpParams
from solver_core.presolve import Presolved
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp_check import Goal, measure
from solver_core.solution import worst

_PATIENCE = 12  # steps in a row that may pass without a fall in complementarity or residuals


class NewtonSystem:
    """The scaled problem and its normal equations, whose cost can be read before any is paid."""

    def __init__(self, problem: LinearProgram, context: Context) -> None:
        self.scaling: Scaling = scale(problem, context.checkpoint, ruiz=2, sums=0)
        self.equations = NormalEquations(self.scaling.problem.A)


class PredictorCorrectorLp:
    def __init__(
        self, problem: LinearProgram, goal: Goal, context: Context, system: NewtonSystem
    ) -> None:
        self._problem, self._goal, self._tolerance = problem, goal, context.tolerance
        self._scaling, self._checkpoint = system.scaling, context.checkpoint
        if 20 * system.equations.analysis.nonzeros > context.memory_limit:
            raise TooLargeError("the factor would pass the solver memory limit; try halpern")
        self._model = LpModel(system.scaling.problem, system.equations, context)
        self._contradiction = self._model.start()
        self._best, self._best_rank = self._scaling.unscale(self._plain()), (True, math.inf)
        self._steps = self._last_gain = 0
        self._milestones = math.inf, self._model.complementarity

    def advance(self, steps: int) -> Progress:
        mehrotra_step(self._model, caution=0.005)
        self._steps += 1
        point = self._scaling.unscale(self._plain())
        errors, _ = measure(self._problem, point)
        residuals = self._goal.residuals(errors)
        error = worst(residuals)
        # A point that lacks only the last digits of feasibility ranks first: polishing mends that.
        rank = max(residuals["dual"], residuals["gap"]) > self._tolerance or error > 1e-4, error
        if rank < self._best_rank:
            self._best, self._best_rank = point, rank
        stalled, (*_, s, z) = self._has_stalled(error), self._model.point
        no_optimum = s[-1] < 1e-3 * z[-1] or self._steps == 1  # the first tries the contradiction
        promising = bool(error <= self._tolerance or no_optimum or stalled)
        return Progress(1, errors.objective, residuals, None, promising, stalled)

    def _has_stalled(self, error: float) -> bool:
        complementarity, (least_error, least) = self._model.complementarity, self._milestones
        if error < 0.5 * least_error or 1e-20 < complementarity < 0.8 * least:
            self._milestones = min(error, least_error), min(complementarity, least)
            self._last_gain = self._steps
        return self._steps - self._last_gain >= _PATIENCE or not 1e-60 < complementarity < math.inf

    def point(self) -> LpPoint:
        x, y, s, z = self._model.point
        primal_rays, dual_rays = ((x[: self._model.columns],), (y,)) if s[-1] < z[-1] else ((), ())
        point = replace(
            self._plain(), primal_rays=primal_rays, dual_rays=(*dual_rays, self._contradiction)
        )
        scaling = self._scaling
        return scaling.unscale(with_sharper_rays(scaling.problem, point, self._checkpoint))

    def _plain(self) -> LpPoint:
        x, y, s, _ = self._model.point
        return LpPoint(x[: self._model.columns] / s[-1], y / s[-1])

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
    return float(
        40 * NormalEquations(problem.A).entries + 100 * problem.A.nnz + 600 * sum(problem.A.shape)
    )


def _examples() -> Iterator[tuple[Any, dict[str, Any]]]:
    for problem in examples():
        yield problem, {}


VARIANT = Variant(start, _memory, _examples)
