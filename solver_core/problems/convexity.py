"""Whether AᵀA + Q is positive semidefinite, which decides between `optimal` and `stationary`.

The matrix is scaled to a unit diagonal, so the answer does not depend on the units of x. The tests
go from cheap to dear: diagonal dominance; a Cholesky factorisation, dense or sparse; and where that
would fill in, the Lanczos bound of `sdp.spectrum`, which errs with a chance under 1e-6.

`negative_curvature` is the test for a request that is not yet accepted. It loads no compiled code,
ends within seconds, and finds a direction to show to the user.
"""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from solver_core.arrays import Dense, Long, Mask, Sparse, Vector, norm, owners, product, row_lengths
from solver_core.linalg.cholesky import analyse
from solver_core.linalg.compact import Compact, as_dense, compact, scaled
from solver_core.linalg.krylov import Direction, conjugate_gradients
from solver_core.linalg.spectrum import independent_generator

_SLACK = 1e-13  # of the matrix's norm: a negative eigenvalue this small is rounding
_DENSE_ORDER = 2500  # a dense factorisation of this order takes 50 MB and a fraction of a second
_QUICK = 1e6, 5e6  # the most entries of a matrix and of its factor that are tried before Lanczos
_THOROUGH = 3e7, 5e7  # and after it
_BAND = 4e7, 1e11  # the most entries (320 MB) and order × width² (2 s) of a band that is factored
_KRYLOV_WORK = 1e9  # the entries that conjugate gradients may visit, which takes about 2 s
_RISK = 1e-6  # the chance that conjugate gradients converge although an eigenvalue is negative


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
        Q = compact(self._Q)[kept][:, kept]
        if _is_dominant(Q):
            return True
        scale = self._curvature[kept] ** -0.5
        Q = scaled(Q, scale, scale)
        if _is_dominant(Q):
            return True
        A = scaled(compact(self._A)[:, kept], np.ones(self._A.shape[0]), scale)
        slack = _SLACK * (1 + float(abs(Q).sum(axis=1).max()))
        # A variable without curvature can make up any sum, so then no direction is ruled out.
        normal = scale if self._level and self._asked.all() else None
        if kept.size <= _DENSE_ORDER:
            hessian = as_dense(Q) + dense_gram(A, checkpoint)
            return _has_dense_factor(hessian, normal, slack)
        return _examine_large(sp.csr_array(A), Q, normal, slack, checkpoint)


class Curvature(NamedTuple):
    """The outcome of a search for negative curvature."""

    direction: Vector | None
    decided: bool = True
    """False if the search ended at its limit, with neither a direction nor a proof."""
    exact: bool = True
    """False if the matrix is known to be semidefinite only with its allowance."""


def negative_curvature(Q: Sparse, allowance: Vector) -> Curvature:
    """A d with dᵀQd + Σ allowance·d² ≤ 0, for a symmetric Q that is scaled to a unit diagonal."""
    size, rows = Q.shape[0], owners(Q)
    sums = np.bincount(rows, np.abs(Q.data), size)
    if (sums <= (2 + _SLACK) * Q.diagonal()).all():
        return Curvature(None)
    position = np.arange(size)
    if size > 200 and 2 * Q.nnz < size**2:  # otherwise the order saves less than it costs
        position[reverse_cuthill_mckee(Q, symmetric_mode=True)] = np.arange(size)
    places = position[rows], position[Q.indices]
    width = 1 + int((places[0] - places[1]).max())
    if size * width > _BAND[0] or size * width**2 > _BAND[1]:
        return _by_conjugate_gradients(Q, allowance)
    slack = np.full(size, _SLACK * (1 + sums.max()))
    if _band_breakdown(Q.data, *places, width, slack) is None:
        return Curvature(None)
    found = _band_breakdown(Q.data, *places, width, slack + allowance[position.argsort()])
    return Curvature(None, exact=False) if found is None else Curvature(found[position])


def _band_breakdown(
    data: Vector, rows: Long, columns: Long, width: int, shift: Vector
) -> Vector | None:
    """The direction whose curvature is the first Cholesky pivot that is not positive."""
    band, lower = np.zeros((width, shift.size), order="F"), rows >= columns
    band[(rows - columns)[lower], columns[lower]] = data[lower]
    band[0] += shift
    factor, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
    if not failed:
        return None
    pivot, direction = failed - 1, np.zeros(shift.size)
    if pivot:
        before = (rows == pivot) & (columns < pivot)
        direction[columns[before]] = -data[before]
        direction[:pivot] = lapack.dpbtrs(factor[:, :pivot], direction[:pivot], lower=True)[0]
    direction[pivot] = 1.0
    return direction


def _by_conjugate_gradients(Q: Sparse, shift: Vector) -> Curvature:
    """Solve with a Gaussian right side, until a step has no positive curvature.

    While every step has, the residual's part along a negative eigenvector cannot shrink. That
    part starts as a standard normal number, so it is below `_RISK` with a chance below `_RISK`.
    """
    negative = []

    def multiply(direction: Vector) -> Direction:
        image = product(Q, direction) + shift * direction
        if (curvature := float(direction @ image)) <= 0:
            negative.append(direction)
        return Direction(direction, direction[:0], image, curvature)

    residual = independent_generator(Q.data, Q.indices).standard_normal(shift.size)
    most = max(50, int(_KRYLOV_WORK / (Q.nnz + 10 * shift.size)))
    for _ in islice(conjugate_gradients(multiply, np.copy, residual), most):
        if norm(residual) <= _RISK:
            return Curvature(None)
    return Curvature(negative[0]) if negative else Curvature(None, decided=False)


def dense_gram(A: Compact, checkpoint: Callable[[], None] = lambda: None) -> Dense:
    """AᵀA as an array."""
    if isinstance(A, np.ndarray):
        return A.T @ A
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
    return float(np.square(row_lengths(A), dtype=np.float64).sum())


def _is_dominant(Q: Compact) -> bool:
    return bool((abs(Q).sum(axis=1) <= (2 + _SLACK) * Q.diagonal()).all())


def _has_dense_factor(hessian: Dense, normal: Vector | None, slack: float) -> bool:
    if normal is not None:
        normal = normal / np.linalg.norm(normal)
        hessian -= np.outer(hessian @ normal, normal)
        hessian -= np.outer(normal, normal @ hessian)
    hessian.flat[:: len(hessian) + 1] += slack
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
