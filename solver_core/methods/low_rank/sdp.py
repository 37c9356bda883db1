"""The rounds of `low_rank`: multipliers, penalty, rank, and the dual eigenvalue test."""

from functools import partial

import numpy as np
from pydantic import Field

from solver_core.arrays import Dense, norm
from solver_core.method import Blocks, Context, Progress, Variant, starting_at
from solver_core.methods.low_rank import factors
from solver_core.methods.low_rank.descent import PAIRS, Descent
from solver_core.methods.low_rank.lagrangian import Evaluation, Lagrangian
from solver_core.methods.low_rank.residuals import Residuals
from solver_core.options import Params
from solver_core.problems.sdp import SdpPoint, SemidefiniteProgram
from solver_core.problems.sdp.check import exact_misfit
from solver_core.problems.sdp.spectrum import negative_part
from solver_core.runs.sdp import examples
from solver_core.solution import worst

_ROUND_STEPS = 300
"""A round that takes longer is cut short, since a wrong penalty or rank is the likelier cause."""

_ESCAPE_STEPS = 40
"""Near a saddle point the gradient is small, so this many steps are taken regardless."""

_FIRST_AIM = 0.03
"""The relative gradient at which early rounds end. Their multipliers are rough in any case."""

_MOST_PENALTY_GROWTH = 1e12
"""Beyond this the cost is lost in the rounding of the penalty, and the rows may be infeasible."""

_IDLE_ROUNDS = 8
"""The run has stalled after this many rounds in a row that ran out of digits."""

_PESSIMISM = 10
"""trace(X)·|λ| bounds the objective's error, and as a rule overstates it more than this."""

_FADED = 1e-3
"""A column this much lighter than the next heavier one is taken to be on its way to zero."""

_SADDLE = 10
"""A negative eigenvalue this many times what the gradient explains calls for more columns."""


class LowRankParams(Params):
    rank: int | None = Field(
        default=None,
        ge=1,
        description="The columns of V at the start; they grow as needed. Unset, about 2 ln n, "
        "and more for very large n.",
    )


