"""Matrices in the form that is quickest to work with: a small one is a dense array.

SciPy spends 5 µs on any product and 30 to 100 µs on any new matrix, even a transpose, which is
most of the time of a small solve. Both forms have `@`, `.T`, `abs`, `sum` and indexing, and the
functions here supply the rest.
"""

from typing import Any, TypeAlias

import numpy as np

from solver_core.arrays import Dense, Sparse, Vector, scaled_by

Compact: TypeAlias = Any  # Sparse or Dense; the stubs cannot type an operation on either

_SMALL = 10_000  # entries, zeros included: BLAS passes over them in less than SciPy's overhead


def is_small(matrix: Compact) -> bool:
    return bool(matrix.shape[0] * matrix.shape[1] <= _SMALL)


def compact(matrix: Sparse) -> Compact:
    return matrix.toarray() if is_small(matrix) else matrix


def as_dense(matrix: Compact) -> Dense:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def scaled(matrix: Compact, rows: Vector, columns: Vector) -> Compact:
    """diag(rows)·matrix·diag(columns), in the same form."""
    if isinstance(matrix, np.ndarray):
        return matrix * columns * rows[:, None]
    return scaled_by(matrix, rows, columns)
