"""Kernels that find the columns and rows still in play, and copy them out and back."""

import numpy as np

from solver_core.arrays import Dense, Mask, Vector
from solver_core.backends.cpu import halpern_passes as part
from solver_core.backends.cpu import halpern_sums as whole
from solver_core.backends.cpu.matrix import Matrix, Unsigned
from solver_core.backends.cpu.tiles import Single
from solver_core.linalg.elimination import Long, Short
from solver_core.linalg.jit import kernel

Compressed = tuple[Short, Short, Single]


@kernel
def review(
    state: Dense, indptr: Unsigned, is_columns: bool, awake: Mask, wanted: Mask, margin: float
) -> tuple[int, int, int]:
    """Move the centre to ẑ, and mark the lines that could move before the next check.

    A line rests if z, ẑ and z⁰ all sit at its bound (a column) or at zero (a row), with more slack
    than `margin` times its product's recent swing. Returns the work of a step on the wanted lines,
    how many sleeping ones cannot wait, and how many should have moved already.
    """
    work = pressing = late = 0
    for line in range(awake.size):
        now, at = state[whole.PRODUCT, line], state[whole.PROPOSAL, line]
        lower, upper = state[whole.LOWER, line], state[whole.UPPER, line]
        swing = max(0.5 * state[whole.SWING, line], abs(now - state[whole.CENTRE_PRODUCT, line]))
        state[whole.SWING, line] = swing
        state[whole.CENTRE, line], state[whole.CENTRE_PRODUCT, line] = at, now
        if is_columns:
            cost = state[whole.COST, line] - now
            slack = max(cost if at == lower else 0.0, -cost if at == upper else 0.0)
        else:
            slack = min(now - lower, upper - now) if at == 0 else 0.0
        moving = (state[whole.VALUE, line] != at) | (state[whole.ANCHOR, line] != at)
        wanted[line] = moving | (slack <= margin * swing)
        work += wanted[line] * (4 + np.int64(indptr[line + 1] - indptr[line]))
        pressing += (not awake[line]) & (slack <= 0.2 * margin * swing)
        late += (not awake[line]) & (slack <= 0)
    return work, pressing, late


@kernel
def _single(value: float) -> np.float32:
    return np.float32(value if abs(value) > 1e-30 else 0.0)  # subnormal numbers are slow


@kernel
def copy_out(state: Dense, index: Long, is_columns: bool, offsets: Single) -> None:
    """Write the chosen lines as offsets from the centre."""
    for k in range(index.size):
        line = np.uint64(index[k])
        centre, product = state[whole.CENTRE, line], state[whole.CENTRE_PRODUCT, line]
        base = centre if is_columns else product
        offsets[part.LOWER, k] = _single(state[whole.LOWER, line] - base)
        offsets[part.UPPER, k] = _single(state[whole.UPPER, line] - base)
        offsets[part.BIAS, k] = _single(
            state[whole.COST, line] - (product if is_columns else centre)
        )
        offsets[part.VALUE, k] = _single(state[whole.VALUE, line] - centre)
        offsets[part.ANCHOR, k] = _single(state[whole.ANCHOR, line] - centre)


@kernel
def copy_back(state: Dense, index: Long, is_columns: bool, offsets: Single) -> None:
    """Read a block's results. What reached a bound, or zero, lands on it exactly."""
    for k in range(index.size):
        line, offset = np.uint64(index[k]), offsets[part.PROPOSAL, k]
        proposal = state[whole.CENTRE, line] + offset
        if is_columns:
            proposal = state[whole.LOWER, line] if offset == offsets[part.LOWER, k] else proposal
            proposal = state[whole.UPPER, line] if offset == offsets[part.UPPER, k] else proposal
        else:
            proposal = 0.0 if offset == offsets[part.BIAS, k] else proposal
            state[whole.PASSED, line] = state[whole.CENTRE_PRODUCT, line] + offsets[part.PASSED, k]
        state[whole.PROPOSAL, line], state[whole.MOVE, line] = proposal, offsets[part.MOVE, k]
        state[whole.VALUE, line] = proposal + (offsets[part.VALUE, k] - offset)


@kernel
def select(matrix: Matrix, rows: Long, place: Long, out: Compressed) -> None:
    """Write the given rows, on the columns whose `place` is not -1. `out` has room to spare."""
    indptr, indices, data = matrix.indptr, matrix.indices, matrix.data
    starts, columns, values = out
    count = np.uint64(0)
    for row in range(rows.size):
        for entry in range(indptr[rows[row]], indptr[rows[row] + 1]):
            column = place[indices[entry]]
            columns[count], values[count] = column, data[entry]
            count += np.uint64(column >= 0)
        starts[row + 1] = count


@kernel
def multiply_transposed(matrix: Matrix, x: Vector, out: Vector) -> None:
    """Add x @ matrix to `out`, passing over the zeros of x."""
    for row in range(x.size):
        weight = x[row]
        if weight != 0:
            for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
                out[matrix.indices[entry]] += weight * matrix.data[entry]
