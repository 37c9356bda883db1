"""What two-sided bounds mean for multipliers and for directions."""

import numpy as np

from solver_core.arrays import Vector, finite, norm


def bound_sizes(lower: Vector, upper: Vector) -> Vector:
    """The size of the larger finite bound of each row: the `b` of the primal residual."""
    return np.maximum(np.abs(finite(lower)), np.abs(finite(upper)))


def supported(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """The multipliers that press on a finite bound: positive on a lower, negative on an upper."""
    return np.where(np.isfinite(np.where(multipliers > 0, lower, upper)), multipliers, 0.0)


def bound_terms(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """The terms of the dual objective: each supported multiplier times its bound."""
    return multipliers * finite(np.where(multipliers > 0, lower, upper))


def receding(direction: Vector, lower: Vector, upper: Vector) -> Vector:
    """The part of a direction that meets no finite bound."""
    return np.where(np.isfinite(np.where(direction > 0, upper, lower)), 0.0, direction)


def scaled_residual(violation: Vector, nearest: Vector, sizes: Vector, row_norms: Vector) -> float:
    """The primal residual once every row has size 1, so that no row in tiny units can hide.

    `nearest` is each row's value moved within its bounds. A bound counts for no more than that, so
    that a huge idle bound hides nothing either.
    """
    reached = np.minimum(sizes, np.abs(nearest))
    return norm(violation / row_norms) / (1 + norm(reached / row_norms))
