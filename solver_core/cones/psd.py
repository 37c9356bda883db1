"""The positive semidefinite cone. A point is a whole symmetric matrix, row by row."""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.backends import portable
from solver_core.cones.cone import Cone, reciprocal, step_from


@portable
def decompose(x: Vector, values: Vector, frame: Vector) -> None:
    """Write the eigenvalues into `values` and the eigenvectors into `frame`; both come as zeros."""
    eigenvalues, vectors = np.linalg.eigh(x.reshape(values.size, values.size))
    values += eigenvalues
    frame += vectors.ravel()


@portable
def compose(values: Vector, frame: Vector, x: Vector) -> None:
    """Write the point with these eigenvalues into `x`, which comes as zeros."""
    vectors = frame.reshape(values.size, values.size)
    x += ((vectors * values) @ vectors.T).ravel()


@dataclass(frozen=True)
class Psd(Cone):
    """Its methods also take a point as a square array, and answer in the shape they were given."""

    size: int

    @property
    def dimension(self) -> int:
        return self.size**2

    @property
    def rank(self) -> int:
        return self.size

    def identity(self) -> Vector:
        return np.eye(self.size).ravel()

    def project(self, x: Vector) -> Vector:
        values, vectors = np.linalg.eigh(self._square(x))
        negative = int((values < 0).sum())
        if 2 * negative < self.size:  # build whichever part has the lower rank
            root = vectors[:, :negative] * np.sqrt(-values[:negative])
            raised: Vector = x + (root @ root.T).reshape(x.shape)
            return raised
        root = vectors[:, negative:] * np.sqrt(values[negative:])
        nearest: Vector = (root @ root.T).reshape(x.shape)
        return nearest

    def smallest_eigenvalue(self, x: Vector) -> float:
        return float(np.linalg.eigvalsh(self._square(x))[0])

    def step_to_boundary(self, x: Vector, direction: Vector) -> float:
        root = np.linalg.cholesky(self._square(x))
        seen_from_x = np.linalg.solve(root, np.linalg.solve(root, self._square(direction)).T)
        return step_from(float(np.linalg.eigvalsh(seen_from_x)[0]))

    def balance(self, sizes: Vector) -> Vector:
        # A diagonal entry counts for as much as its row needs, so that no other entry blows up.
        square = self._square(sizes)
        needed = square * (square * reciprocal(np.maximum(square.diagonal(), square)))
        factors = np.sqrt(reciprocal(needed.max(axis=1)))
        return np.outer(factors, factors).reshape(sizes.shape)

    def stretch(self, target: Vector, points: Dense) -> Dense:
        values, vectors = np.linalg.eigh(self._square(target))
        root = (vectors * np.sqrt(values)) @ vectors.T
        matrices: Dense = root @ points.reshape(-1, self.size, self.size) @ root
        return (matrices + matrices.swapaxes(1, 2)).reshape(points.shape) / 2

    def drop(self, x: Vector, level: float) -> Vector:
        matrix = self._square(x)
        kept = matrix.diagonal() >= level
        matrix = matrix * np.outer(kept, kept)
        noise = np.where(np.abs(matrix) < level, matrix, 0.0)
        # What is added is diagonally dominant, so the sum stays in the cone.
        cleaned: Vector = matrix - noise + np.diag(np.abs(noise).sum(axis=1))
        return cleaned.reshape(x.shape)

    def _square(self, x: Vector) -> Dense:
        return x.reshape(self.size, self.size)
