"""The second-order cone x₀ ≥ ‖x̄‖.

With u = x̄/‖x̄‖, a point is λ₋·½(1, −u) + λ₊·½(1, u), and its eigenvalues are λ± = x₀ ± ‖x̄‖.
"""

import math
from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.backends import portable
from solver_core.cones.cone import Cone, reciprocal, step_from


@portable
def decompose(x: Vector, values: Vector, frame: Vector) -> None:
    """Write λ₋ and λ₊ into `values`, and u into the tail of `frame`, which comes as zeros."""
    tail, unit = x[1:], frame[1:]
    length = np.sqrt(tail @ tail)
    values[0], values[1] = x[0] - length, x[0] + length
    unit += tail / (length + 1e-300)


@portable
def compose(values: Vector, frame: Vector, x: Vector) -> None:
    """Write the point with these eigenvalues into `x`, which comes as zeros."""
    x += frame * ((values[1] - values[0]) / 2)
    x[0] = (values[0] + values[1]) / 2


def _lorentz(a: Vector, b: Vector) -> float:
    return float(a[0] * b[0] - a[1:] @ b[1:])


@dataclass(frozen=True)
class SecondOrder(Cone):
    size: int

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def rank(self) -> int:
        return 2

    def identity(self) -> Vector:
        return np.concatenate([[1.0], np.zeros(self.size - 1)])

    def project(self, x: Vector) -> Vector:
        head, length = float(x[0]), float(np.linalg.norm(x[1:]))
        if length <= abs(head):
            return x * float(head > 0)
        nearest = x * ((head + length) / (2 * length))
        nearest[0] = (head + length) / 2
        return nearest

    def smallest_eigenvalue(self, x: Vector) -> float:
        return float(x[0] - np.linalg.norm(x[1:]))

    def step_to_boundary(self, x: Vector, direction: Vector) -> float:
        # The eigenvalues of the direction, seen from x, are the roots of det(direction − λx).
        middle, determinant = _lorentz(x, direction), _lorentz(x, x)
        spread = math.sqrt(max(middle**2 - determinant * _lorentz(direction, direction), 0.0))
        return step_from((middle - spread) / determinant)

    def balance(self, sizes: Vector) -> Vector:
        return reciprocal(np.ones_like(sizes) * sizes.max())

    def stretch(self, target: Vector, points: Dense) -> Dense:
        mean = math.sqrt(_lorentz(target, target))  # of the two eigenvalues
        root = target.copy()
        root[0] += mean
        stretched: Dense = mean * points + np.outer(points @ root, root / root[0])
        stretched[:, 0] -= 2 * mean * points[:, 0]
        return stretched

    def drop(self, x: Vector, level: float) -> Vector:
        return np.where(np.abs(x) < level, 0.0, x)
