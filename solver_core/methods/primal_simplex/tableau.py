"""The simplex method's pivots on a dense tableau. Importing this module loads Numba."""

import math
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Dense, Long, Vector
from solver_core.backends.cpu.jit import dense_kernel, kernel

RUNNING, OPTIMAL, INFEASIBLE, UNBOUNDED = range(4)

_ROUNDING = 1e-12  # of the terms of a sum: what some hundred pivots leave of a true zero
_LEAST_PIVOT = 1e-9  # of its column's largest entry; a smaller one would cost half the digits


class Tableau(NamedTuple):
    """`values[basic] = entries @ values[nonbasic]`. The variables are x and then the rows' values.

    A nonbasic variable rests on a bound, or at zero if it has not moved yet.
    """

    entries: Dense
    basic: Long
    nonbasic: Long
    lower: Vector
    upper: Vector
    costs: Vector
    values: Vector
    y: Vector
    """The rows' multipliers. While a bound is violated, they belong to the sum of violations."""
    edge: Vector
    """How the variables change as the entering one moves."""


@kernel
def pivots(tableau: Tableau, most: int) -> tuple[int, int]:
    """Take at most so many steps. Returns their number, and what the last basis shows."""
    steps = 0
    while True:
        violations, feasible = _update_values(tableau)
        column, sign = _steepest_edge(tableau, violations, feasible)
        if column < 0:
            return steps, OPTIMAL if feasible else INFEASIBLE
        if steps == most:
            return steps, RUNNING
        steps += 1
        row, blocking, bound = _ratio_test(tableau, violations, column, sign)
        if blocking < 0:
            return steps, UNBOUNDED
        tableau.values[blocking] = bound
        if row >= 0:
            _exchange(tableau, row, column)


@dense_kernel
def _update_values(tableau: Tableau) -> tuple[Vector, bool]:
    """For each basic variable, 1 if it is above its bounds and −1 if below; and whether none is."""
    entries, basic, nonbasic, lower, upper, _, values, _, _ = tableau
    resting, violations, feasible = np.zeros(nonbasic.size), np.zeros(basic.size), True
    for j in range(nonbasic.size):
        resting[j] = values[nonbasic[j]]
    for i in range(basic.size):
        value = terms = 0.0
        for j in range(nonbasic.size):
            value += entries[i, j] * resting[j]
            terms += abs(entries[i, j] * resting[j])
        nearest = min(max(value, lower[basic[i]]), upper[basic[i]])
        if abs(value - nearest) > _ROUNDING * terms:
            violations[i], feasible, nearest = 1.0 if value > nearest else -1.0, False, value
        values[basic[i]] = nearest
    return violations, feasible


@dense_kernel
def _steepest_edge(tableau: Tableau, violations: Vector, feasible: bool) -> tuple[int, float]:
    """The column along whose edge the objective falls fastest (Goldfarb and Reid), and which way.

    Until the point is feasible, the objective is the sum of the violations. The column is −1 if no
    edge lowers it.
    """
    entries, basic, nonbasic, lower, upper, costs, values, y, _ = tableau
    n = nonbasic.size
    rates, terms, squares = np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(basic.size):
        cost = costs[basic[i]] if feasible else violations[i]
        if basic[i] >= n:
            y[basic[i] - n] = -cost
        for j in range(n):
            rates[j] += cost * entries[i, j]
            terms[j] += abs(cost * entries[i, j])
            squares[j] += entries[i, j] * entries[i, j]
    column, sign, steepest = -1, 0.0, 0.0
    for j in range(n):
        own = nonbasic[j]
        rate = rates[j] + (costs[own] if feasible else 0.0)
        rate = rate if abs(rate) > _ROUNDING * terms[j] else 0.0
        if own >= n:
            y[own - n] = rate
        free_to_move = values[own] < upper[own] if rate < 0 else values[own] > lower[own]
        squared_slope = rate * rate / (1 + squares[j])
        if free_to_move and squared_slope > steepest:
            column, sign, steepest = j, 1.0 if rate < 0 else -1.0, squared_slope
    return column, sign


@kernel
def _ratio_test(
    tableau: Tableau, violations: Vector, column: int, sign: float
) -> tuple[int, int, float]:
    """The row of the variable that first meets a bound along the edge, that variable and the bound.

    The row is −1 for the entering variable itself, and both are if nothing stops the edge. Of those
    that tie but for rounding, the one with the largest pivot is taken (Harris).
    """
    entries, basic, nonbasic, lower, upper, _, values, _, edge = tableau
    for own in nonbasic:
        edge[own] = 0.0
    entering, largest = nonbasic[column], 0.0
    edge[entering] = sign
    for i in range(basic.size):
        edge[basic[i]], largest = sign * entries[i, column], max(largest, abs(entries[i, column]))
    far = upper[entering] if sign > 0 else lower[entering]
    bounds, ratios = np.zeros(basic.size), np.zeros(basic.size)
    reach = shortest = abs(far - values[entering])
    for i in range(basic.size):
        own, ratios[i] = basic[i], math.inf
        if abs(edge[own]) > _LEAST_PIVOT * largest and violations[i] * edge[own] <= 0:
            above = violations[i] > 0 if violations[i] != 0 else edge[own] > 0
            bounds[i] = upper[own] if above else lower[own]
            ratios[i] = (bounds[i] - values[own]) / edge[own]
            shortest = min(shortest, ratios[i])
    if not shortest < reach:
        return -1, entering if reach < math.inf else -1, far
    row, pivot = 0, 0.0
    for i in range(basic.size):
        if ratios[i] <= (1 + _ROUNDING) * shortest and abs(entries[i, column]) > pivot:
            row, pivot = i, abs(entries[i, column])
    return row, basic[row], bounds[row]


@kernel
def _exchange(tableau: Tableau, row: int, column: int) -> None:
    """Solve the row for the entering variable, and put that into the other rows (Gauss–Jordan)."""
    entries, basic, nonbasic = tableau.entries, tableau.basic, tableau.nonbasic
    solved, pivot = np.zeros(nonbasic.size), entries[row, column]
    for j in range(nonbasic.size):
        solved[j], entries[row, j] = (1.0 if j == column else -entries[row, j]) / pivot, 0.0
    entries[row, column] = 1.0
    for i in range(basic.size):
        multiple = entries[i, column]
        if multiple != 0:
            entries[i, column] = 0.0
            for j in range(nonbasic.size):
                new = entries[i, j] + multiple * solved[j]
                entries[i, j] = new if abs(new) > _ROUNDING * abs(entries[i, j]) else 0.0
    basic[row], nonbasic[column] = nonbasic[column], basic[row]
