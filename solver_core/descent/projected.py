"""Projected Polak–Ribière conjugate gradients: the steps of `conjugate_gradient`.

The search for a ray of a box problem takes them too.
"""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Vector
from solver_core.backends import portable
from solver_core.descent.objective import Objective, curvature_along, images, pull_back

_RELEASE = 0.1  # how hard the bound variables must pull, against the free ones, to be let go
_FLAT = 1e-18  # the least curvature that a step's length assumes, against the metric's
_BACKTRACKS = 80  # enough to come back from a step as long as `_FLAT` allows


class Domain(NamedTuple):
    """The nonsmooth part of a box or simplex problem, and the metric that steps are taken in."""

    lower: Vector
    upper: Vector
    l1: float
    metric: Vector
    simplex: bool = False


class Memory(NamedTuple):
    """The last step of a conjugate gradient iteration."""

    direction: Vector
    subgradient: Vector
    size: float
    """The squared norm of the gradient, in the inverse metric."""


def no_memory(x: Vector) -> Memory:
    return Memory(np.zeros_like(x), np.zeros_like(x), 1.0)


@portable
def conjugate(memory: Memory, subgradient: Vector, scaled: Vector, kept: Vector) -> Memory:
    """Polak and Ribière's direction, with the share `kept` of each entry of the last one."""
    size = float(scaled @ subgradient)
    weight = max(0.0, (size - float(scaled @ memory.subgradient)) / (memory.size + 1e-300))
    direction = weight * kept * memory.direction - scaled
    return Memory(
        direction if direction @ subgradient < -0.1 * size else -scaled, subgradient, size
    )


@portable
def search(
    f: Objective,
    x: Vector,
    memory: Memory,
    bounds: tuple[Vector, Vector],
    wanted: Vector,
) -> tuple[Vector, Vector]:
    """The next point on the path clip(x + t·direction), and the change in the `wanted` gradient.

    t starts as the exact minimiser along the direction and shrinks until the clipped step gains a
    tenth of what its directional derivative promises.
    """
    direction, subgradient, size = memory
    image, Qd = images(f, direction)
    curvature = curvature_along(f, direction, image, Qd)
    length = -float(subgradient @ direction) / max(curvature, _FLAT * size, 1e-300)
    for _ in range(_BACKTRACKS):
        trial = plus(x, length, direction)
        new = np.minimum(np.maximum(trial, bounds[0]), bounds[1])
        cut = plus(new, -1.0, trial)
        lost, moved, moved_Qd, scale = float(cut @ cut), image, Qd, length
        if lost > 0:
            move = plus(new, -1.0, x)
            # Correcting the products reads only the columns that were cut, but may cancel.
            kept, scale = length if lost < move @ move else 0.0, 1.0
            moved, moved_Qd = images(f, cut if kept else move)
            moved, moved_Qd = plus(moved, kept, image), plus(moved_Qd, kept, Qd)
            gain = -float(subgradient @ move)
            rise = curvature_along(f, move, moved, moved_Qd)
            if not (gain > 0 and rise <= 1.8 * gain):
                length *= 0.4
                continue
        return new, scale * pull_back(f, moved, moved_Qd, wanted)
    return x, np.zeros_like(x)


@portable
def plus(x: Vector, factor: float, y: Vector) -> Vector:
    """One compiled loop for all sums, since each distinct expression adds to a cold start."""
    return x + factor * y


@portable
def _steepest(domain: Domain, x: Vector, gradient: Vector) -> Vector:
    """The subgradient of least norm: zero where a bound or the ℓ₁ term holds a variable."""
    l1 = domain.l1
    up = np.minimum(gradient + l1 * (2.0 * (x >= 0) - 1), 0.0) * (x < domain.upper)
    subgradient: Vector = up + np.maximum(gradient + l1 * (2.0 * (x > 0) - 1), 0.0) * (
        x > domain.lower
    )
    return subgradient


@portable
def _free(domain: Domain, x: Vector) -> Vector:
    free: Vector = 1.0 * ((domain.lower < x) & (x < domain.upper) & ((x != 0) | (domain.l1 == 0)))
    return free


@portable
def conjugate_steps(
    f: Objective, domain: Domain, x: Vector, gradient: Vector, memory: Memory, steps: int
) -> tuple[Vector, Memory]:
    """Variables that are held at the start sit these steps out, and their columns are not read."""
    working = _free(domain, x) + np.abs(np.sign(_steepest(domain, x, gradient)))
    inverse_metric = np.sign(working) / domain.metric
    for _ in range(steps):
        subgradient, free = _steepest(domain, x, gradient), _free(domain, x)
        scaled = subgradient * inverse_metric
        inner = scaled * free
        if scaled @ subgradient <= (1 + _RELEASE) * (inner @ subgradient):
            scaled, subgradient = inner, subgradient * free
        memory = conjugate(memory, subgradient, scaled, free)
        if not memory.size > 0:
            break
        lower, upper = domain.lower, domain.upper
        if domain.l1:  # no variable passes through zero
            lower, upper = np.maximum(lower, -1e300 * (x <= 0)), np.minimum(upper, 1e300 * (x >= 0))
        x, change = search(f, x, memory, (lower, upper), working)
        gradient = gradient + change
    return x, memory
