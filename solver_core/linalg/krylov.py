"""Preconditioned conjugate gradients, and the Newton solves that are refined by them."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Vector, norm

Operator = Callable[[Vector], Vector]

_PATIENCE = 6  # the residual is not monotone, so a few steps may pass without a gain


class Direction(NamedTuple):
    """A direction d and its products with the matrix M."""

    vector: Vector
    companion: Vector
    """Any other product with d that the caller wants to add up along with the solution."""
    image: Vector
    """Md."""
    curvature: float
    """d·Md."""


def conjugate_gradients(
    multiply: Callable[[Vector], Direction],
    precondition: Operator,
    residual: Vector,
    momentum: Direction | None = None,
    forcing: float = 0.0,
) -> Iterator[tuple[Vector, Vector]]:
    """Steps whose sum solves M d = residual. Each comes with the same multiple of its companion.

    `residual` is updated in place, and between steps the caller may overwrite it with a more exact
    value. The first step goes along `momentum`, if there is one. The steps end when the squared
    preconditioned residual has shrunk by `forcing`, or at a direction with no positive curvature.
    """
    last, first_size = None, 0.0
    while True:
        if momentum is not None and momentum.curvature > 0:
            last, momentum = momentum, None
        else:
            scaled = precondition(residual)
            size = float(scaled @ residual)
            first_size = max(first_size, size)
            if not size > forcing * first_size:
                return
            if last is not None:  # Hestenes and Stiefel's weight makes any two directions conjugate
                scaled = scaled - float(scaled @ last.image) / last.curvature * last.vector
            last = multiply(scaled)
            if not last.curvature > 0:
                return
        length = float(residual @ last.vector) / last.curvature
        residual -= length * last.image
        yield length * last.vector, length * last.companion


def least_change(
    A: Operator,
    lift: Callable[[Vector], tuple[Vector, float]],
    solve: Operator,
    x: Vector,
    target: Vector,
    accuracy: float,
    most_steps: int,
) -> tuple[Vector, Vector]:
    """The point x + WAᵀy at which A meets the target, and its y: one Newton solve.

    `lift` gives WAᵀy and y·AWAᵀy, and `solve` applies a factor of AWAᵀ. Near an optimum that factor
    loses its digits. It then only preconditions conjugate gradients, on residuals that are
    recomputed from x.
    """
    y = solve(target - A(x))
    return refined(A, lift, solve, (x + lift(y)[0], y), target, accuracy, most_steps)


def refined(
    A: Operator,
    lift: Callable[[Vector], tuple[Vector, float]],
    solve: Operator,
    start: tuple[Vector, Vector],
    target: Vector,
    accuracy: float,
    most_steps: int,
) -> tuple[Vector, Vector]:
    """`least_change`, from the x and y that one solve with the factor gave."""

    def multiply(y: Vector) -> Direction:
        change, curvature = lift(y)
        return Direction(y, change, A(change), curvature)

    x, y = best = start
    residual = target - A(x)
    least, idle = norm(residual), 0
    if not least > accuracy:
        return best
    for y_step, x_step in islice(conjugate_gradients(multiply, solve, residual), most_steps):
        x, y = x + x_step, y + y_step
        np.subtract(target, A(x), out=residual)
        size = norm(residual)
        idle = 0 if size < 0.7 * least else idle + 1
        if size < least:
            best, least = (x, y), size
        if size <= accuracy or idle >= _PATIENCE:
            break
    return best
