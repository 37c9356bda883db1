"""What the Schur complement of a semidefinite program will cost, from counts alone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector, from_entries, owners, row_lengths
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.problems.sdp.layout import Layout
from solver_core.problems.sdp.matrices import MatrixList

_FEWEST_SPARSE_ROWS = 500  # with fewer, a dense factorisation takes only milliseconds


@dataclass(frozen=True)
class SchurCost:
    """Without the fill of a sparse factorisation, which takes an analysis of `schur_pattern`."""

    memory: float
    """Bytes."""
    gathers: float
    """Multiplications outside BLAS, for one step."""
    flops: float
    """Inside BLAS, for one step."""


def schur_cost(problem: SemidefiniteProgram) -> SchurCost:
    A, layout = problem.A, problem.layout
    widths = problem.row_upper - problem.row_lower
    count = float(A.count + np.count_nonzero(np.isfinite(widths) & (widths > 0)))
    incidence = _incidence(A, layout)
    terms = row_lengths(incidence).astype(float)
    entries: Vector = np.asarray(np.bincount(owners(incidence), incidence.data, terms.size))
    if _is_sparse(A, incidence):
        products = float(terms @ terms) + count
        return SchurCost(200 * products, float(terms @ entries) + 100 * products, 0.0)

    vectors, sizes = float(np.count_nonzero(A.weights)), layout.piece_sizes.astype(float)
    dense = entries > 0.15 * terms * sizes**2
    gathers = (
        (terms * entries)[~dense].sum() / 4
        + 2 * vectors * (A.coefficients.nnz + count)
        + 4 * count**2
    )
    flops = count**3 / 3 + (terms * sizes**2 * (8 * sizes + terms))[dense].sum()
    return SchurCost(8 * (3 * count**2 + 4 * vectors * sizes[-1]), float(gathers), float(flops))


def schur_pattern(A: MatrixList, layout: Layout) -> "Sparse | None":
    """Which constraints share a piece, or None if so many do that M is best held dense."""
    incidence = _incidence(A, layout)
    return sp.csr_array(incidence.T @ incidence) if _is_sparse(A, incidence) else None


def _incidence(A: MatrixList, layout: Layout) -> Sparse:
    """How many entries each piece holds of each constraint."""
    index, row, _, _ = A.entries()
    shape = (layout.piece_sizes.size, A.count)
    return from_entries(np.ones(row.size), layout.piece[row], index, shape)


def _is_sparse(A: MatrixList, incidence: Sparse) -> bool:
    terms = row_lengths(incidence).astype(float)
    few = bool(terms @ terms < 0.05 * A.count**2)
    return few and A.count > _FEWEST_SPARSE_ROWS and A.vectors.nnz == 0
