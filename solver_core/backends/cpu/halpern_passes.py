"""The fused Numba passes of `halpern`; `solver_core.backends.halpern` states their formulas."""

from typing import NamedTuple

import numpy as np


from solver_core.arrays import Vector
from solver_core.backends.cpu.matrix import Matrix, Unsigned
from solver_core.linalg.jit import kernel

_CHUNK = 256  # products are taken a chunk at a time, so that the update after them is vectorised


class Side(NamedTuple):
    """The columns with their x, or the rows with their y."""

    matrix: Matrix
    """Aᵀ or A."""
    lower: Vector
    upper: Vector
    cost: Vector
    """c, for the columns."""
    value: Vector
    anchor: Vector
    proposal: Vector
    """x̂ or ŷ of a block's last step."""
    move: Vector
    """Δ of that step."""
    passed: Vector
    """What the column pass hands on and the row pass makes of it: x̄, or A x̄ of the last step."""


@kernel
def _multiply(matrix: Matrix, x: Vector, start: int, out: Vector) -> None:
    indptr, indices, data = matrix.indptr[start:], matrix.indices, matrix.data
    entry, one, two = np.uint64(indptr[0]), np.uint64(1), np.uint64(2)
    for line in range(out.size):
        end, even, odd = np.uint64(indptr[line + 1]), 0.0, 0.0
        while entry + one < end:
            even += data[entry] * x[indices[entry]]
            odd += data[entry + one] * x[indices[entry + one]]
            entry += two
        if entry < end:
            even += data[entry] * x[indices[entry]]
        entry, out[line] = end, even + odd


@kernel
def _column_pass(
    columns: Side, y: Vector, start: int, end: int, step: float, pull: float, last: bool
) -> None:
    for head in range(start, end, _CHUNK):
        part = slice(head, min(head + _CHUNK, end))
        x, reflected, anchor = columns.value[part], columns.passed[part], columns.anchor[part]
        cost, lower, upper = columns.cost[part], columns.lower[part], columns.upper[part]
        _multiply(columns.matrix, y, head, reflected)
        if last:
            proposals, moves = columns.proposal[part], columns.move[part]
            for j in range(x.size):
                proposals[j] = min(max(x[j] - step * (cost[j] - reflected[j]), lower[j]), upper[j])
                moves[j] = proposals[j] - x[j]
        for j in range(x.size):
            proposal = min(max(x[j] - step * (cost[j] - reflected[j]), lower[j]), upper[j])
            reflected[j] = 2 * proposal - x[j]
            x[j] = reflected[j] + pull * (anchor[j] - reflected[j])


@kernel
def _row_pass(
    rows: Side, reflected: Vector, start: int, end: int, step: float, pull: float, last: bool
) -> None:
    for head in range(start, end, _CHUNK):
        part = slice(head, min(head + _CHUNK, end))
        y, activity, anchor = rows.value[part], rows.passed[part], rows.anchor[part]
        lower, upper, inverse = rows.lower[part], rows.upper[part], 1 / step
        _multiply(rows.matrix, reflected, head, activity)
        if last:
            proposals, moves = rows.proposal[part], rows.move[part]
            for i in range(y.size):
                v = activity[i] - y[i] * inverse
                proposals[i] = step * (min(max(v, lower[i]), upper[i]) - v)
                moves[i] = proposals[i] - y[i]
        for i in range(y.size):
            v = activity[i] - y[i] * inverse
            mirror = 2 * step * (min(max(v, lower[i]), upper[i]) - v) - y[i]
            y[i] = mirror + pull * (anchor[i] - mirror)


@kernel
def steps(
    columns: Side, rows: Side, count: int, done: int, primal_step: float, dual_step: float
) -> None:
    start = np.int64(0)
    for k in range(count):
        pull, last = 1 / (done + k + 2), k == count - 1
        _column_pass(columns, rows.value, start, columns.value.size, primal_step, pull, last)
        _row_pass(rows, columns.passed, start, rows.value.size, dual_step, pull, last)


@kernel
def multiply(matrix: Matrix, x: Vector, out: Vector) -> None:
    _multiply(matrix, x, np.int64(0), out)


@kernel
def _term(multiplier: float, lower: float, upper: float) -> tuple[float, float]:
    """A multiplier's term in the dual objective, and its unsupported part."""
    bound = lower if multiplier > 0 else upper
    held = abs(bound) < np.inf
    return multiplier * (bound if held else 0.0), 0.0 if held else multiplier


@kernel
def _blocked(change: float, lower: float, upper: float) -> float:
    return change if abs(upper if change > 0 else lower) < np.inf else 0.0


@kernel
def column_sums(
    columns: Side, product: Vector, anchor_product: Vector, weights: Vector
) -> tuple[float, ...]:
    """The columns' share of each field of `Sums`, given Aᵀŷ and Aᵀy⁰."""
    _, lowers, uppers, cost, _, anchor, x, moves, _ = columns
    move = distance = objective = bound = error = 0.0
    primal_gain = primal_error = dual_gain = dual_error = 0.0
    for j in range(x.size):
        lower, upper, shift = lowers[j], uppers[j], x[j] - anchor[j]
        term, loose = _term(cost[j] - product[j], lower, upper)
        ray_term, ray_loose = _term(anchor_product[j] - product[j], lower, upper)
        move += moves[j] ** 2
        distance += shift**2
        objective += cost[j] * x[j]
        bound += term
        error += (weights[j] * loose) ** 2
        primal_gain -= cost[j] * shift
        primal_error += _blocked(shift, lower, upper) ** 2
        dual_gain += ray_term
        dual_error += ray_loose**2
    return (
        move, 0.0, 0.0, distance, 0.0, objective, bound, 0.0, 0.0, 0.0, error,
        primal_gain, primal_error, dual_gain, dual_error,
    )  # fmt: skip


@kernel
def row_sums(
    rows: Side,
    product: Vector,
    anchor_product: Vector,
    weights: Vector,
    unit_weights: Vector,
    bound_sizes: Vector,
) -> tuple[float, ...]:
    """The rows' share of each field of `Sums`, given A x̂ and A x⁰."""
    _, lowers, uppers, _, _, anchor, y, moves, passed = rows
    move = coupling = distance = bound = error = unit_error = reached = 0.0
    primal_error = dual_gain = dual_error = 0.0
    for i in range(y.size):
        lower, upper, shift = lowers[i], uppers[i], y[i] - anchor[i]
        nearest = min(max(product[i], lower), upper)
        ray_term, ray_loose = _term(shift, lower, upper)
        move += moves[i] ** 2
        coupling += moves[i] * (passed[i] - product[i])
        distance += shift**2
        bound += _term(y[i], lower, upper)[0]
        error += (weights[i] * (product[i] - nearest)) ** 2
        unit_error += (unit_weights[i] * (product[i] - nearest)) ** 2
        reached += (unit_weights[i] * min(abs(nearest), bound_sizes[i])) ** 2
        primal_error += _blocked(product[i] - anchor_product[i], lower, upper) ** 2
        dual_gain += ray_term
        dual_error += ray_loose**2
    return (
        0.0, move, coupling, 0.0, distance, 0.0, bound, error, unit_error, reached, 0.0,
        0.0, primal_error, dual_gain, dual_error,
    )  # fmt: skip
