"""The entries of A·diag(weights)·Aᵀ on a known pattern. Importing this module loads Numba."""

import numpy as np

from solver_core.arrays import Long, Short, Vector
from solver_core.backends.cpu.jit import kernel

Compressed = tuple[Short, Short, Vector]


@kernel
def fill(
    rows: Compressed,
    columns: Compressed,
    cursor: Short,
    weights: Vector,
    order: Long,
    out: Compressed,
) -> None:
    """Write the rows in `order`, but only the half of each that a factorisation will read.

    Each of the `columns` lists its entries in the order of elimination. Its `cursor` has passed the
    rows that were written before, and with them the other half.
    """
    sums = np.zeros(rows[0].size - 1)
    for row in order:
        for entry in range(rows[0][row], rows[0][row + 1]):
            column = np.uint32(rows[1][entry])
            weight = weights[column] * rows[2][entry]
            for other in range(np.uint32(cursor[column]), np.uint32(columns[0][column + 1])):
                sums[np.uint32(columns[1][other])] += weight * columns[2][other]
            cursor[column] += 1
        for place in range(np.uint32(out[0][row]), np.uint32(out[0][row + 1])):
            target = np.uint32(out[1][place])
            out[2][place], sums[target] = sums[target], 0.0
