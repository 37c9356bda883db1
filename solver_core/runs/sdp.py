"""What the methods on the standard form of a semidefinite program share."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Vector, zeros
from solver_core.cones import Block
from solver_core.forms.sdp.standard import Iterate, SdpForm, is_small
from solver_core.method import Blocks, Context, Progress, starting_at
from solver_core.problems.sdp import DenseGroup, RankOneGroup, SdpPoint, SemidefiniteProgram
from solver_core.problems.sdp.certificates import improving_ray, infeasibility_ray
from solver_core.runs.unbounded import with_feasibility_phase
from solver_core.solution import worst


@dataclass(frozen=True)
class Report:
    """Where some steps have led. The rays are guesses, offered only now and then."""

    steps: int
    iterate: Iterate
    primal_rays: tuple[Vector, ...] = ()
    dual_rays: tuple[Vector, ...] = ()


Steps = Callable[[SdpForm, Context], Iterator[Report]]
"""A method on the standard form."""


def run_sdp(
    steps: Steps,
    problem: SemidefiniteProgram,
    params: Any,
    context: Context,
    whole_if_small: bool = False,
) -> Blocks:
    """Take the steps on the standard form, and answer in terms of the user's problem.

    With `whole_if_small`, a small X is first held as a single piece. That rounds a little worse, so
    if those steps stall short of the tolerance, they begin again with the pieces apart.
    """

    def measured(problem: SemidefiniteProgram, context: Context) -> Blocks:
        yield starting_at(problem.origin)
        if whole_if_small and is_small(problem):
            form = SdpForm(problem, context.backend, whole=True)
            if (yield from _measured(steps, form, context)):
                return
        yield from _measured(steps, SdpForm(problem, context.backend), context)

    def without_objective() -> Blocks:
        free = replace(problem, C=zeros(*problem.C.shape))
        return measured(free, replace(context, warm_start=None))

    blocks, proved = measured(problem, context), partial(improving_ray, problem)
    return with_feasibility_phase(blocks, proved, without_objective, context.tolerance)


def _measured(steps: Steps, form: SdpForm, context: Context) -> Generator[Progress, None, bool]:
    """Ends at the first ray that is proved. Returns whether it found a ray or an optimum."""
    problem, solved = form.problem, False
    context.checkpoint()

    def point(at: Iterate, *rays: Any) -> SdpPoint:
        offered = (() if ray is None else (ray,) for ray in rays)
        return SdpPoint(form.blocks(at.x), form.multipliers(at.y, at.x), *offered)

    for report in steps(form, context):
        quality = form.measure(report.iterate)
        primal_ray = improving_ray(problem, map(form.blocks, report.primal_rays))
        dual_ray = infeasibility_ray(problem, map(form.multipliers, report.dual_rays))
        proved, error = primal_ray is not None or dual_ray is not None, worst(quality.residuals)
        # Among the points that are within the tolerance, the surest objective ranks first.
        rank = (1, error) if error > context.tolerance else (0, quality.objective_error)
        yield Progress(
            report.steps,
            quality.objective,
            quality.residuals,
            promising=proved or rank <= (0, context.tolerance),
            point=partial(point, report.iterate, primal_ray, dual_ray),
            rank=rank,
        )
        if proved:
            return True
        solved |= error <= context.tolerance
    return solved


def linear_only(problem: SemidefiniteProgram, params: Any) -> str | None:
    return "the objective is least_squares, not linear" if problem.least_squares else None


def examples() -> Iterator[tuple[SemidefiniteProgram, dict[str, Any]]]:
    """One sparse problem with every kind of block, constraint and bound."""
    order = 24
    path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(order, order))
    corner = np.diag(np.append(np.zeros(order), 1.0))
    rows = sp.eye_array(order, order + 1, format="csr")
    groups = (
        RankOneGroup(sp.vstack([rows, rows[:-1] + rows[1:]])),
        DenseGroup([sp.block_diag([path, [[1.0]]]), corner]),
    )
    problem = SemidefiniteProgram.create(
        sp.block_diag([path, [[1.0]]]),
        groups,
        row_lower=np.concatenate([np.ones(2 * order - 1), [-order, 0.0]]),
        row_upper=np.append(np.ones(order), np.full(order + 1, 3.0)),
        blocks=[Block("psd", order), Block("nonneg", 1)],
    )
    yield problem, {}
