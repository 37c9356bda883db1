"""The Gram matrix AAᵀ of Ye §4, factored where that pays."""

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector
from solver_core.errors import TooLargeError
from solver_core.linalg.cholesky import Analysis, Cholesky, analyse
from solver_core.method import Context

_SMALL = 5_000_000  # entries that are cheap to handle whatever the size of A
_FILL = 40  # else, how many entries of the Gram matrix or its factor one of A may bring
_FLOPS_A_SECOND = 5e9
_BYTES_AN_ENTRY = 40
_PIECE = 100_000_000  # multiplications between checkpoints


class Gram:
    """Factors A·diag(weights)·Aᵀ for any positive weights, in one elimination order."""

    def __init__(self, A: Sparse, analysis: Analysis, context: Context) -> None:
        self._A, self._transpose = A, A.T.tocsr()
        self._analysis, self._context = analysis, context

    @classmethod
    def plan(cls, A: Sparse, wanted: bool | None, context: Context) -> "Gram | None":
        """None if it is not wanted, or if `wanted` is None and it would cost too much."""
        if wanted is False:
            return None
        affordable = _SMALL + _FILL * A.nnz
        entries = gram_entries(A)
        if not wanted and (entries > 2 * affordable or _products(A) > 100 * affordable):
            return None
        if not _fits(entries, wanted, context):
            return None
        pattern = sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
        analysis = analyse(_product(pattern, pattern.T.tocsr(), context))
        slow = analysis.flops > 0.1 * _FLOPS_A_SECOND * context.seconds_left()
        if not wanted and (analysis.nonzeros > 2 * affordable or slow):
            return None
        return cls(A, analysis, context) if _fits(analysis.nonzeros, wanted, context) else None

    @property
    def cost(self) -> float:
        """About how many projections take as long as one factorisation."""
        analysis = self._analysis
        return (analysis.flops / 30 + 3 * _products(self._A)) / (
            analysis.nonzeros + self._A.nnz + 1
        )

    def factor(self, weights: Vector | None = None, pivot_floor: float = 1e-11) -> Cholesky:
        A = self._A
        if weights is not None:
            A = sp.csr_array((A.data * weights[A.indices], A.indices, A.indptr), shape=A.shape)
        matrix = _product(A, self._transpose, self._context)
        return self._analysis.factor(matrix, self._context.checkpoint, pivot_floor)


def no_factor() -> Cholesky:
    """An empty factor, which keeps compiled code to one signature when there is no Gram matrix."""
    empty: Sparse = sp.csr_array((0, 0))
    return analyse(empty).factor(empty)


def gram_entries(A: Sparse) -> float:
    """A bound on the entries of AAᵀ."""
    return min(_products(A), float(A.shape[0]) ** 2)


def _products(A: Sparse) -> float:
    return float(np.square(np.bincount(A.indices), dtype=np.float64).sum())


def _product(left: Sparse, right: Sparse, context: Context) -> Sparse:
    rows = left.shape[0]
    if left.nnz > 0.2 * rows * left.shape[1] and rows > 50:
        return sp.csr_array(left.toarray() @ right.toarray())
    height = int(rows * _PIECE / (_products(left) + 1)) + 1
    if height >= rows:
        return left @ right
    pieces = []
    for top in range(0, rows, height):
        context.checkpoint()
        pieces.append(left[top : top + height] @ right)
    return sp.vstack(pieces, format="csr")


def _fits(entries: float, wanted: bool | None, context: Context) -> bool:
    fits = _BYTES_AN_ENTRY * entries <= context.memory_limit
    if wanted and not fits:
        raise TooLargeError(
            f"the Gram matrix takes about {entries:.2g} entries, more than the solver memory "
            "limit allows; set params.gram to false"
        )
    return fits
