"""The last digits of feasibility, where x is so large that rounding in A x is all that is left."""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Vector
from solver_core.linalg.gram import Gram
from solver_core.problems.lp import LinearProgram

_ROUNDS = 10


def polish(lp: LinearProgram, x: Vector, checkpoint: Callable[[], None]) -> Vector:
    """Cancel the violations as they are computed from the user's own data, by least changes.

    The changes go to variables that have room, and are small enough to register them.
    """

    def violation(x: Vector) -> Vector:
        activity = lp.A @ x
        return np.asarray(activity - np.clip(activity, lp.row_lower, lp.row_upper))

    x = np.clip(x, lp.lower, lp.upper)
    activity, scale = lp.A @ x, 1e4 * np.abs(violation(x)).max(initial=0.0)
    room = np.minimum(np.minimum(x - lp.lower, lp.upper - x), scale)
    weights = np.where(np.spacing(np.abs(x)) < 1e-8 * scale, 1.0, 1e-6) * room**2
    slack = np.clip(np.minimum(activity - lp.row_lower, lp.row_upper - activity), 0.0, scale)
    shift = slack**2 + 1e-14 * (lp.A.power(2) @ weights) + 1e-60
    solve = Gram(lp.A).factor(weights, shift, checkpoint, pivot_floor=1e-16)
    best = x
    for _ in range(_ROUNDS):
        x = np.clip(x - weights * (solve(violation(x)) @ lp.A), lp.lower, lp.upper)
        best = min(best, x, key=lambda point: float(np.linalg.norm(violation(point))))
    return best
