"""The positive semidefinite cone. A point is a whole symmetric matrix, row by row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from solver_core.arrays import Dense, Vector
from solver_core.cones.cone import Cone, Projector, reciprocal

_ONE_BY_ONE = 40  # from this size on, a matrix's own work outweighs the call that a batch saves
_FEW = 0.12  # with at most this share of the eigenvalues positive, finding only those is cheaper


@dataclass(frozen=True)
class Psd(Cone):
    """`count` matrices of order `size`, end to end, so that one batched call serves them all."""

    size: int
    count: int = 1

    @property
    def dimension(self) -> int:
        return self.count * self.size**2

    @property
    def rank(self) -> int:
        return self.count * self.size

    def identity(self) -> Vector:
        return np.tile(np.eye(self.size).ravel(), self.count)

    def decompose(self, x: Vector) -> tuple[Vector, Dense]:
        values, vectors = np.linalg.eigh(self._matrices(x))
        return values.ravel(), vectors

    def compose(self, values: Vector, frame: Dense) -> Vector:
        weighted = frame * values.reshape(self.count, 1, self.size)
        return symmetric(weighted @ transposed(frame)).ravel()

    def eigenvalues(self, x: Vector) -> Vector:
        values: Any = np.linalg.eigvalsh(self._matrices(x))
        return np.ravel(values)

    def quadratic(self, w: Vector, points: Dense) -> Dense:
        W = self._matrices(w)
        return symmetric(W @ self._matrices(points) @ W).reshape(points.shape)

    def projector(self, checkpoint: Callable[[], None]) -> Projector:
        """Builds whichever of a matrix's two parts had the lower rank the last time."""
        if self.size < _ONE_BY_ONE:
            return self.project
        positives = [self.size // 2] * self.count

        def project(x: Vector) -> Vector:
            nearest = np.empty_like(x)
            for k, matrix in enumerate(self._matrices(x)):
                checkpoint()
                side = 1 if 2 * positives[k] <= self.size else -1
                few = min(positives[k], self.size - positives[k]) <= _FEW * self.size
                V = positive_factor(side * matrix, few)
                positives[k] = V.shape[1] if side > 0 else self.size - V.shape[1]
                self._matrices(nearest)[k] = V @ V.T if side > 0 else matrix + V @ V.T
            return nearest

        return project

    def equilibrate(self, sizes: Vector) -> Vector:
        # A diagonal entry counts for as much as its row needs, so that no other entry blows up.
        entries = self._matrices(sizes)
        needed = entries * (entries * reciprocal(np.maximum(_diagonals(entries), entries)))
        factors = np.sqrt(reciprocal(needed.max(axis=2)))
        return np.ravel(factors[:, :, None] * factors[:, None, :])

    def sparsify(self, x: Vector, level: float) -> Vector:
        kept = _diagonals(self._matrices(x)) >= level
        matrices = self._matrices(x) * (kept & kept.mT)
        noise = np.where(np.abs(matrices) < level, matrices, 0.0)
        # What is added is diagonally dominant, so the sum stays in the cone.
        added = np.abs(noise).sum(axis=2)[:, :, None] * np.eye(self.size) - noise
        return np.ravel(matrices + added)

    def _matrices(self, points: Dense) -> Dense:
        return points.reshape(*points.shape[:-1], self.count, self.size, self.size)


def positive_factor(matrix: Dense, few: bool = False) -> Dense:
    """A V for which VVᵀ is the nearest positive semidefinite matrix. Its last column is longest.

    `few` says that few eigenvalues are likely to be positive, which LAPACK can use and CuPy cannot.
    """
    if few and isinstance(matrix, np.ndarray):
        positive = 0.0, np.inf
        values, vectors = scipy.linalg.eigh(matrix, subset_by_value=positive, check_finite=False)
    else:
        values, vectors = np.linalg.eigh(matrix)
    skipped = int((values <= 0).sum())
    V: Dense = vectors[:, skipped:] * np.sqrt(values[skipped:])
    return V


def transposed(matrices: Dense) -> Dense:
    return matrices.swapaxes(-1, -2)


def symmetric(matrices: Dense) -> Dense:
    return (matrices + transposed(matrices)) / 2


def _diagonals(matrices: Dense) -> Dense:
    """Each matrix's diagonal as a row."""
    return matrices.diagonal(axis1=1, axis2=2)[:, None, :]
