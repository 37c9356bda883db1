"""The last digits of feasibility, where x is so large that rounding in A x is all that is left."""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Vector, product
from solver_core.linalg.normal_equations import NormalEquations
from solver_core.problems.lp import LinearProgram

_ROUNDS = 30  # each rounds differently and costs only a solve, so many are tried for the best


def polish(lp: LinearProgram, x: Vector, checkpoint: Callable[[], None]) -> Vector:
    """Cancel the violations as they are computed from the user's own data, by least changes.

    The changes go to variables that have room. Those too large to register a fine change are held
    back, by turns less and more.
    """

    def violation(x: Vector) -> Vector:
        activity = product(lp.A, x)
        return np.asarray(activity - np.clip(activity, lp.row_lower, lp.row_upper))

    equations, best = NormalEquations(lp.A, checkpoint), np.clip(x, lp.lower, lp.upper)
    for restraint in (1e-6, 1e-10, 1e-4, 1e-10):
        x, activity, largest = best, lp.A @ best, np.abs(violation(best)).max(initial=0.0)
        room = np.minimum(np.minimum(x - lp.lower, lp.upper - x), 1e4 * largest)
        weights = np.where(np.spacing(np.abs(x)) < 0.01 * largest, 1.0, restraint) * room**2
        slack = np.minimum(activity - lp.row_lower, lp.row_upper - activity)
        shift = np.clip(slack, 0.0, 1e4 * largest) ** 2 + 1e-14 * (lp.A.power(2) @ weights) + 1e-60
        solve = equations.factor(weights, shift, pivot_floor=1e-16)
        for _ in range(_ROUNDS):
            checkpoint()
            x = np.clip(x - weights * (solve(violation(x)) @ lp.A), lp.lower, lp.upper)
            best = min(best, x, key=lambda point: float(np.linalg.norm(violation(point))))
    return best
