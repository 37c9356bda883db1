"""The checker's `measure` as one compiled pass, for use after every step. It loads Numba."""

import math

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.backends.cpu.matrix import Matrix
from solver_core.forms.lp.scaling import Scaling
from solver_core.problems.lp import LinearProgram
from solver_core.problems.lp.check import Errors


class ErrorMeter:
    """Measures points of the scaled problem in the units of `lp`, which is a minimisation."""

    def __init__(self, lp: LinearProgram, scaling: Scaling) -> None:
        self._A, self._offset = Matrix.of(lp.A), lp.offset
        x_units, y_units = scaling.columns * scaling.primal_unit, scaling.rows * scaling.dual_unit
        self._columns = np.array([x_units, lp.lower, lp.upper, lp.c])
        self._rows = np.array(
            [y_units, lp.row_lower, lp.row_upper, lp.row_bound_sizes, lp.row_norms]
        )

    def measure(self, x: Vector, y: Vector, tau: float) -> Errors:
        """Of the point (x, y)/τ."""
        return Errors(*_errors(self._A, self._columns, self._rows, self._offset, x, y, tau))


@kernel
def _errors(
    A: Matrix, columns: Dense, rows: Dense, offset: float, x: Vector, y: Vector, tau: float
) -> tuple[float, float, float, float, float, float]:
    indptr, indices, data = A
    clipped, costs = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
    objective = dual_objective = primal = dual = scaled = reached = of_rows = of_columns = 0.0
    for j in range(clipped.size):
        value = x[j] / tau * columns[0, j]
        clipped[j] = min(max(value if math.isfinite(value) else 0.0, columns[1, j]), columns[2, j])
    for i in range(y.size):
        multiplier, lower, upper = y[i] / tau * rows[0, i], rows[1, i], rows[2, i]
        bound, activity = lower if multiplier > 0 else upper, 0.0
        if not (math.isfinite(multiplier) and math.isfinite(bound)):
            multiplier = bound = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            activity += data[entry] * clipped[indices[entry]]
            costs[indices[entry]] += data[entry] * multiplier
        nearest = min(max(activity, lower), upper)
        dual_objective += multiplier * bound
        primal += (activity - nearest) ** 2
        scaled += ((activity - nearest) / rows[4, i]) ** 2
        reached += (min(rows[3, i], abs(nearest)) / rows[4, i]) ** 2
        of_rows += multiplier * (activity - nearest)
    for j in range(clipped.size):
        reduced_cost = columns[3, j] - costs[j]
        objective += columns[3, j] * clipped[j]
        bound = columns[1, j] if reduced_cost > 0 else columns[2, j]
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
