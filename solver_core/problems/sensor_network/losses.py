"""The losses, for the check and for the fit alike, and their use on a network of ranges.

With the residual r = fitted − measured, the weight w and the scale s, a measurement costs

    SQUARED   ½ w r²
    CAUCHY    ½ s² ln(1 + w r²/s²), which is the user's `robust` loss
    ROBUST    s² (√(1 + w r²/s²) − 1), the pseudo-Huber loss: convex, so the starts use it
    LOG       ½ w r², where a range has the residual r = ln(fitted / measured)

The two portable functions take arrays from NumPy code and single numbers from compiled code.
Numba's cache does not notice an edit to them, so run `make clean` after one.
"""

from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Dense, Indices, Vector
from solver_core.backends import portable

SQUARED, ROBUST, LOG, CAUCHY = range(4)
TINY = 1e-12
"""This stands in for zero in a divisor. Lengths are near 1, as their unit is the median range."""


class ErrorModel(NamedTuple):
    """How ranges err: the loss, the robust loss's scale s, and the offset that they all share."""

    loss: int = SQUARED
    scale: float = 1.0
    offset: float = 0.0


class Ranges(NamedTuple):
    """Ranges as the kernels take them. Those from `measured` on are only lower bounds."""

    ends: Indices
    distance: Vector
    weight: Vector
    measured: int


class Terms(NamedTuple):
    """Each range's part in the cost of a layout."""

    length: Vector
    direction: Dense
    """The unit vector from its second end to its first."""
    residual: Vector
    """√w·r, which has the same standard deviation for all ranges if the model holds."""
    cost: Vector
    derivative: Vector
    """The derivative of its cost by its length."""
    curvature: Vector
    """The Gauss–Newton estimate of the second derivative."""


@portable
def range_residual(length: Any, distance: Any, model: ErrorModel) -> tuple[Any, Any]:
    """Return the residual r of a range, and the derivative of r by the length."""
    reading = length + model.offset
    if model.loss == LOG:
        reading = np.maximum(reading, TINY)
        return np.log(reading / distance), 1 / reading
    return reading - distance, 1.0


@portable
def loss(square: Any, model: ErrorModel) -> tuple[Any, Any]:
    """Return the cost of w·r², and the factor by which the loss discounts the weight there."""
    if model.loss == ROBUST:
        root = np.sqrt(1 + square / (model.scale * model.scale))
        return square / (1 + root), 1 / root  # s²(root − 1), without its cancellation
    if model.loss == CAUCHY:
        ratio = square / (model.scale * model.scale)
        return 0.5 * model.scale * model.scale * np.log1p(ratio), 1 / (1 + ratio)
    return 0.5 * square, 1.0


def range_terms(x: Dense, ranges: Ranges, model: ErrorModel) -> Terms:
    span = x.take(ranges.ends[:, 0], axis=0) - x.take(ranges.ends[:, 1], axis=0)
    length = np.sqrt(np.einsum("ij,ij->i", span, span))
    direction = span / np.maximum(length, TINY)[:, None]
    residual, rate = range_residual(length, ranges.distance, model)
    root = np.sqrt(ranges.weight)
    residual, rate = root * residual, root * rate
    cost, discount = loss(residual**2, model)
    return Terms(length, direction, residual, cost, discount * rate * residual, discount * rate**2)
