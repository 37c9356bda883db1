"""Units in which no constraint and no row of X is tiny."""

import numpy as np

from solver_core.arrays import Indices, Vector, owners
from solver_core.problems.sdp.matrices import MatrixList

_PASSES = 3  # each takes the root of the imbalance that is left, and rough units are enough


def index_scales(A: MatrixList) -> Vector:
    """A diagonal D for which each row of X meets an entry near the largest of some D Aₖ D.

    Multiplying a constraint by a constant does not change it.
    """
    index, row, col, data = A.entries()
    sizes = np.abs(data) / _largest(index, np.abs(data), A.count)[index]
    owner, at = owners(A.vectors), A.vectors.indices
    lengths = np.abs(A.vectors.data)
    if at.size:
        lengths /= _largest(owner, lengths, A.count)[owner]
    rows, scales, products = np.concatenate([row, col, at]), np.ones(A.order), lengths
    for _ in range(_PASSES):
        entries = sizes * scales[row] * scales[col]
        if at.size:
            parts = lengths * scales[at]
            products = parts * _largest(owner, parts, A.count)[owner]
        scales /= np.sqrt(_largest(rows, np.concatenate([entries, entries, products]), A.order))
    return scales


def or_one(sizes: Vector) -> Vector:
    """Sizes to divide by."""
    return np.where(sizes > 0, sizes, 1.0)


def _largest(groups: Indices, values: Vector, count: int) -> Vector:
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return or_one(largest)
