"""`halpern` for linear programs: the host's part, which sees only a few sums at each check."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from pydantic import Field

from solver_core.arrays import Sparse, product
from solver_core.backends import Backend
from solver_core.forms.lp.scaling import scale
from solver_core.linalg.gram import WeightedGram
from solver_core.linalg.spectrum import lipschitz_constant
from solver_core.method import Blocks, Context, Progress, Variant, starting_at
from solver_core.methods.halpern.kernels import HalpernKernels, ScaledLp, Sums
from solver_core.methods.halpern.lp_factored import FactoredKernels
from solver_core.methods.halpern.restarts import PrimalWeight, RestartRule
from solver_core.options import LpParams
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp.check import DataNorms, Errors
from solver_core.runs.lp import examples, prepare, run_lp
from solver_core.runs.lp_rays import NEAR, with_sharper_rays
from solver_core.solution import worst

if TYPE_CHECKING:
    from solver_core.backends.cuda.backend import CudaBackend

_BLOCK = 64  # the fewest steps between checks, since a check costs about six steps
_SLICE = 40_000_000  # steps times nonzeros between checkpoints: about a tenth of a second
_SAFE_STEP = 0.998  # times 1/‖A‖, since PDHG converges only with steps strictly below that


class HalpernParams(LpParams):
    gram: bool = Field(
        default=False,
        description="For a linear program, factor the Gram matrix once and project exactly: fewer "
        "steps, each dearer. Semidefinite programs always do.",
    )


def steps(lp: LinearProgram, norms: DataNorms, context: Context, gram: bool = False) -> Blocks:
    """Restarts fall on a schedule of their own, so the driver's blocks change no iterate."""
    state = _Halpern(lp, gram, context)
    yield starting_at(partial(state.point, -1, False))
    least_error, next_ray_check = math.inf, 0
    while True:
        count = min(context.block_length(), state.next_check - state.total)
        sums = state.step(count)
        errors = state.errors(sums)
        residuals = norms.residuals(errors)
        if (error := worst(residuals)) < least_error:
            least_error = error
            state.kernels.remember()
        if near_ray := state.total >= next_ray_check and sums.follow_a_ray(NEAR):
            next_ray_check = state.total + state.total // 2 + _BLOCK
        yield Progress(
            count,
            errors.objective,
            residuals,
            promising=error <= context.tolerance or near_ray,
            least_block=1 if gram else _BLOCK,  # a factored step costs more than a check
            point=partial(state.point, state.total, near_ray),
        )
        if math.isinf(error):
            return
        if state.total == state.next_check:  # only now, because `point` needed the rays
            state.steer(sums)


class _Halpern:
    def __init__(self, problem: LinearProgram, gram: bool, context: Context) -> None:
        self._offset, self._checkpoint = problem.offset, context.checkpoint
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
        self.kernels = (
            FactoredKernels(scaled, context) if gram else fused_kernels(scaled, context.backend)
        )
        self._step_size = _SAFE_STEP / scaled.norm
        self._weight, self._rule = PrimalWeight(), RestartRule()
        self.total, self.next_check, self._since_restart = 0, _BLOCK, 0
        self._slice = max(1, _SLICE // (problem.A.nnz + 4 * sum(problem.A.shape)))

    def point(self, total: int, sharpen: bool) -> LpPoint:
        """The point after `total` steps. If later steps have overwritten it, the best point."""
        if total != self.total:
            return self._scaling.unscale(self.kernels.best())
        point = self.kernels.point()
        if sharpen:
            point = with_sharper_rays(self._scaling.problem, point, self._checkpoint)
        return self._scaling.unscale(point)

    def step(self, steps: int) -> Sums:
        size, weight = self._step_size, self._weight.value
        for done in range(0, steps, self._slice):
            if done:
                self._checkpoint()
            count = min(self._slice, steps - done)
            self.kernels.step(count, self._since_restart + done, size / weight, size * weight)
        self.total += steps
        self._since_restart += steps
        return self.kernels.measure()

    def errors(self, sums: Sums) -> Errors:
        unit = self._scaling.primal_unit * self._scaling.dual_unit
        return Errors(
            objective=unit * sums.primal_objective + self._offset,
            dual_objective=unit * sums.dual_objective + self._offset,
            primal=math.sqrt(sums.primal_error),
            dual=math.sqrt(sums.dual_error),
            scaled_primal=math.sqrt(sums.unit_primal_error) / (1 + math.sqrt(sums.unit_reached)),
            objective_error=unit * (abs(sums.priced_violation) + abs(sums.priced_unsupported)),
        )

    def steer(self, sums: Sums) -> None:
        if self._fixed_point_error(sums) == 0:  # its square is negative if ‖A‖ was underestimated
            self._step_size = max(_SAFE_STEP, 0.9 * self._step_size)
        if self._rule.due(self._fixed_point_error(sums), self._since_restart, self.total):
            self._weight.update(math.sqrt(sums.primal_distance), math.sqrt(sums.dual_distance))
            self._rule.begin(self._fixed_point_error(sums))
            self.kernels.restart()
            self._since_restart = 0
        # Checks cover the whole problem, so they thin out when the steps cover little of it.
        share = max(self.kernels.focus(), 1e-3)
        wanted = max(0.1 * self._since_restart, min(24 / share, 0.1 * self.total))
        self.next_check += _BLOCK * min(4, max(1, round(wanted / _BLOCK)))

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
    """‖A‖₂, or a little more. Scaling has left it at most 1."""
    if A.nnz < 100:
        return 1.0
    square = lipschitz_constant(
        lambda y: product(A, product(y, A)), A.shape[0], context, tolerance=0.02, on_host=True
    )
    return min(1.0, math.sqrt(square))


def iterate(problem: LinearProgram, params: HalpernParams, context: Context) -> Blocks:
    presolved = prepare(problem, context, params.presolve)
    return run_lp(problem, presolved, partial(steps, gram=params.gram), context)


def _examples() -> Iterator[tuple[Any, dict[str, Any]]]:
    for problem, _ in examples():
        yield problem, {}
        yield problem, {"gram": True}
    spokes = np.tile(np.eye(4), 200)  # wide, so that most columns come to rest
    yield LinearProgram.create(np.arange(800) ** 0.25, spokes, b=[1, 2, 3, 4]), {"presolve": False}


def _objection(problem: LinearProgram, params: HalpernParams) -> str | None:
    if params.gram and WeightedGram(problem.A).entries > 2e8:
        return "the Gram matrix would have over 2e8 entries; leave params.gram off"
    return None


def _memory(problem: LinearProgram) -> float:
    return float(80 * problem.A.nnz + 300 * sum(problem.A.shape))


VARIANT = Variant(iterate, _memory, _examples, _objection)
