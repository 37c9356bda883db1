"""`halpern` for linear programs: the host's part, which sees only a few sums at each check."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from solver_core.arrays import Sparse, product
from solver_core.backends import Backend
from solver_core.linalg.norms import largest_eigenvalue
from solver_core.method import Context, Progress, Run, Variant
from solver_core.methods.gram import gram_entries
from solver_core.methods.halpern.kernels import HalpernKernels, ScaledLp, Sums
from solver_core.methods.halpern.lp_factored import FactoredKernels
from solver_core.methods.halpern.params import HalpernParams
from solver_core.methods.halpern.restarts import PrimalWeight, RestartRule
from solver_core.methods.lp_rays import NEAR, with_sharper_rays
from solver_core.methods.lp_run import LpRun, examples
from solver_core.methods.lp_scaling import scale
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp_check import Errors, Goal
from solver_core.solution import worst

if TYPE_CHECKING:
    from solver_core.backends.cuda.backend import CudaBackend

_BLOCK = 64  # steps between checks, at least
_SLICE = 40_000_000  # steps times nonzeros between checkpoints
_SAFE_STEP = 0.998  # times 1/‖A‖


class HalpernLp:
    def __init__(self, gram: bool, problem: LinearProgram, goal: Goal, context: Context) -> None:
        self._goal, self._tolerance, self._offset = goal, context.tolerance, problem.offset
        self._scaling = scaling = scale(problem, context.checkpoint)
        row_weights = scaling.primal_unit / scaling.rows
        scaled = ScaledLp(
            problem=scaling.problem,
            start=scaling.scale(problem.start(context.warm_start)),
            row_weights=row_weights,
            unit_row_weights=row_weights / problem.row_norms,
            column_weights=scaling.dual_unit / scaling.columns,
            norm=1.0 if gram else _norm(scaling.problem.A, context),
        )
        self._kernels = (
            FactoredKernels(scaled, context) if gram else fused_kernels(scaled, context.backend)
        )
        self._step_size = _SAFE_STEP / scaled.norm
        self._weight, self._rule = PrimalWeight(), RestartRule()
        self._total = self._since_restart = self._next_ray_check = 0
        self._next_check, self._best = _BLOCK, math.inf
        self._checkpoint, self._hinted = context.checkpoint, False
        self._sums: Sums | None = None
        # A check costs about six plain steps. A factored step costs more than a check.
        self._least_block = 1 if gram else _BLOCK
        self._slice = max(1, _SLICE // (problem.A.nnz + 4 * sum(problem.A.shape)))

    def advance(self, steps: int) -> Progress:
        """Decisions fall on a schedule of their own, so the driver's blocks change no iterate."""
        if self._sums and self._total == self._next_check:  # only now: `point` needed the rays
            self._steer(self._sums)
        steps = min(steps, self._next_check - self._total)
        self._step(steps)
        self._sums = sums = self._kernels.measure()
        errors = self._errors(sums)
        residuals = self._goal.residuals(errors)
        if (error := worst(residuals)) < self._best:
            self._best = error
            self._kernels.remember()
        self._hinted = self._total >= self._next_ray_check and sums.follow_a_ray(NEAR)
        if self._hinted:
            self._next_ray_check = self._total + self._total // 2 + _BLOCK
        promising = error <= self._tolerance or self._hinted
        return Progress(
            steps,
            errors.objective,
            residuals,
            promising=promising,
            stalled=math.isinf(error),
            least_block=self._least_block,
        )

    def point(self) -> LpPoint:
        point = self._kernels.point()
        if self._hinted:
            point = with_sharper_rays(self._scaling.problem, point, self._checkpoint)
        return self._scaling.unscale(point)

    def best(self) -> LpPoint:
        return self._scaling.unscale(self._kernels.best())

    def _step(self, steps: int) -> None:
        size, weight = self._step_size, self._weight.value
        for done in range(0, steps, self._slice):
            if done:
                self._checkpoint()
            count = min(self._slice, steps - done)
            self._kernels.step(count, self._since_restart + done, size / weight, size * weight)
        self._total += steps
        self._since_restart += steps

    def _errors(self, sums: Sums) -> Errors:
        unit = self._scaling.primal_unit * self._scaling.dual_unit
        return Errors(
            objective=unit * sums.primal_objective + self._offset,
            dual_objective=unit * sums.dual_objective + self._offset,
            primal=math.sqrt(sums.primal_error),
            dual=math.sqrt(sums.dual_error),
            scaled_primal=math.sqrt(sums.unit_primal_error) / (1 + math.sqrt(sums.unit_reached)),
            slip=unit * (abs(sums.primal_slip) + abs(sums.dual_slip)),
        )

    def _steer(self, sums: Sums) -> None:
        if self._fixed_point_error(sums) == 0:  # its square is negative if ‖A‖ was underestimated
            self._step_size = max(_SAFE_STEP, 0.9 * self._step_size)
        if self._rule.due(self._fixed_point_error(sums), self._since_restart, self._total):
            self._weight.update(math.sqrt(sums.primal_distance), math.sqrt(sums.dual_distance))
            self._rule.begin(self._fixed_point_error(sums))
            self._kernels.restart()
            self._since_restart = 0
        # Checks cover the whole problem, so they thin out when the steps cover little of it.
        share = max(self._kernels.focus(), 1e-3)
        wanted = max(0.1 * self._since_restart, min(24 / share, 0.1 * self._total))
        self._next_check += _BLOCK * min(4, max(1, round(wanted / _BLOCK)))

    def _fixed_point_error(self, sums: Sums) -> float:
        weight = self._weight.value
        moves = weight * sums.primal_move + sums.dual_move / weight
        return math.sqrt(max(moves + 2 * self._step_size * sums.coupling, 0.0))


def fused_kernels(scaled: ScaledLp, backend: Backend) -> HalpernKernels:
    """The device's own passes. They are imported only now, because that loads Numba or CuPy."""
    if backend.name == "cpu":
        from solver_core.methods.halpern.cpu.kernels import CpuHalpern

        return CpuHalpern(scaled)
    from solver_core.methods.halpern.cuda import CudaHalpern

    return CudaHalpern(cast("CudaBackend", backend), scaled)


def _norm(A: Sparse, context: Context) -> float:
    """‖A‖₂ with a margin for Lanczos, which comes from below. Scaling has left it at most 1."""
    if A.nnz < 100:
        return 1.0
    start = np.random.default_rng(context.seed).normal(size=A.shape[0])
    square = largest_eigenvalue(
        lambda v: product(A, product(v, A)), start, 0.02, context.checkpoint
    )
    return min(1.0, 1.02 * math.sqrt(square))


def start(problem: LinearProgram, params: HalpernParams, context: Context) -> Run:
    return LpRun(problem, partial(HalpernLp, params.gram), context, presolve=params.presolve)


def _examples() -> Iterator[tuple[Any, dict[str, Any]]]:
    for problem in examples():
        yield problem, {}
        yield problem, {"gram": True}
    spokes = np.tile(np.eye(4), 200)  # wide, so that most columns come to rest
    yield LinearProgram.create(np.arange(800) ** 0.25, spokes, b=[1, 2, 3, 4]), {"presolve": False}


def _objection(problem: LinearProgram, params: HalpernParams) -> str | None:
    if params.gram and gram_entries(problem.A) > 2e8:
        return "the Gram matrix would have over 2e8 entries; leave params.gram off"
    return None


def _memory(problem: LinearProgram) -> float:
    return float(80 * problem.A.nnz + 300 * sum(problem.A.shape))


VARIANT = Variant(start, _memory, _examples, _objection)
