"""Operations on stacks of small vectors and matrices."""

import numpy as np

from solver_core.arrays import Dense


def outer(left: Dense, right: Dense) -> Dense:
    """Return the outer product of each row of `left` with the same row of `right`."""
    products: Dense = np.einsum("ij,ik->ijk", left, right)
    return products


def nearest_orthogonal(matrices: Dense, determinant: float | None = None) -> Dense:
    """Solve the Procrustes problem of each matrix. A `determinant` of 1 rules out reflections."""
    left, _, right = np.linalg.svd(matrices)
    if determinant is not None:
        left[..., -1] *= determinant * np.sign(np.linalg.det(left @ right))[..., None]
    return np.asarray(left @ right)
