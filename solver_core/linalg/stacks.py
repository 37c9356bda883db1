"""Decompositions of a stack of symmetric matrices, shaped (count, size, size).

A single small matrix goes straight to LAPACK, since NumPy's own checks would take longer.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import Dense

_FEW = 1024  # entries; beyond them the checks are negligible, and NumPy's drivers are the quicker


@lru_cache(maxsize=64)
def _small_identity(size: int) -> Dense:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def identity(size: int) -> Dense:
    return _small_identity(size) if size**2 <= _FEW else np.eye(size)


def cholesky(stack: Dense) -> Dense:
    """The lower factors. Raises `LinAlgError` if a matrix is not positive definite."""
    if not _is_small(stack):
        return np.asarray(np.linalg.cholesky(stack), np.float64)
    lower, failed = lapack.dpotrf(stack[0], 1)
    _require(failed)
    return np.asarray(lower)[None]


def eigh(stack: Dense) -> tuple[Dense, Dense]:
    if not _is_small(stack):
        return np.linalg.eigh(stack)
    values, vectors, failed = lapack.dsyev(stack[0], 1, 1)
    _require(failed)
    return values[None], vectors[None]


def least_eigenvalue(stack: Dense) -> float:
    if not _is_small(stack):
        return float(np.linalg.eigvalsh(stack).min())
    values, _, failed = lapack.dsyev(stack[0], 0, 1)
    _require(failed)
    return float(values[0])


def _is_small(stack: Dense) -> bool:
    return len(stack) == 1 and stack.size <= _FEW


def _require(failure: int) -> None:
    if failure:
        raise np.linalg.LinAlgError(f"LAPACK ended with code {failure}")