class LowRank:
    def __init__(
        self, problem: SemidefiniteProgram, params: LowRankParams, context: Context
    ) -> None:
        self._problem, self._context = problem, context
        self._rng = np.random.default_rng(context.seed)
        self._function = function = Lagrangian(problem, context.backend)
        self._has_multipliers = function.rows.size > 0 and not problem.least_squares
        affordable = (context.memory_limit - _fixed_bytes(problem)) / _bytes_a_column(problem)
        self._most_rank = int(max(1, min(factors.enough_rank(problem), affordable)))

        blocks, y = problem.start(context.warm_start)
        given = np.zeros(0) if blocks is None else factors.from_blocks(problem, blocks, self._rng)
        if warm := bool(given.any()):
            V = self._to_device(given)
        else:
            V = self._random(min(factors.first_rank(problem, params.rank), self._most_rank))
        if self._has_multipliers:
            function.y = self._to_device(y[function.rows] * function.row_units / function.cost_unit)
            function.penalty = problem.order**0.5 / (norm(V.T @ V) or 1.0)
        self._residuals = Residuals(problem, function, V, context.backend)
        self._first_penalty = self._tested_penalty = function.penalty
        self._most_cost = 1e14 * norm(V) ** 2
        self._last_infeasibility, self._idle, self._escaping = np.inf, 0, 0
        self._exact_misfit = -np.inf
        if problem.least_squares:
            self._exact_misfit = exact_misfit(problem, context.tolerance) / 2
        self._least_rank = 1
        self._goal = context.tolerance
        """The gradient at which the dual test is worth its cost."""
        self._aim = _FIRST_AIM if self._has_multipliers and not warm else self._goal
        """The gradient at which this round ends."""
        self._begin(V)

    def blocks(self) -> Blocks:
        yield starting_at(partial(self._point, self._descent.at))
        while not self._stalled():
            taken, passed = 0, False
            while taken < self._context.block_length() and not (passed or self._stalled()):
                taken, passed = taken + 1, self._step()
            at, stalled = self._descent.at, self._stalled()
            estimate = self._residuals.estimate(at)
            yield Progress(
                taken,
                estimate.objective,
                estimate.residuals,
                promising=passed or stalled,
                point=partial(self._point, at, with_rays=stalled),
                rank=(not passed, worst(estimate.residuals)),
            )

    def _step(self) -> bool:
        """Take a step, and end the round if it is time. True if the point is worth offering."""
        self._context.checkpoint()
        moved = self._descent.step()
        self._round_steps += 1
        self._escaping -= 1
        if self._function.cost_unit * self._descent.at.value <= self._exact_misfit:
            return True
        flat = self._escaping <= 0 and self._residuals.gradient(self._descent.at) <= self._aim
        minimised = flat or not moved
        if not minimised and self._round_steps < _ROUND_STEPS:
            return False
        self._idle = 0 if moved and self._aim > 1e-15 else self._idle + 1
        return self._end_round(minimised)

    def _end_round(self, minimised: bool) -> bool:
        """Choose what the next round does. True if the point is worth offering."""
        at = self._descent.at
        infeasibility, gradient = (
            self._residuals.estimate(at).infeasibility,
            self._residuals.gradient(at),
        )
        feasible = infeasibility <= self._context.tolerance
        V: Dense | None = at.V
        overdue = self._function.penalty > 100 * self._tested_penalty
        if overdue or not minimised or (feasible and (gradient <= self._goal or self._idle)):
            self._tested_penalty = self._function.penalty
            V = self._dual_test(gradient, feasible)
        if V is None and feasible:
            self._goal = self._aim = gradient / 3  # in case the checker asks for more
            self._round_steps = 0
            return True
        if self._has_multipliers:
            self._update_multipliers(infeasibility, gradient, minimised)
        elif minimised and V is at.V:
            self._aim = self._goal = min(self._goal, gradient / 2)
        if V is None or V is at.V:
            V = at.V if minimised else self._narrowed(at.V)
        self._begin(V)
        return False

    def _narrowed(self, V: Dense) -> Dense:
        """V without the columns that are fading away, which they do only slowly.

        The dual test brings back any that were needed, and no rank is tried twice.
        """
        weights, rotation = np.linalg.eigh(self._context.backend.to_host(V.T @ V))
        weights, rotation = weights[::-1], rotation[:, ::-1]
        for rank in range(self._least_rank, weights.size):
            if weights[rank] < _FADED * weights[rank - 1]:
                self._least_rank = rank + 1
                return V @ self._to_device(rotation[:, :rank])
        return V

    def _update_multipliers(self, infeasibility: float, gradient: float, minimised: bool) -> None:
        """A larger penalty speeds the multipliers and slows the rounds, so balance the two."""
        function, tolerance = self._function, self._context.tolerance
        lagging = infeasibility > max(tolerance, 0.5 * self._last_infeasibility)
        if lagging and (minimised or gradient < 0.1 * infeasibility):
            function.penalty *= 2
        elif not minimised and gradient > infeasibility:
            function.penalty /= 2
        function.y, self._last_infeasibility = self._descent.at.y, infeasibility
        self._aim = (
            self._goal if infeasibility <= tolerance else min(_FIRST_AIM, 0.3 * infeasibility)
        )

    def _dual_test(self, gradient: float, feasible: bool) -> Dense | None:
        """None if the test is passed; else the V to go on from, wider if this one is a saddle."""
        problem, at, context = self._problem, self._descent.at, self._context
        slack = problem.A.combination(-self._function.user_multipliers(at))
        slack = slack.plus(problem.sign * problem.C)
        allowed = context.tolerance * self._residuals.dual_scale
        negative = negative_part(slack, problem.layout, allowed, context.checkpoint, self._rng)
        possible_gain = -negative.lowest * norm(at.V) ** 2 / self._residuals.size(at)
        excess = max(negative.norm / allowed, possible_gain / (_PESSIMISM * context.tolerance))
        if excess <= 1:
            return None
        if not _SADDLE * gradient < possible_gain < np.inf:
            if feasible:
                self._goal = min(self._goal, gradient * max(0.1, 0.7 / excess))
            return at.V
        rank = at.V.shape[1]
        added = min((rank + 1) // 2, self._most_rank - rank)
        columns = factors.descent_columns(
            slack, negative.lowest, added if added > 0 else rank, self._rng, context.checkpoint
        )
        return self._escape(self._to_device(columns), widen=added > 0)

    def _escape(self, columns: Dense, widen: bool) -> Dense:
        """V with the best multiple of these columns beside it, or added to it."""
        at, xp = self._descent.at, self._context.backend.xp
        self._escaping, last = _ESCAPE_STEPS, None
        for power in range(1, 15):
            self._context.checkpoint()
            change = (norm(at.V) or 1.0) / 3**power * columns
            trial = self._function.evaluate(xp.hstack([at.V, change]) if widen else at.V + change)
            if last is not None and last.value < min(trial.value, at.value):
                return last.V
            last = trial
        return trial.V

    def _stalled(self) -> bool:
        return (
            self._idle >= _IDLE_ROUNDS
            or self._function.penalty > _MOST_PENALTY_GROWTH * self._first_penalty
            or not abs(self._descent.at.cost) < self._most_cost
        )

    def _begin(self, V: Dense) -> None:
        function = self._function
        self._descent = Descent(function, function.evaluate(V), self._context.backend)
        self._round_steps = 0

    def _random(self, rank: int) -> Dense:
        """A random V of about the size that the rows ask for."""
        function = self._function
        V = self._to_device(self._rng.standard_normal((self._problem.order, rank)) / np.sqrt(rank))
        demand = norm(np.maximum(np.maximum(function.lower, -function.upper), 0.0))
        if demand > 0 and (supply := norm(function.activity(V))) > 0:
            V *= (demand / supply) ** 0.5
        function.normalisation.normalise(V)
        return V

    def _point(self, at: Evaluation, with_rays: bool = False) -> SdpPoint:
        """When the run has stalled, what has grown without end may be a ray."""
        blocks = factors.to_blocks(self._problem, self._context.backend.to_host(at.V))
        y = self._function.user_multipliers(at)
        return SdpPoint(blocks, y, (blocks,) * with_rays, (y,) * with_rays)

    def _to_device(self, array: Dense) -> Dense:
        return self._context.backend.to_device(array)


def _bytes_a_column(problem: SemidefiniteProgram) -> float:
    rank_ones = int(np.count_nonzero(problem.A.weights))
    return 8.0 * ((PAIRS + 14) * problem.order + 3 * rank_ones)


def _fixed_bytes(problem: SemidefiniteProgram) -> float:
    return 240.0 * (problem.A.nonzeros + problem.A.count + problem.order) + 120.0 * problem.C.nnz


def memory(problem: SemidefiniteProgram) -> float:
    """At the usual first rank. Later ranks are held to the memory limit."""
    return _fixed_bytes(problem) + factors.first_rank(problem) * _bytes_a_column(problem)


VARIANT = Variant(lambda *arguments: LowRank(*arguments).blocks(), memory, examples)
