"""The compiled part of the Schur complement. Importing this module loads Numba."""

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.linalg.jit import kernel
from solver_core.methods.predictor_corrector.sdp_terms import Terms

_WORK_BETWEEN_CHECKPOINTS = 300_000_000


@kernel
def add_products(
    terms: Terms, metric: Vector, scratch: Dense, out: Vector, stride: int, term: int, filled: int
) -> tuple[int, int]:
    """Add ⟨Aᵤ, W Aₜ W⟩ to `out` for each term t from `term` on and each later u of its piece.

    `out` is the upper triangle of a matrix with rows of length `stride`, or, if that is 0, a list
    of which `filled` places are taken. Returns `term` and `filled` after a bounded amount of work.

    W Aₜ W = Σᵣ wᵣtᵣᵀ + tᵣwᵣᵀ over the nonzero rows r of U, with wᵣ and tᵣ the rows of W and UW. It is
    formed in full, or only at the entries that are asked for, whichever is less work (Fujisawa,
    Kojima and Nakata, 1997).
    """
    starts, row, col, value = terms.starts, terms.row, terms.col, terms.value
    left, right, full = scratch[0], scratch[1], scratch[2]
    work = 0
    while term < terms.end.size and work < _WORK_BETWEEN_CHECKPOINTS:
        size, W = terms.size[term], metric[terms.offset[term] :]
        rows = _fill_rows(terms, term, W, left, right)
        asked = np.int64(starts[terms.end[term]] - starts[term])
        in_full = 3 * rows * asked > size * size * (1 + rows // 4) + asked + 500
        if in_full:
            for k in range(rows * size):
                left[rows * size + k] = right[k]
                right[rows * size + k] = left[k]
            np.dot(
                left[: 2 * rows * size].reshape(2 * rows, size).T,
                right[: 2 * rows * size].reshape(2 * rows, size),
                full[: size * size].reshape(size, size),
            )
        work += asked + rows * size * size // 4
        width = np.uint64(size)
        for other in range(term, terms.end[term]):
            total = 0.0
            if in_full:
                for entry in range(starts[other], starts[other + 1]):
                    total += value[entry] * full[row[entry] * width + col[entry]]
            else:
                for entry in range(starts[other], starts[other + 1]):
                    for r in range(np.uint64(rows)):
                        i, j = r * width + row[entry], r * width + col[entry]
                        total += value[entry] * (left[i] * right[j] + left[j] * right[i])
            one, two = terms.constraint[term], terms.constraint[other]
            out[min(one, two) * stride + max(one, two) if stride else filled] += 2 * total
            filled += 1
        term += 1
    return term, filled


@kernel
def _fill_rows(terms: Terms, term: int, W: Vector, left: Vector, right: Vector) -> int:
    """Put the wᵣ in `left` and the tᵣ in `right`, and count them."""
    size, rows, last = terms.size[term], 0, -1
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
