"""`predictor_corrector` for linear programs: when to stop, and what to offer."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from solver_core.arrays import Vector
from solver_core.forms.lp.scaling import Scaling, scale
from solver_core.forms.presolve import Presolved
from solver_core.linalg.gram import BYTES_AN_ENTRY
from solver_core.linalg.normal_equations import NormalEquations
from solver_core.method import Blocks, Context, Progress, Variant, starting_at
from solver_core.methods.predictor_corrector.lp_polish import polish
from solver_core.methods.predictor_corrector.mehrotra import mehrotra_step
from solver_core.methods.predictor_corrector.stall import StallTest
from solver_core.options import LpParams
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp.check import DataNorms
from solver_core.runs.lp import examples, prepare, run_lp
from solver_core.runs.lp_rays import with_sharper_rays
from solver_core.solution import worst

_MOST_POLISHED = 8  # points; each rounds differently, and later ones no longer differ
_MARGIN = 0.005  # of the way to the boundary; the centrality correctors allow steps this long


class NewtonSystem:
    """The scaled problem and its normal equations, whose cost can be read before any is paid."""

    def __init__(self, problem: LinearProgram, context: Context) -> None:
        self.scaling: Scaling = scale(problem, context.checkpoint, ruiz=2, sums=0)
        self.equations = NormalEquations(self.scaling.problem.A, context.checkpoint)


def steps(lp: LinearProgram, norms: DataNorms, context: Context, system: NewtonSystem) -> Blocks:
    from solver_core.methods.predictor_corrector.lp_model import LpModel
    from solver_core.runs.lp_errors import ErrorMeter

    system.equations.gram.analysis.require_memory(context.memory_limit, "try halpern")
    scaling, tolerance = system.scaling, context.tolerance
    model = LpModel(scaling.problem, system.equations)
    contradictions = model.start()

    def point(at: Vector, with_rays: bool = False) -> LpPoint:
        x, y, tau, kappa = at[: lp.c.size], at[model.y], at[model.s][-1], at[-1]
        if not with_rays:
            return scaling.unscale(LpPoint(x / tau, y / tau))
        diverges = bool(tau < kappa)
        found = LpPoint(x / tau, y / tau, (x,) * diverges, (y,) * diverges + contradictions)
        return scaling.unscale(with_sharper_rays(scaling.problem, found, context.checkpoint))

    yield starting_at(partial(point, model.point))
    if contradictions:
        yield Progress(0, None, {}, promising=True, point=partial(point, model.point, True))
    watch, meter = StallTest(model.complementarity), ErrorMeter(lp)
    while True:
        mehrotra_step(model, _MARGIN, model.recentre)
        reached = point(model.point)
        errors = meter.measure(reached.x, reached.y)
        residuals = norms.residuals(errors)
        error = worst(residuals)
        stalled = watch.stalled(error, model.complementarity)
        no_optimum = model.tau < 1e-3 * model.kappa
        promising = bool(error <= tolerance or no_optimum or stalled)
        yield Progress(
            1,
            errors.objective,
            residuals,
            promising=promising,
            point=partial(point, model.point, promising),
            rank=(not _lacks_only_feasibility(residuals, tolerance) or error > 1e-4, error),
        )
        if stalled:
            return


def iterate(problem: LinearProgram, params: LpParams, context: Context) -> Blocks:
    if context.warm_start is not None:
        context.warn("predictor_corrector starts from the centre and ignores warm_start.")
    context = replace(context, warm_start=None)
    return run_newton(problem, prepare(problem, context, params.presolve), [], context)


def run_newton(
    problem: LinearProgram, presolved: Presolved, ready: list[NewtonSystem], context: Context
) -> Blocks:
    """If the steps stall, polishes the points that had only the rows' residual left to meet.

    `ready` may hold the system of the presolved problem. A feasibility phase makes its own.
    """

    def start(lp: LinearProgram, norms: DataNorms, context: Context) -> Blocks:
        return steps(lp, norms, context, ready.pop() if ready else NewtonSystem(lp, context))

    near: list[Progress] = []
    for progress in run_lp(problem, presolved, start, context):
        if _lacks_only_feasibility(progress.residuals, context.tolerance):
            near.append(progress)
        yield progress
    for progress in sorted(near[:_MOST_POLISHED], key=lambda own: own.rank):
        point = progress.point()
        point = replace(point, x=polish(problem, point.x, context.checkpoint))
        rank = False, worst(problem.check(point, context.tolerance).residuals)
        yield replace(progress, steps=0, promising=True, point=partial(replace, point), rank=rank)


def _lacks_only_feasibility(residuals: dict[str, float], tolerance: float) -> bool:
    """Such a point ranks first, because polishing can mend the last digits of feasibility."""
    return bool(residuals) and max(residuals["dual"], residuals["gap"]) <= tolerance


def _memory(problem: LinearProgram) -> float:
    """The factor is not known yet; it is at least as large as the matrix that it factors."""
    gram = BYTES_AN_ENTRY * NormalEquations(problem.A).gram.entries
    return float(gram + 100 * problem.A.nnz + 600 * sum(problem.A.shape))


def _examples() -> Iterator[tuple[LinearProgram, dict[str, Any]]]:
    yield from examples()
    chain = np.eye(60, 61) + np.eye(60, 61, 1)  # too many rows for a dense Gram matrix
    yield LinearProgram.create(np.ones(61), chain, row_lower=1), {"presolve": False}


VARIANT = Variant(iterate, _memory, _examples)
