"""An elementary algorithm at work on a feasibility problem."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from solver_core.arrays import Vector
from solver_core.cones import Block
from solver_core.method import Context, Progress, Variant
from solver_core.methods.elementary import steps
from solver_core.methods.elementary.system import Scaled
from solver_core.options import PaperParams
from solver_core.problems.feasibility import LOOSEST_PROOF, FeasibilityPoint, FeasibilityProblem

_EXACT = 1e-12  # an imbalance that needs no second look
_NOISE_LEVELS = (1e-2, 1e-4, 1e-6, 1e-9, 1e-12)
_STEPS_BETWEEN_RESCALINGS = 100  # at first, beyond those that one factorisation is worth
_MOST_STRETCH = 30.0


class Elementary:
    state: steps.State

    def __init__(
        self,
        problem: FeasibilityProblem,
        rule: int,
        params: PaperParams,
        context: Context,
        rescale: bool = False,
    ) -> None:
        self._problem, self._rule, self._context = problem, rule, context
        self._theory = params.step == "theory"
        self._scaled = scaled = Scaled(problem, params, context)
        self._steps, self._interval, self._next_rescaling = 0, math.inf, math.inf
        if rescale and scaled.gram and not self._theory:
            self._interval = self._next_rescaling = _STEPS_BETWEEN_RESCALINGS + scaled.gram.cost
        self._first_proof: int | None = None

        start = problem.start(context.warm_start)
        self._point = self._best = start
        self._best_imbalance = math.inf
        self._solved = context.warm_start is not None and problem.is_interior(start.y)
        x = problem.cone.project(start.x / (scaled.columns * scaled.metric))
        # The smooth perceptron's centre is fixed by its prox function.
        self._begin(x if x.any() and rule != steps.SMOOTH else problem.cone.identity())

    def advance(self, count: int) -> Progress:
        if self._solved:
            return Progress(0, None, {"dual": 0.0}, promising=True, stalled=True)
        if self._steps >= self._next_rescaling:
            self._rescale()
        count = math.ceil(min(count, 16 + self._steps // 2, self._next_rescaling - self._steps))
        iterate = self._context.backend.compile(steps.iterate)
        self.state, taken, found = iterate(self.system, self.state, count, self._rule)
        self._steps += taken
        y = self._context.backend.to_host(self.state.y) * self._scaled.rows
        x, imbalance = self._certificate()
        self._point = FeasibilityPoint(y, x)
        if imbalance <= self._best_imbalance:
            self._best, self._best_imbalance = self._point, imbalance
        if found and self._problem.is_interior(y):
            self._best = self._point
            return Progress(taken, None, {"dual": 0.0}, promising=True, stalled=True)
        residuals = {"primal": imbalance, "dual": max(0.0, -self._problem.clearance(y))}
        # Once Ax is zero to rounding, x proves all that it ever will.
        stalled = taken == 0 or not self._length() > 1e-20 or self._proof_stands()
        return Progress(taken, None, residuals, stalled=stalled)

    def point(self) -> FeasibilityPoint:
        return self._point

    def best(self) -> FeasibilityPoint:
        return self._best

    def _begin(self, x: Vector) -> None:
        backend = self._context.backend
        self.system = self._scaled.system(self._rule)
        trace = float(x @ (self._problem.cone.identity() * self._scaled.metric))
        point = steps.image(self.system, backend.to_device(x / trace))
        y = np.zeros_like(point.y) if self._rule < steps.VON_NEUMANN else point.y
        self.state = steps.State(point, y, y, point.x)

    def _length(self) -> float:
        """‖Ax‖, as the method measures it."""
        return math.sqrt(abs(float(self.state.point.product @ self.state.point.y)))

    def _certificate(self) -> tuple[Vector, float]:
        """x in the user's units, without as much of its noise as balances the rows best."""
        problem, scaled = self._problem, self._scaled
        x = scaled.unstretch(self._context.backend.to_host(self.state.point.x))
        x, units = x / x.max(), scaled.columns * scaled.metric
        candidates = [x * units, *(problem.cone.drop(x, level) * units for level in _NOISE_LEVELS)]
        return min(((c, problem.imbalance(c)) for c in candidates), key=lambda pair: pair[1])

    def _proof_stands(self) -> bool:
        """A thin feasible cone looks empty for a while, so the practical step looks on for a y
        until the proof is exact or it has worked twice as long again."""
        if self._best_imbalance > min(self._context.tolerance, LOOSEST_PROOF):
            return False
        if self._theory or self._best_imbalance <= _EXACT:
            return True
        self._first_proof = self._first_proof or self._steps
        return self._steps >= 3 * self._first_proof + 10 * _STEPS_BETWEEN_RESCALINGS

    def _rescale(self) -> None:
        """Stretch the cone where x rests: there Aᵀy can only be small, if it is interior."""
        x, identity = (
            self._context.backend.to_host(self.state.point.x),
            self._problem.cone.identity(),
        )
        target = identity + x / max(self._length(), float(x.max()) / _MOST_STRETCH)
        self._interval *= 1.1
        self._next_rescaling = self._steps + self._interval
        if self._scaled.stretch(target / target.max()):
            self._begin(identity)
        else:
            self._next_rescaling = math.inf


def variant(start: Callable[[FeasibilityProblem, Any, Context], Elementary]) -> Variant:
    blocks = [Block("nonneg", 1), Block("soc", 2), Block("psd", 2)]
    example = FeasibilityProblem.create([[1, 2, 1, 1, 0, 0, 1], [-3, 1, 0, 0, 1, 1, 0]], blocks)
    return Variant(
        start,
        lambda problem: 120.0 * problem.size + 300.0 * problem.A.shape[1],
        lambda: iter([(example, {})]),
    )
