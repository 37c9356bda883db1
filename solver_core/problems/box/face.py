"""The exact minimiser of a convex quadratic over a few of its variables, by dense factorisation."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import Dense, Mask, Vector, norm
from solver_core.linalg.compact import Compact, as_dense
from solver_core.problems.convexity import dense_gram
from solver_core.problems.quadratic import ROUNDING, Quadratic

if TYPE_CHECKING:
    from solver_core.problems.box.problem import BoxProblem

_MOST_VARIABLES = 1000  # a singular value decomposition of this order takes about a second
_MOST_WORK = 4e9  # and so do this many multiplications in forming the Hessian
_WELL_CONDITIONED = 1e-11  # the reciprocal condition number down to which Cholesky is trusted
_RANK_CUT = 1e-14  # of the largest singular value: a smaller one is lost in its rounding

FaceSolver = Callable[[Vector], tuple[Vector, Vector]]
"""From the gradient on the face: Newton's step, and the descent that meets no curvature."""


def can_factor(problem: Quadratic, variables: int) -> bool:
    """Whether a face of so many variables takes under about a second."""
    rows = min(problem.b.size, problem.A.nnz)
    return variables <= _MOST_VARIABLES and rows * variables * (variables + 200) <= _MOST_WORK


def face_solver(problem: Quadratic, free: Mask, sum_penalty: float = 0.0) -> FaceSolver:
    """The Hessian is that of f plus ½·sum_penalty·(Σx)²."""
    (A, Q), (kept,) = problem.matrices, free.nonzero()
    curvature = problem.curvature[kept] + sum_penalty
    scale = np.where(curvature > 0, curvature, 1.0) ** -0.5
    A, Q = A[:, kept], as_dense(Q[kept][:, kept])
    hessian = scale[:, None] * (dense_gram(A) + Q + sum_penalty) * scale
    factor, failed = lapack.dpotrf(hessian)
    size = np.abs(hessian).sum(axis=0).max(initial=0.0)
    if size and not failed and lapack.dpocon(factor, size)[0] >= _WELL_CONDITIONED:
        return lambda gradient: (-scale * lapack.dpotrs(factor, scale * gradient)[0], 0 * gradient)

    values, vectors = _spectrum(A, Q, sum_penalty, scale, hessian)

    def solve(gradient: Vector) -> tuple[Vector, Vector]:
        parts = vectors @ (scale * gradient)
        flat = scale * gradient - parts @ vectors
        flat -= (vectors @ flat) @ vectors
        return -scale * ((parts / values) @ vectors), -scale * flat

    return solve


def without_noise(
    problem: "BoxProblem", x: Vector, move: Vector, gradient: Vector, free: Mask
) -> Vector:
    """The gradient at x + move, less any excess over l1 that rounding accounts for."""
    (A, Q), scale = problem.magnitudes, np.sqrt(problem.optimality.curvature)
    terms = A.T @ (np.abs(problem.matrices[0] @ x - problem.b) + A @ np.abs(move))
    terms += Q @ (np.abs(x) + np.abs(move)) + np.abs(problem.c) + problem.l1
    noise = 32 * ROUNDING * (terms + scale * norm((terms / scale)[free]))
    supported = gradient.clip(-problem.l1, problem.l1)
    return np.where(np.abs(gradient - supported) <= noise, supported, gradient)


def _spectrum(
    A: Compact, Q: Dense, sum_penalty: float, scale: Vector, hessian: Dense
) -> tuple[Vector, Dense]:
    """The scaled Hessian's positive eigenvalues, and their vectors as rows.

    They come from A itself where Q allows, because AᵀA has lost those under 1e-16.
    """
    diagonal = Q.diagonal()
    if np.count_nonzero(Q) == np.count_nonzero(diagonal > 0):
        rows = [as_dense(A[np.flatnonzero(abs(A).sum(axis=1))]), np.sqrt(Q[diagonal > 0])]
        if sum_penalty:
            rows.append(np.full((1, scale.size), sum_penalty**0.5))
        root = np.vstack(rows) * scale
        if root.shape[0] > root.shape[1]:
            root = np.linalg.qr(root, mode="r")
        _, singular, vectors = np.linalg.svd(root, full_matrices=False)
        kept = singular > _RANK_CUT * singular.max(initial=0.0)
        return singular[kept] ** 2, vectors[kept]
    values, vectors = np.linalg.eigh(hessian)
    kept = values > _RANK_CUT * values.max()
    return values[kept], vectors.T[kept]
