"""Primal-dual potential reduction (Ye §3 and §3.4). It lowers

    φ = ρ·ln(f(x) − δ) − Σ ln xⱼ − Σ ln sⱼ,

where the dual slacks s prove the lower bound δ. A primal step moves x, and a dual step replaces s
and δ. The printed method has ρ = n + √n.
"""

import math

import numpy as np

from solver_core.arrays import Dense, Vector, norm
from solver_core.descent.interior import InteriorStepper
from solver_core.descent.model import Model, Point, by_step
from solver_core.descent.potential import (
    TINY,
    PotentialParams,
    PotentialStepper,
    YeStepper,
    needs_finite_box,
    tangent_gap,
)
from solver_core.descent.variants import potential_variants
from solver_core.method import Method

CENTRALITY = 0.25
"""α of Lemma 4. A dual step is proved to lower the potential for any α below ½."""


def step(state: YeStepper, at: Point, threshold: float) -> tuple[Vector, Dense | None, float]:
    """Theorem 5, with the threshold α·√(n/(n + α²)). Gives x, any new s, and f − δ."""
    barrier, Xp, p_norm = state.projected_gradient(at)
    # Where the minimum is known, δ can rise no further than that.
    if p_norm >= threshold or (state.model.floor_is_minimum and state.gap <= at.value):
        radius = threshold / (2 + state.weight * state.lipschitz / state.gap)  # β
        return at.x - radius / p_norm * Xp, None, state.gap  # x ← X(e − β·p/‖p‖)
    return at.x, *state.dual_point(barrier, Xp)  # s ← ∇f − λe and δ ← f − x·s


class Printed(YeStepper):
    def __init__(self, model: Model, params: PotentialParams, start: Point) -> None:
        """Ye's (11): the first slacks are so large that they are nearly central."""
        super().__init__(model, params, start)
        self.threshold = CENTRALITY * (1 + CENTRALITY**2 / model.barriers) ** -0.5
        gradient, distances = start.gradient, np.abs(start.x - model.bounds)
        nearest = distances.min(axis=0)
        level = 2 * norm(gradient * np.minimum(nearest, 1.0)) / CENTRALITY + TINY
        if model.summed is None:
            self.slacks = level / nearest + np.maximum(np.stack([gradient, -gradient]), 0.0)
        else:
            self.slacks = (gradient + level / float(nearest.min())) * model.is_bound
        self.gap = float((self.slacks * np.where(model.is_bound, distances, 0.0)).sum())

    def step(self, at: Point) -> Point:
        x, slacks, gap = step(self, at, self.threshold)
        if slacks is None:
            return self.follow(at, self.model.evaluate(x))
        self.slacks, self.gap = slacks, max(gap, at.value) if self.model.floor_is_minimum else gap
        return at

    def potential(self, at: Point) -> float:
        return super().potential(at) + _dual_barrier(self.slacks)


class Practical(PotentialStepper, InteriorStepper):
    """Both steps at every turn, each as long as pays.

    The primal step has the conjugate-gradient correction that §3.3 advises and a line search on φ.
    It is scaled by S·X⁻¹. The dual step is the printed s ← ∇f − λe and δ ← f − x·s, but with the λ
    that lowers φ most. So it need not wait for a short p, and is taken whenever φ does fall.
    """

    products = 8
    """A round on a linear program is short, and has to hold a few dual steps."""
    practical_weight = 10.0
    """A dual step leaves a gap of about nμ, so each can divide it by about this."""

    def __init__(self, model: Model, params: PotentialParams, start: Point) -> None:
        super().__init__(model, params, start)
        count = model.barriers if model.summed is not None else 2 * start.x.size
        self.weight, self.gap = self.practical_weight * count, max(self.gap, TINY)
        self.slacks, self.gap = dual_step(model, start, self.mu)

    def step(self, at: Point) -> Point:
        barrier = self.model.bounds_barrier(at.x)
        slack = self.slack(at, self.mu)
        curvature = (self.slacks * np.abs(barrier.reciprocals)).sum(axis=0)
        curvature = np.maximum(curvature, barrier.primal_dual_hessian(slack, self.mu))
        move = self.descend(at, barrier, slack, self.mu, curvature)
        at, gap = self.remeasured(move.point), self.gap + move.rise

        slacks, new_gap = dual_step(self.model, at, max(gap, 1e-6 * self.gap) / self.weight)
        if gap > 0:  # otherwise x has left the box in which δ was a bound
            change = self.weight * math.log(new_gap / gap)
            if change + _dual_barrier(slacks) >= _dual_barrier(self.slacks):
                slacks, new_gap = self.slacks, gap
        self.slacks, self.gap = slacks, new_gap
        return at

    def potential(self, at: Point) -> float:
        return super().potential(at) + _dual_barrier(self.slacks)


def dual_step(model: Model, at: Point, mu: float) -> tuple[Dense, float]:
    """The slacks that fit ∇f(x) and minimise x·s − μ·Σ ln s, and their gap f − δ = x·s.

    Where a known lower bound on f is better than the tangent plane, it takes the plane's place.
    """
    gradient, gap = at.gradient, 0.0
    if not model.floor_is_minimum and at.value - model.floor < tangent_gap(model, at):
        gradient, gap = np.zeros_like(gradient), at.value - model.floor
    if model.summed is None:
        # §3.4: the slacks of the lower and the upper bound differ by ∇f. Their common part solves
        # a quadratic equation, here in a form that does not cancel.
        distances = model.distances(at.x)
        width = distances.sum(axis=0)
        spread = width * np.abs(gradient) / (2 * mu)
        common = mu / width * (1 + 1 / (spread + np.sqrt(spread * spread + 1)))
        slacks = common + np.maximum(np.stack([gradient, -gradient]), 0.0)
        return slacks, max(gap + float((slacks * distances).sum()), TINY)
    held = gradient[: model.barriers]
    slack = held - held.min() + mu
    while (total := mu * float((1 / slack).sum())) > 1.01:  # Newton's method on Σ μ/sⱼ = Σ xⱼ = 1
        slack = slack + (total - 1) * total / (mu * float((slack**-2.0).sum()))
    slacks = np.zeros_like(model.is_bound)
    slacks[0, : model.barriers] = slack
    gap += float(at.x @ slacks[0])
    return slacks, max(gap, at.value if model.floor_is_minimum else TINY, TINY)


def _dual_barrier(slacks: Dense) -> float:
    """−Σ ln s. A variable with no bound has no slack."""
    return -float(np.log(slacks + (slacks == 0)).sum())


METHOD = Method(
    summary="Ye's primal-dual potential reduction, with a conjugate-gradient correction.",
    variants=potential_variants(by_step(Printed, Practical), needs_finite_box, simplex=True),
    params=PotentialParams,
)
