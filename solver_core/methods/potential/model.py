"""The problem as the steps see it: a convex quadratic, a domain, and the state of a descent."""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Vector
from solver_core.backends import LinearMap, portable

TINY = 1e-100


class Objective(NamedTuple):
    """f(z) = ½‖Az − b‖² + ½zᵀQz + c·z, or the distance to the self-dual subspace.

    If `factored`, the norm is that of (AAᵀ)⁻¹, which `inverse` applies. If `self_dual` is not
    empty, f(z) = ½‖Πz‖² with the projection Π of `self_dual.py`, whose diagonal part is Q.
    """

    A: LinearMap
    transpose: LinearMap
    inverse: LinearMap
    factored: bool
    b: Vector
    Q: LinearMap
    c: Vector
    self_dual: Vector
    """The unit vector w of Π."""
    swapped: Vector
    """w with its primal and dual halves exchanged."""


class Model(NamedTuple):
    objective: Objective
    lower: Vector
    upper: Vector
    simplex: Vector
    """1 on the entries whose sum is held, and 0 on the others."""
    curvature: Vector
    """About the diagonal of f's Hessian."""
    lipschitz: float
    """γ, the Hessian's largest eigenvalue."""
    barriers: float
    """How many bounds are finite."""
    weight: float
    """ρ."""
    floor: float
    """A lower bound on f that is known in advance, or −∞."""
    floor_is_minimum: bool


class State(NamedTuple):
    z: Vector
    gradient: Vector
    value: float
    gap: float
    """f(z) − δ."""
    move: Vector
    """The last step."""
    change: Vector
    """What it added to the gradient."""
    multiplier: float = 0.0
    """λ, the price of the sum on the simplex."""
    age: float = 0.0
    """Steps since the momentum began."""
    dual_barrier: float = 0.0
    """−Σ ln s of the printed primal-dual method."""


@portable
def plus(vector: Vector, factor: float, other: Vector) -> Vector:
    """Written once because each array expression is compiled on its own."""
    return vector + factor * other


@portable
def _misfit(f: Objective, z: Vector, affine: float) -> tuple[float, Vector]:
    """½‖Az − affine·b‖² and its gradient, which is Pz if the norm is factored and `affine` is 0."""
    residual = plus(f.A @ z, -affine, f.b)
    weighted = f.inverse @ residual if f.factored else residual
    return float(residual @ weighted) / 2, f.transpose @ weighted


@portable
def evaluate(f: Objective, z: Vector, affine: float) -> tuple[float, Vector]:
    """f and its gradient at z. With `affine` 0, b and c drop out, which leaves the Hessian."""
    curved = f.Q @ z
    if not f.self_dual.size:
        value, gradient = _misfit(f, z, affine)
        curved = plus(curved, affine, f.c)
        return value + float(z @ curved + affine * (z @ f.c)) / 2, plus(gradient, 1.0, curved)
    half = z.size // 2
    gradient = plus(
        plus(curved, float(f.swapped @ z), f.swapped), -float(f.self_dual @ z), f.self_dual
    )
    for start, sign in ((0, 1.0), (half, -1.0)):
        part = gradient[start : start + half - 1]
        part += sign * _misfit(f, z[start : start + half - 1], 0.0)[1]
    return float(gradient @ gradient) / 2, gradient


@portable
def tangent_fall(model: Model, z: Vector, gradient: Vector) -> float:
    """How far f's tangent plane at z falls within the domain, which bounds f(z) − min f (Ye §1).

    Where the domain is wider than z is large, the plane is followed only that far. The result is
    then an estimate, which sets the weight of the barrier and proves nothing.
    """
    if model.simplex[0]:
        return float(gradient @ z - gradient.min())
    far = 1.0 + float(np.abs(z).max())
    down, up = np.minimum(z - model.lower, far), np.minimum(model.upper - z, far)
    return float(np.maximum(gradient * down, -gradient * up).sum())


@portable
def narrowed(model: Model, z: Vector, gradient: Vector, value: float, gap: float) -> float:
    """f(z) − δ after a practical step, for the best δ at hand. `gap` is that of the last one."""
    found = value - model.floor
    if not model.floor_is_minimum:
        found = min(found, gap, tangent_fall(model, z, gradient))
    return max(found, 1e-6 * gap, TINY)  # rounding must not switch the barrier off
