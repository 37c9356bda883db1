"""Diagonal scalings that even out a sparse matrix. Importing this module loads Numba."""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Short, Sparse, Vector, index_arrays, row_lengths
from solver_core.backends.cpu.jit import kernel

GEOMETRIC, LARGEST, SUM = range(3)
"""What a pass measures of each row and column: largest times smallest entry, largest, or ℓ₁."""


def equilibrate(
    A: Sparse,
    passes: tuple[int, ...],
    checkpoint: Callable[[], None],
    Q: Sparse | None = None,
    tie: Callable[[Vector], Vector] | None = None,
) -> tuple[Vector, Vector]:
    """Row and column factors. Each pass divides both by the root of what it measures.

    A symmetric Q takes the column factors on both sides, and counts in the columns' largest entries
    and sums. `tie` turns the rows' sizes into factors that keep their cones.
    """
    rows, columns = np.ones(A.shape[0]), np.ones(A.shape[1])
    (indptr, indices), filled = index_arrays(A), row_lengths(A) > 0
    for measure in passes:
        checkpoint()
        high = np.zeros(columns.size)
        if Q is not None and measure != GEOMETRIC:
            _measure_symmetric(*index_arrays(Q), Q.data, columns, high, measure)
        _rescale(indptr, indices, A.data, rows, columns, high, measure)
        if tie is not None:
            rows = tie(np.where(filled, 1 / rows, 0.0))
    return rows, columns


@kernel
def _measure_symmetric(
    indptr: Short, indices: Short, data: Vector, columns: Vector, high: Vector, measure: int
) -> None:
    for j in range(columns.size):
        for entry in range(np.uint32(indptr[j]), np.uint32(indptr[j + 1])):
            size = abs(data[entry]) * columns[j] * columns[np.uint32(indices[entry])]
            high[j] = high[j] + size if measure == SUM else max(high[j], size)


@kernel
def _rescale(
    indptr: Short,
    indices: Short,
    data: Vector,
    rows: Vector,
    columns: Vector,
    high: Vector,
    measure: int,
) -> None:
    low = np.full(columns.size, np.inf)
    for row in range(rows.size):
        row_high, row_low, factor = 0.0, np.inf, rows[row]
        span = range(np.uint32(indptr[row]), np.uint32(indptr[row + 1]))
        if measure == GEOMETRIC:  # rows go first, so that their units leave no trace
            for entry in span:
                size = abs(data[entry]) * columns[np.uint32(indices[entry])]
                row_high, row_low = max(row_high, size), min(row_low, size)
            if row_high > 0:
                factor = rows[row] = 1 / np.sqrt(row_high * max(row_low, 1e-8 * row_high))
            for entry in span:
                column, size = np.uint32(indices[entry]), abs(data[entry]) * factor
                high[column], low[column] = max(high[column], size), min(low[column], size)
            continue
        for entry in span:
            column = np.uint32(indices[entry])
            size = abs(data[entry]) * factor * columns[column]
            if measure == SUM:
                row_high, high[column] = row_high + size, high[column] + size
            else:
                row_high, high[column] = max(row_high, size), max(high[column], size)
        if row_high > 0:
            rows[row] /= np.sqrt(row_high)
    for j in range(columns.size):
        if high[j] > 0 and measure == GEOMETRIC:
            columns[j] = 1 / np.sqrt(high[j] * max(low[j], 1e-8 * high[j]))
        elif high[j] > 0:
            columns[j] /= np.sqrt(high[j])
