"""The checker's `measure` as one compiled pass, for use after every step. It loads Numba."""

import math

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.backends.cpu.matrix import Matrix
from solver_core.problems.lp import LinearProgram
from solver_core.problems.lp.check import Errors


class ErrorMeter:
    """For a minimisation."""

    def __init__(self, lp: LinearProgram) -> None:
        self._A, self._offset = Matrix.of(lp.A), lp.offset
        self._columns = np.array([lp.lower, lp.upper, lp.c])
        self._rows = np.array([lp.row_lower, lp.row_upper, lp.row_bound_sizes, lp.row_norms])

    def measure(self, x: Vector, y: Vector) -> Errors:
        return Errors(*_errors(self._A, self._columns, self._rows, self._offset, x, y))


@kernel
def _errors(
    A: Matrix, columns: Dense, rows: Dense, offset: float, x: Vector, y: Vector
) -> tuple[float, float, float, float, float, float]:
    indptr, indices, data = A
    lower, upper, c = columns[0], columns[1], columns[2]
    row_lower, row_upper, sizes, norms = rows[0], rows[1], rows[2], rows[3]
    clipped, costs = np.zeros(c.size), np.zeros(c.size)
    objective = dual_objective = primal = dual = scaled = reached = of_rows = of_columns = 0.0
    for j in range(clipped.size):
        clipped[j] = min(max(x[j] if math.isfinite(x[j]) else 0.0, lower[j]), upper[j])
    for i in range(y.size):
        multiplier, bound, activity = y[i], row_lower[i] if y[i] > 0 else row_upper[i], 0.0
        if not (math.isfinite(multiplier) and math.isfinite(bound)):
            multiplier = bound = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            activity += data[entry] * clipped[indices[entry]]
            costs[indices[entry]] += data[entry] * multiplier
        nearest = min(max(activity, row_lower[i]), row_upper[i])
        dual_objective += multiplier * bound
        primal += (activity - nearest) ** 2
        scaled += ((activity - nearest) / norms[i]) ** 2
        reached += (min(sizes[i], abs(nearest)) / norms[i]) ** 2
        of_rows += multiplier * (activity - nearest)
    for j in range(clipped.size):
        reduced_cost = c[j] - costs[j]
        objective += c[j] * clipped[j]
        bound = lower[j] if reduced_cost > 0 else upper[j]
        if math.isfinite(bound):
            dual_objective += reduced_cost * bound
        else:
            dual += reduced_cost**2
            of_columns += clipped[j] * reduced_cost
    return (
        objective + offset,
        dual_objective + offset,
        math.sqrt(primal),
        math.sqrt(dual),
        math.sqrt(scaled) / (1 + math.sqrt(reached)),
        abs(of_rows) + abs(of_columns),
    )
