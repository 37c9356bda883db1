"""The compiled part of the Schur complement. Importing this module loads Numba.

For a term A = U + Uᵀ, W A W = Σᵣ wᵣtᵣᵀ + tᵣwᵣᵀ over the nonzero rows r of U, with wᵣ and tᵣ the
rows of W and UW. It is formed in full, or only at the entries that are asked for, whichever is less
work (Fujisawa, Kojima and Nakata, 1997).
"""

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.methods.predictor_corrector.sdp_terms import Terms

_WORK_BETWEEN_CHECKPOINTS = 300_000_000  # entries read: a few tenths of a second
_BATCH = 4
"""Matrices formed in full share one pass over the entries, which is what limits the speed."""


def workspace(size: int) -> Dense:
    """Room for `add_products` on pieces up to this size."""
    return np.zeros((3, _BATCH * size**2))


@kernel
def add_products(
    terms: Terms, metric: Vector, scratch: Dense, out: Vector, stride: int, term: int
) -> int:
    """Add ⟨Aᵤ, W Aₜ W⟩ to `out` for each term t from `term` on and each later u of its piece.

    `out` is the upper triangle of a matrix with rows of length `stride`, or, if that is 0, the
    list of all products. Returns the next term after a bounded amount of work.
    """
    starts, row, col, value = terms.starts, terms.row, terms.col, terms.value
    left, right, full = scratch[0], scratch[1], scratch[2]
    work = 0
    while term < terms.end.size and work < _WORK_BETWEEN_CHECKPOINTS:
        size, end, W = terms.size[term], terms.end[term], metric[terms.offset[term] :]
        width, asked = np.uint64(size), np.int64(starts[end] - starts[term])
        batch = rows = 0
        while batch < _BATCH and term + batch < end:
            rows = _fill_rows(terms, term + batch, W, left, right)
            if rows * asked < size * size * (1 + rows // 16) + 200:
                break
            product = np.dot(
                left[: rows * size].reshape(rows, size).T, right[: rows * size].reshape(rows, size)
            )
            for i in range(size):
                for j in range(size):
                    full[(i * size + j) * _BATCH + batch] = product[i, j] + product[j, i]
            work += (4 + rows // 8) * size * size
            batch += 1

        for other in range(term, end):
            first = second = third = fourth = 0.0
            if batch:
                for entry in range(starts[other], starts[other + 1]):
                    at = (row[entry] * width + col[entry]) * np.uint64(_BATCH)
                    first += value[entry] * full[at]
                    second += value[entry] * full[at + np.uint64(1)]
                    third += value[entry] * full[at + np.uint64(2)]
                    fourth += value[entry] * full[at + np.uint64(3)]
            else:
                for entry in range(starts[other], starts[other + 1]):
                    for r in range(np.uint64(rows)):
                        p, q = r * width + row[entry], r * width + col[entry]
                        first += value[entry] * (left[p] * right[q] + left[q] * right[p])
            totals = (first, second, third, fourth)
            for own in range(term, min(term + max(batch, 1), other + 1)):
                one, two = terms.constraint[own], terms.constraint[other]
                in_matrix = min(one, two) * stride + max(one, two)
                out[in_matrix if stride else terms.listed[own] + other] += 2 * totals[own - term]
        work += 2 * asked + 4 * (end - term)
        term += max(batch, 1)
    return term


@kernel
def _fill_rows(terms: Terms, term: int, W: Vector, left: Vector, right: Vector) -> int:
    """Put the wᵣ in `left` and the tᵣ in `right`, and count them."""
    size, rows, last = terms.size[term], 0, np.int64(-1)
    for entry in range(terms.starts[term], terms.starts[term + 1]):
        if terms.row[entry] != last:
            last = np.int64(terms.row[entry])
            for k in range(size):
                left[rows * size + k] = W[last * size + k]
                right[rows * size + k] = 0.0
            rows += 1
        target, source = right[(rows - 1) * size :], W[terms.col[entry] * size :]
        for k in range(size):
            target[k] += terms.value[entry] * source[k]
    return rows
