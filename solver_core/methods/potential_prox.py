"""Proximal gradient on the potential (Skajaa §2.1; accelerated, §2.3).

The potential is split into g = ρ·ln(f − δ), which takes the gradient step, and h = −Σ ln xⱼ, which
takes the prox. The plain method is proved to lower it. The accelerated rate is Skajaa's conjecture.
"""

import numpy as np
from pydantic import Field

from solver_core.arrays import Dense, Vector
from solver_core.descent.model import Model, Point, by_step
from solver_core.descent.potential import PotentialParams, PotentialStepper, tangent_gap
from solver_core.descent.variants import potential_variants
from solver_core.method import Method
from solver_core.problems.box import BoxProblem


def step(y: Vector, gradient: Vector, mu: float, t: Vector | float, bounds: Dense) -> Vector:
    """(3) and (19): x ← prox(y − t·∇g(y)), where ∇g = ρ∇f/(f − δ) = ∇f/μ."""
    return prox(y - t / mu * gradient, t, bounds)


def prox(v: Vector, t: Vector | float, bounds: Dense) -> Vector:
    """(5): ½(v + √(v² + 4t)) for the bound 0, here in a form that does not cancel for v < 0."""
    half = (v - bounds) / 2
    push = t / (np.sqrt(half * half + t) + np.abs(half))
    x: Vector = np.maximum(v, bounds[0]) + push[0]
    if len(bounds) > 1:  # a variable with an upper bound instead is pushed down from that
        x = np.minimum(x, bounds[1]) - push[1]
    return x


class ProxParams(PotentialParams):
    accelerated: bool | None = Field(
        default=None,
        description="Add momentum. Unset, the practical step does and the theory step does not.",
    )


class Printed(PotentialStepper):
    """ρ = n + √n, and t = (f − δ)/(2ρλ), which is the longest step that Lemma 1 allows."""

    def __init__(self, model: Model, params: ProxParams, start: Point) -> None:
        super().__init__(model, params, start)
        asked = params.accelerated
        self._accelerated = params.step == "practical" if asked is None else asked
        self._before, self._age, self._step_size = start, 0, self._first_step_size(start.x.size)

    def _first_step_size(self, size: int) -> Vector | float:
        """t/μ. Skajaa's λ is half the Lipschitz constant, and he takes it to be at least 1."""
        return 1 / max(self.model.lipschitz(size), 2.0)

    def step(self, at: Point) -> Point:
        after = self.follow(at, self._prox_step(at))
        if not self.model.floor_is_minimum:  # δ rises if ∇f is a feasible dual slack
            distances = np.abs(after.x - self.model.bounds)
            self.gap = min(self.gap, tangent_gap(self.model, after, distances))
        return after

    def _prox_step(self, at: Point) -> Point:
        before, self._before, self._age = self._before, at, self._age + 1
        momentum = max(self._age - 2, 0) / (self._age + 1) if self._accelerated else 0.0
        self._y = at.x + momentum * (at.x - before.x)  # (18)
        gradient = at.gradient + momentum * (at.gradient - before.gradient)  # as f is quadratic
        x = step(self._y, gradient, self.mu, self.mu * self._step_size, self.model.bounds)
        return self.model.evaluate(self.model.inside(x))


class Practical(Printed):
    """Each variable's t follows its curvature, and the momentum restarts when it points uphill.

    After every step, δ rises to the lowest point of the tangent plane, if that is higher.
    """

    def _first_step_size(self, size: int) -> Vector | float:
        metric = 1.0 if self.model.metric is None else self.model.metric
        return 1 / (metric * self.model.lipschitz(size, metric**-0.5))

    def step(self, at: Point) -> Point:
        after = self._prox_step(at)
        if float((self._y - after.x) @ ((after.x - at.x) / self._step_size)) > 0:
            self._age = 0
        self.raise_bound(after, after.value - at.value)
        return after


def _objection(problem: BoxProblem, params: ProxParams) -> str | None:
    moving = problem.lower < problem.upper
    lower, upper = problem.lower[moving], problem.upper[moving]
    kinked = (lower < 0) & (upper > 0) & (np.isfinite(lower) | np.isfinite(upper))
    if np.isfinite(upper - lower).any() or (problem.l1 and kinked.any()):
        return "its barrier holds one bound for each variable, as in x ≥ 0"
    if params.step == "theory" and not problem.least_squares:
        return "the theory step needs f ≥ 0, which Q and c do not ensure"
    return None


METHOD = Method(
    summary="Skajaa's accelerated proximal gradient method on the potential function.",
    variants=potential_variants(by_step(Printed, Practical), _objection, simplex=False),
    params=ProxParams,
)
