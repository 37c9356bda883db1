"""What the methods on the standard form of a semidefinite program share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector
from solver_core.cones import Block
from solver_core.errors import TooLargeError
from solver_core.linalg.cholesky import Analysis, analyse
from solver_core.method import Context, Progress
from solver_core.methods.sdp_form import Iterate, Quality, StandardForm
from solver_core.problems.sdp import (
    BlockValue,
    DenseGroup,
    RankOneGroup,
    SdpPoint,
    SemidefiniteProgram,
)
from solver_core.problems.sdp.certificates import improving_ray, infeasibility_ray
from solver_core.solution import worst


@dataclass(frozen=True)
class Report:
    """Where some steps have led. The rays are guesses, offered only now and then."""

    steps: int
    iterate: Iterate
    stalled: bool = False
    primal_rays: tuple[Vector, ...] = ()
    dual_rays: tuple[Vector, ...] = ()


class Core(Protocol):
    def advance(self, steps: int) -> Report: ...


class SdpRun:
    """Measures a core's iterates, keeps the best, and tests its rays.

    A ray of improvement proves `unbounded` only beside a feasible point, so once there is one the
    core starts again with no objective.
    """

    def __init__(
        self,
        problem: SemidefiniteProgram,
        make_core: Callable[[StandardForm, Context], Core],
        context: Context,
    ) -> None:
        self._problem, self._make_core, self._context = problem, make_core, context
        self._primal_ray: list[BlockValue] | None = None
        self._dual_ray: Vector | None = None
        self._begin(problem, context)

    def _begin(self, problem: SemidefiniteProgram, context: Context) -> None:
        self._latest: Iterate | None = None
        self._best: Iterate | None = None
        self._best_rank = (True, np.inf)
        self._form = StandardForm(problem, context.backend)
        context.checkpoint()
        self._core = self._make_core(self._form, context)

    def advance(self, steps: int) -> Progress:
        report = self._core.advance(steps)
        quality = self._form.measure(report.iterate)
        self._latest = report.iterate
        if (rank := self._rank(quality)) <= self._best_rank:
            self._best, self._best_rank = report.iterate, rank
        promising, stalled = rank <= (False, self._context.tolerance), report.stalled

        guesses = map(self._form.multipliers, report.dual_rays)
        if (multipliers := infeasibility_ray(self._problem, guesses)) is not None:
            self._dual_ray, promising, stalled = multipliers, True, True
        elif self._primal_ray is None:
            rays = map(self._form.blocks, report.primal_rays)
            if (ray := improving_ray(self._problem, rays)) is not None:
                self._primal_ray, promising, stalled = ray, True, False
                no_cost = replace(self._problem, C=sp.csr_array(self._problem.C.shape))
                self._begin(no_cost, replace(self._context, warm_start=None))
        objective = quality.objective if self._primal_ray is None else None
        return Progress(report.steps, objective, quality.residuals, None, promising, stalled)

    def point(self) -> SdpPoint:
        return self._unscaled(self._latest)

    def best(self) -> SdpPoint:
        return self._unscaled(self._best)

    def _rank(self, quality: Quality) -> tuple[bool, float]:
        """Lower is better: within the tolerance first, and then the surest objective."""
        residuals, doubt = quality.residuals, quality.doubt
        if self._primal_ray is not None:
            residuals, doubt = {name: residuals[name] for name in ("primal", "scaled_primal")}, 0.0
        failing = worst(residuals) > self._context.tolerance
        return failing, worst(residuals) if failing else doubt

    def _unscaled(self, iterate: Iterate | None) -> SdpPoint:
        point = self._problem.origin()
        if iterate is not None:
            y = self._form.multipliers(iterate.y, iterate.x)
            point = SdpPoint(self._form.blocks(iterate.x), y)
        return replace(
            point,
            primal_rays=() if self._primal_ray is None else (self._primal_ray,),
            dual_rays=() if self._dual_ray is None else (self._dual_ray,),
        )


def affordable_analysis(pattern: Sparse, context: Context) -> Analysis:
    """The fill of a sparse factor is known only now, so the memory limit is applied again."""
    context.checkpoint()
    analysis = analyse(pattern)
    if 16.0 * analysis.nonzeros > context.memory_limit:
        raise TooLargeError(
            f"the method needs a factor of {analysis.nonzeros:,} entries, above the solver memory "
            "limit; try low_rank"
        )
    return analysis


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
