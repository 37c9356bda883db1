"""Finds the rank-one matrices among those that were written out entry by entry."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from solver_core.problems.sdp.matrices import MatrixList

_SMALLEST = 8
"""Below this many rows, a matrix is as cheap by its entries."""


def factored(A: MatrixList) -> MatrixList:
    """The same matrices, with each sizeable one of the form w·aaᵀ held as that."""
    indptr = A.coefficients.indptr
    sides = (np.sqrt(8.0 * np.diff(indptr) + 1) - 1) / 2  # a full triangle has s(s + 1)/2 entries
    found, weights = [], A.weights.copy()
    for k in np.flatnonzero((sides >= _SMALLEST) & (sides % 1 == 0)):
        span = slice(indptr[k], indptr[k + 1])
        position, data = A.coefficients.indices[span], A.coefficients.data[span]
        row, col = A.row[position], A.col[position]
        top = row == row.min()
        vector = np.zeros(A.order)
        vector[col[top]] = data[top]
        corner = vector[row.min()]
        if (
            corner != 0
            and np.count_nonzero(top) == sides[k]
            and np.all(np.abs(vector[row] / corner * vector[col] - data) <= 1e-14 * np.abs(data))
        ):
            found.append((np.full(int(sides[k]), k), col[top], data[top] / corner))
            weights[k] = corner
    if not found:
        return A
    index, at, values = map(np.concatenate, zip(*found, strict=True))
    entries = sp.diags_array((weights == 0).astype(float)) @ A.coefficients
    vectors = A.vectors + sp.csr_array((values, (index, at)), A.vectors.shape)
    changed = replace(A, coefficients=sp.csr_array(entries), vectors=vectors, weights=weights)
    return changed.selected(np.arange(A.count))
