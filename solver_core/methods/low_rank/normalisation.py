"""Constraints that confine some rows of V to an ellipsoid, and are kept by normalising.

Such a constraint is an equality Σ aᵢXᵢᵢ = b with all aᵢ/b > 0: a fixed diagonal entry, or a trace.
"""

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Sparse, Vector, row_lengths
from solver_core.backends import Backend
from solver_core.methods.low_rank.products import row_dots
from solver_core.problems.sdp import SemidefiniteProgram


def normalising_rows(problem: SemidefiniteProgram) -> Indices:
    """The constraints of this kind, no two of which share a row of X. Shorter ones come first."""
    A, b = problem.A, problem.row_lower
    if problem.least_squares:
        return np.zeros(0, np.int64)
    index, row, col, data = A.entries()
    lengths = row_lengths(A.coefficients)
    unfit = np.bincount(index, (row != col) | (data * np.sign(b[index]) <= 0), A.count)
    fits = (unfit == 0) & (lengths > 0) & (b == problem.row_upper)
    index, row = index[fits[index]], row[fits[index]]
    priority = lengths[index].astype(np.int64) * A.count + index
    winner = np.full(A.order, np.iinfo(np.int64).max)
    np.minimum.at(winner, row, priority)
    fits[index[winner[row] != priority]] = False
    return np.flatnonzero(fits)


class Normalisation:
    """Row k of `shares` holds the aᵢ/b of one constraint, which then reads Σ shareᵢ‖vᵢ‖² = 1."""

    def __init__(self, shares: Sparse, backend: Backend) -> None:
        self.shares = shares
        members = sp.csr_array(shares.T)
        self._sum, self._spread = backend.matrix(shares), backend.matrix(members)
        pattern = sp.csr_array(
            (np.ones(members.nnz), members.indices, members.indptr), members.shape
        )
        self._copy, self._total = backend.matrix(pattern), backend.matrix(sp.csr_array(pattern.T))
        self._free = backend.to_device(1.0 - row_lengths(members))

    def normalise(self, V: Dense) -> None:
        if self.shares.nnz:
            V *= (self._free + self._copy @ (self._sum @ row_dots(V, V)) ** -0.5)[:, None]

    def make_tangent(self, product: Dense, V: Dense) -> Vector:
        """Subtract from SV the multiples of the constraints that leave it tangent; return them."""
        multipliers = self._total @ row_dots(product, V)
        if self.shares.nnz:
            product -= (self._spread @ multipliers)[:, None] * V
        return multipliers
