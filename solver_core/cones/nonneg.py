"""The nonnegative orthant. The eigenvalues of a point are its entries."""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.cones.cone import Cone, reciprocal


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

    def decompose(self, x: Vector) -> tuple[Vector, None]:
        return x, None

    def compose(self, values: Vector, frame: None) -> Vector:
        return values

    def quadratic(self, w: Vector, points: Dense) -> Dense:
        return w * w * points

    def equilibrate(self, sizes: Vector) -> Vector:
        return reciprocal(sizes)

    def sparsify(self, x: Vector, level: float) -> Vector:
        return np.where(x < level, 0.0, x)
