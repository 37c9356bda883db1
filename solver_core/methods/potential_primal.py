"""Primal potential reduction (Ye §2 and §3.4): it lowers φ = ρ·ln(f(x) − δ) − Σ ln xⱼ.

The printed method has ρ = n + √n and δ = 0. Upper bounds get a barrier of their own.
"""

from solver_core.arrays import Vector
from solver_core.descent.interior import InteriorStepper
from solver_core.descent.model import Point, by_step
from solver_core.descent.potential import (
    PotentialParams,
    PotentialStepper,
    YeStepper,
    needs_finite_box,
)
from solver_core.descent.variants import potential_variants
from solver_core.method import Method


def step(
    x: Vector, Xp: Vector, p_norm: float, gap: float, weight: float, lipschitz: float
) -> Vector:
    """The gradient projection of §2.2. `gap` is f − δ, `weight` is ρ and `lipschitz` is γ."""
    radius = 1 / (2 + weight * lipschitz / gap)  # β = 1/(2 + ργ/f)
    return x - radius / p_norm * Xp  # d = −β·Xp/‖p‖


class Printed(YeStepper):
    def step(self, at: Point) -> Point:
        barrier, Xp, p_norm = self.projected_gradient(at)
        # If δ is the minimum then ‖p‖ ≥ 1 (Lemma 2). So a shorter p proves a higher bound.
        if p_norm < 1 and not self.model.floor_is_minimum:
            self.gap = self.dual_point(barrier, Xp)[1]
            return at
        x = step(at.x, Xp, p_norm, self.gap, self.weight, self.lipschitz)
        return self.follow(at, self.model.evaluate(x))


class Practical(PotentialStepper, InteriorStepper):
    """The separable step of §4, with momentum and a line search on φ.

    The printed step gives every variable the same radius, which the one that is farthest from its
    bound dictates. The separable step gives each its own. After every step, δ rises to the lowest
    point of the tangent plane, if that is higher.
    """

    products = 1

    def step(self, at: Point) -> Point:
        barrier, slack = self.model.barrier(at.x), self.slack(at, self.mu)
        curvature = barrier.primal_dual_hessian(slack, self.mu)
        move = self.descend(at, barrier, slack, self.mu, curvature)
        at = self.remeasured(move.point)
        self.raise_bound(at, move.rise)
        return at


METHOD = Method(
    summary="Ye's primal potential reduction: scaled gradient steps through the interior.",
    variants=potential_variants(by_step(Printed, Practical), needs_finite_box, simplex=True),
    params=PotentialParams,
)
