"""The potential function φ = ρ·ln(f − δ) + B that Ye's methods and Skajaa's lower.

δ is a lower bound on f. Ye §2 and Skajaa take it to be 0 and assume that this is the minimum.
Otherwise they would stall short of a minimiser, so here δ rises whenever a dual point proves more.

The logarithm is concave, so any step that lowers f + μB with μ = (f − δ)/ρ lowers φ too.
"""

import math
from typing import Any

import numpy as np
from pydantic import Field

from solver_core.arrays import Dense, Vector
from solver_core.descent.log_barrier import BoundsBarrier
from solver_core.descent.model import Model, Point, Stepper
from solver_core.options import LpParams, PaperParams
from solver_core.problems.box import BoxProblem

TINY = 1e-100
"""The least gap f − δ, so that its logarithm and its reciprocal exist."""

_CANCELLED = 1e-8  # updates that have brought f down by this have lost half of its digits


class PotentialParams(PaperParams, LpParams):
    rescale: bool = Field(
        default=True,
        description="Let the practical step on a linear program restart in new units, which "
        "factors the Gram matrix again. If false, it is factored once.",
    )


class PotentialStepper(Stepper):
    practical_weight = 2.0
    """ρ/n. The printed ρ is the least that the proofs allow, and this one aims at a lower gap."""

    def __init__(self, model: Model, params: Any, start: Point) -> None:
        super().__init__(model, params, start)
        count, theory = max(model.barriers, 1), params.step == "theory"
        self.weight = count + math.sqrt(count) if theory else self.practical_weight * count
        """ρ."""
        self.gap = start.value - model.floor
        """f − δ. It is updated for itself, since f and δ may agree in most of their digits."""
        if not (model.floor_is_minimum or (theory and math.isfinite(self.gap))):
            self.gap = min(self.gap, tangent_gap(model, start))
        self.gap, self._measured = max(self.gap, TINY), start.value

    @property
    def mu(self) -> float:
        return self.gap / self.weight

    def potential(self, at: Point) -> float:
        return self.weight * math.log(self.gap) + self.model.barrier(at.x).value

    def follow(self, before: Point, after: Point) -> Point:
        """Keep δ as it is while x moves. Since f is quadratic, the trapezium rule is exact."""
        if self.model.floor_is_minimum and self.gap <= before.value:
            self.gap = max(after.value, TINY)
        else:
            rise = float((after.x - before.x) @ (after.gradient + before.gradient)) / 2
            self.gap = max(self.gap + rise, TINY)
        return after

    def raise_bound(self, at: Point, rise: float) -> None:
        """After a practical step that changed f by `rise`, take the best δ at hand."""
        gap = at.value - self.model.floor
        if not self.model.floor_is_minimum:
            gap = min(gap, tangent_gap(self.model, at))
            if self.gap + rise > 0:  # otherwise x has left the box in which δ was a bound
                gap = min(gap, self.gap + rise)
        self.gap = max(gap, 1e-6 * self.gap, TINY)  # rounding must not switch the barrier off

    def remeasured(self, at: Point) -> Point:
        """The point, evaluated afresh if its updated value has all but cancelled."""
        if at.value - self.model.floor < _CANCELLED * (self._measured - self.model.floor):
            at = self.model.evaluate(at.x)
            self._measured = at.value
        return at


def tangent_gap(model: Model, at: Point, distances: Dense | None = None) -> float:
    """How far f's tangent plane falls within the set, which bounds f − min f (Ye §1, (4))."""
    if model.summed is not None:
        return float(at.x @ (at.gradient - at.gradient.min()))
    below, above = model.distances(at.x) if distances is None else distances
    return float(np.maximum(at.gradient * below, -at.gradient * above).sum())


def needs_finite_box(problem: BoxProblem, params: PotentialParams) -> str | None:
    if params.step == "theory" and not np.isfinite(problem.upper - problem.lower).all():
        return "the theory step needs a finite lower and upper bound on every variable"
    return None


class YeStepper(PotentialStepper):
    """What the printed primal and primal-dual methods share."""

    def __init__(self, model: Model, params: Any, start: Point) -> None:
        super().__init__(model, params, start)
        # §3.4 has the unit cube, so each variable is measured in the width of its box.
        widths = model.bounds[-1] - model.bounds[0] if model.summed is None else 1.0
        self.lipschitz = model.lipschitz(start.x.size, widths)
        """γ."""

    def projected_gradient(self, at: Point) -> tuple[BoundsBarrier, Vector, float]:
        """Xp and ‖p‖, where p = X(∇φ − λe) with the λ for which Xp keeps the sum (Ye (8), (9))."""
        barrier = self.model.bounds_barrier(at.x)
        gradient = at.gradient / self.mu + barrier.gradient
        if (summed := self.model.summed) is not None:
            held = barrier.squares * summed
            gradient = gradient - float(held @ gradient) / float(held.sum()) * summed
        direction = barrier.squares * gradient
        return barrier, direction, float(direction @ gradient) ** 0.5

    def dual_point(self, barrier: BoundsBarrier, direction: Vector) -> tuple[Dense, float]:
        """The slacks s = ∇f − λe = μX⁻¹(e + p), positive if ‖p‖ < 1, and their gap x·s."""
        shares = (1 + direction * barrier.reciprocals) * self.model.is_bound
        return self.mu * np.abs(barrier.reciprocals) * shares, self.mu * float(shares.sum())
