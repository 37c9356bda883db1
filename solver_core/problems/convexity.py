"""Whether AᵀA + Q is positive semidefinite, which decides between `optimal` and `stationary`.

The matrix is scaled to a unit diagonal, so the answer does not depend on the units of x. The tests
go from cheap to dear: diagonal dominance; a Cholesky factorisation, dense or sparse; and where that
would fill in, the Lanczos bound of `sdp.spectrum`, which errs with a chance under 1e-6.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from solver_core.arrays import Dense, Mask, Sparse, Vector
from solver_core.linalg.cholesky import analyse

_SLACK = 1e-13  # of the matrix's norm: a negative eigenvalue this small is rounding
_DENSE_ORDER = 2500  # a dense factorisation of this order takes 50 MB and a fraction of a second
_QUICK = 1e6, 5e6  # the most entries of a matrix and of its factor that are tried before Lanczos
_THOROUGH = 3e7, 5e7  # and after it


class Convexity:
    """Asks only about the `movable` variables, and with `level` only along directions of sum 0."""

    def __init__(
        self,
        A: Sparse,
        Q: Sparse,
        curvature: Vector,
        movable: Mask | bool = True,
        level: bool = False,
    ) -> None:
        self._A, self._Q, self._curvature = A, Q, curvature
        self._asked, self._level = movable & (curvature > 0), level
        self._examined = Q.nnz == 0
        self.proved: bool | None = True if self._examined else None
        """None until `holds` has been called, and after that if no test could tell."""

    def holds(self, checkpoint: Callable[[], None] = lambda: None) -> bool:
        if not self._examined:
            self.proved, self._examined = self._examine(checkpoint), True
        return bool(self.proved)

    @property
    def warning(self) -> str:
        """What to tell the user of a point that is only stationary."""
        if self.proved is None:
            return "The objective is too large to test for convexity, so a lower point may exist."
        return "The objective is not convex, so a lower point may exist; try another seed or start."

    def _examine(self, checkpoint: Callable[[], None]) -> bool | None:
        kept = np.flatnonzero(self._asked)
        Q = self._Q[kept][:, kept]
        if _is_dominant(Q):
            return True
        scale = self._curvature[kept] ** -0.5
        scaling = sp.diags_array(scale)
        Q, A = sp.csr_array(scaling @ Q @ scaling), sp.csr_array(self._A[:, kept] @ scaling)
        if _is_dominant(Q):
            return True
        slack = _SLACK * (1 + float(abs(Q).sum(axis=1).max()))
        # A variable without curvature can make up any sum, so then no direction is ruled out.
        normal = scale if self._level and self._asked.all() else None
        if kept.size <= _DENSE_ORDER:
            hessian = Q.toarray() + dense_gram(A, checkpoint)
            return _has_dense_factor(hessian, normal, slack)
        return _examine_large(A, Q, normal, slack, checkpoint)


def dense_gram(A: Sparse, checkpoint: Callable[[], None] = lambda: None) -> Dense:
    """AᵀA as an array."""
    rows, columns = A.shape
    if A.nnz < 0.05 * rows * columns:
        return np.asarray((A.T @ A).toarray())
    gram, height = np.zeros((columns, columns)), 1 + 2_000_000 // (columns + 1)
    for top in range(0, rows, height):
        checkpoint()
        slab = (A if rows <= height else A[top : top + height]).toarray()
        gram += slab.T @ slab
    return gram


def gram_products(A: Sparse) -> float:
    """The multiplications in the sparse product AᵀA."""
    return float(np.square(np.diff(A.indptr), dtype=np.float64).sum())


def _is_dominant(Q: Sparse) -> bool:
    return bool((abs(Q).sum(axis=1) <= (2 + _SLACK) * Q.diagonal()).all())


def _has_dense_factor(hessian: Dense, normal: Vector | None, slack: float) -> bool:
    if normal is not None:
        normal = normal / np.linalg.norm(normal)
        hessian -= np.outer(hessian @ normal, normal)
        hessian -= np.outer(normal, normal @ hessian)
    hessian[np.diag_indices_from(hessian)] += slack
    return bool(lapack.dpotrf(hessian.T, overwrite_a=True)[1] == 0)


def _examine_large(
    A: Sparse, Q: Sparse, normal: Vector | None, slack: float, checkpoint: Callable[[], None]
) -> bool | None:
    from solver_core.problems.sdp.matrices import Combination
    from solver_core.problems.sdp.spectrum import lanczos_bound

    quick = _by_factoring(A, Q, slack, _QUICK, checkpoint)
    if quick or (quick is not None and normal is None):
        return quick
    rows = A
    if normal is not None:  # on the simplex, a penalty on the sum changes nothing
        penalty = normal * (1e2 / np.linalg.norm(normal))
        rows = sp.csr_array(sp.vstack([A, sp.csr_array(penalty[None])]))
    negative = lanczos_bound(Combination(Q, rows, np.ones(rows.shape[0])), slack, checkpoint)
    if negative.norm <= slack:
        return True
    if negative.lowest < -1e3 * slack:
        return False
    return quick if quick is not None else _by_factoring(A, Q, slack, _THOROUGH, checkpoint)


def _by_factoring(
    A: Sparse, Q: Sparse, slack: float, limits: tuple[float, float], checkpoint: Callable[[], None]
) -> bool | None:
    """Q alone, and then AᵀA + Q. None if that is past the limits."""

    def is_definite(matrix: Sparse) -> bool | None:
        shifted = sp.csr_array(matrix + slack * sp.eye_array(matrix.shape[0]))
        if matrix.nnz > limits[0] or (analysis := analyse(shifted)).nonzeros > limits[1]:
            return None
        return analysis.factor(shifted, checkpoint, pivot_floor=0.0).dependent == 0

    if (alone := is_definite(Q)) or A.nnz == 0:
        return alone
    return None if gram_products(A) > limits[0] else is_definite(sp.csr_array(A.T @ A + Q))
