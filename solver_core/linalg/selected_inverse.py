"""The entries of a sparse matrix's inverse that lie within its Cholesky factor's pattern.

Takahashi's recurrence, a supernode at a time from the last. With the supernode's columns J, the
rows B below them, and Y = L_BJ L_JJ⁻¹:

    Z_BJ = −Z_BB Y        Z_JJ = L_JJ⁻ᵀ L_JJ⁻¹ − Yᵀ Z_BJ

All of Z_BB lies within the pattern of later supernodes, so it costs about two factorisations.
"""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Dense, Indices, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.linalg.cholesky import Cholesky
from solver_core.linalg.panels import Panels

_WORK_BETWEEN_CHECKPOINTS = 1_000_000_000  # multiplications: a few tenths of a second


def inverse_band(factor: Cholesky, width: int, checkpoint: Callable[[], None]) -> Dense:
    """Return entry (i, i − k) of the inverse for each k < `width`, or 0 outside the pattern.

    The factor is overwritten, and of no use afterwards.
    """
    L = factor.panels
    node = L.starts.size - 1
    owner = np.repeat(np.arange(node), np.diff(L.starts))
    band = np.zeros((L.order.size, width))
    places = np.zeros(L.order.size, np.int64)
    while node > 0:
        checkpoint()
        node = _invert_supernodes(L, owner, node, places, band)
    return band


@kernel
def _times_transposed(A: Dense, B: Dense) -> Dense:
    """Return A·Bᵀ. Every product here has this form, so that only one is compiled."""
    product = np.zeros((len(A), len(B)))
    if B.size:
        np.dot(A, B.T, product)
    return product


@kernel
def _gather(L: Panels, owner: Indices, below: Indices, places: Indices) -> Dense:
    """Collect Z_BB from the panels that hold the inverse already."""
    inner = np.zeros((below.size, below.size))
    for column in range(below.size):
        source = owner[below[column]]
        top = L.row_starts[source]
        if column == 0 or source != owner[below[column - 1]]:
            place = 0
            for row in range(column, below.size):
                while L.rows[top + place] != below[row]:
                    place += 1
                places[row] = place
        height = L.row_starts[source + 1] - top
        values: Vector = L.values[L.value_starts[source] + places[column] * height :]
        for row in range(np.uint64(column), np.uint64(below.size)):
            inner[column, row] = inner[row, column] = values[np.uint64(places[row])]
    return inner


@kernel
def _invert_supernodes(L: Panels, owner: Indices, node: int, places: Indices, band: Dense) -> int:
    """Invert the supernodes before `node` for a while, and return the last one that is done."""
    work = 0
    while node > 0 and work < _WORK_BETWEEN_CHECKPOINTS:
        node -= 1
        rows = L.rows[L.row_starts[node] : L.row_starts[node + 1]]
        width, height = L.starts[node + 1] - L.starts[node], rows.size
        panel, depth = L.values[L.value_starts[node] :], height - width
        work += height * height * (width + 8)

        # `inverse` is L_JJ⁻ᵀ. Y and `side` are transposed too, as the panel is.
        inverse, lower = np.zeros((width, width)), np.zeros((depth, width))
        for column in range(width - 1, -1, -1):
            inverse[column, column] = 1 / panel[column * height + column]
            for later in range(column + 1, width):
                multiplier = panel[column * height + later] * inverse[column, column]
                for row in range(later, width):
                    inverse[column, row] -= multiplier * inverse[later, row]
            for row in range(depth):
                lower[row, column] = panel[column * height + width + row]
        Y = _times_transposed(inverse, lower)
        side = _times_transposed(Y, _gather(L, owner, rows[width:], places))
        for column in range(width):
            for row in range(depth):
                panel[column * height + width + row] = -side[column, row]
        corner, correction = _times_transposed(inverse, inverse), _times_transposed(Y, side)
        for column in range(width):
            for row in range(column, width):
                panel[column * height + row] = corner[column, row] + correction[column, row]
            unknown = L.order[rows[column]]
            for row in range(column, height):
                other = L.order[rows[row]]
                if abs(other - unknown) < band.shape[1]:
                    later = other if other > unknown else unknown
                    band[later, abs(other - unknown)] = panel[column * height + row]
    return node
