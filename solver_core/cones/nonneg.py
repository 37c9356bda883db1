"""The nonnegative orthant. The eigenvalues of a point are its entries."""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.cones.cone import Cone, reciprocal, step_from


@dataclass(frozen=True)
class Nonneg(Cone):
    size: int

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def rank(self) -> int:
        return self.size

    def identity(self) -> Vector:
        return np.ones(self.size)

    def project(self, x: Vector) -> Vector:
        return np.maximum(x, 0.0)

    def smallest_eigenvalue(self, x: Vector) -> float:
        return float(x.min())

    def step_to_boundary(self, x: Vector, direction: Vector) -> float:
        return step_from(self.smallest_eigenvalue(direction / x))

    def balance(self, sizes: Vector) -> Vector:
        return reciprocal(sizes)

    def stretch(self, target: Vector, points: Dense) -> Dense:
        return points * target

    def drop(self, x: Vector, level: float) -> Vector:
        return np.where(x < level, 0.0, x)
