"""Limited-memory BFGS: the product of the inverse Hessian estimate with a gradient.

This is the two-loop recursion (Nocedal and Wright, Algorithm 7.4) with each loop written as matrix
products, after Byrd, Nocedal and Schnabel. Let the rows of S be the last steps, those of Y the
changes of the gradient, and R the triangle of SYᵀ in which the step is the older of the two. Then

    a = R⁻¹Sg,    r = H₀(g − Yᵀa),    Hg = r + SᵀR⁻ᵀ(diag(R)·a − Yr).

The caller applies its own first estimate H₀ between the two loops:

    rest, shares = first_loop(history, gradient)
    step = -second_loop(history, first_estimate(rest), shares)
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from solver_core.arrays import Dense, Vector
from solver_core.backends import portable


class History(NamedTuple):
    """A ring of pairs, updated in place. A slot is empty if its part of `inverse` is zero."""

    steps: Dense
    changes: Dense
    curvatures: Vector
    """The diagonal of R."""
    inverse: Dense
    """R⁻¹, by slot."""


def no_history(
    pairs: int, size: int, xp: ModuleType = np, dtype: DTypeLike = np.float64
) -> History:
    shapes = (pairs, size), (pairs, size), (pairs,), (pairs, pairs)
    return History(*(xp.zeros(shape, dtype) for shape in shapes))


@portable
def remember(history: History, count: int, step: Vector, change: Vector) -> None:
    """Store pair number `count` in place of the oldest. `step @ change` must be positive."""
    steps, changes, curvatures, inverse = history
    slot = count % curvatures.size
    steps[slot], changes[slot] = step, change
    products = steps @ change
    inverse[slot], inverse[:, slot] = 0.0, 0.0
    inverse[:, slot] = (inverse @ products) / -products[slot]
    inverse[slot, slot], curvatures[slot] = 1 / products[slot], products[slot]


@portable
def forget(history: History) -> None:
    history.inverse[:] = 0.0


@portable
def first_loop(history: History, gradient: Vector) -> tuple[Vector, Vector]:
    """The part of the gradient that the stored changes do not explain, and their shares a."""
    shares = history.inverse @ (history.steps @ gradient)
    return gradient - shares @ history.changes, shares


@portable
def second_loop(history: History, scaled_rest: Vector, shares: Vector) -> Vector:
    """Hg, from r."""
    weights = (history.curvatures * shares - history.changes @ scaled_rest) @ history.inverse
    product: Vector = scaled_rest + weights @ history.steps
    return product
