"""What a batch of cones contributes to the Newton equations, and the simplest such batch.

A cone's *scaling* at an interior s and y is a positive definite H with H y = s. With it the
complementarity of s and y becomes the linear equation ds + H dy = target.
"""

from abc import ABC, abstractmethod

import numpy as np

from solver_core.arrays import Indices, Vector
from solver_core.methods.predictor_corrector.lp_kernels import fastest_fall
from solver_core.methods.predictor_corrector.mehrotra import stray


class ConeScaling(ABC):
    degree: int
    """The parameter of the barrier: how many pairs these cones count for in μ."""
    centre: Vector
    """The point that is central with itself for μ = 1."""
    pattern: tuple[Indices, Indices]
    """The rows and columns of one triangle of H."""
    extra_signs: Vector = np.zeros(0)
    """The pivots' signs for any further unknowns, which follow the rows' own in `pattern`."""

    @abstractmethod
    def update(self, s: Vector, y: Vector) -> Vector:
        """Move to a new point, and return the entries of H there."""

    @abstractmethod
    def times(self, dy: Vector) -> Vector:
        """H dy"""

    @abstractmethod
    def correction(self, aim: float, ds: Vector, dy: Vector) -> Vector:
        """What the corrector adds to the predictor's target, −s.

        It aims at the central point with μ = `aim`, and cancels the predictor's second-order term.
        """

    @abstractmethod
    def approach(self, s: Vector, y: Vector, ds: Vector, dy: Vector) -> float:
        """The reciprocal of the step at which s or y reaches the boundary, or 0 if neither does."""

    def recentring(self, aim: float, ds: Vector, dy: Vector) -> Vector:
        """The target that would bring the products at s + ds and y + dy near `aim` (Gondzio)."""
        return np.zeros(ds.size)


class OrthantScaling(ConeScaling):
    def __init__(self, size: int) -> None:
        self.degree, self.centre = size, np.ones(size)
        self.pattern = np.arange(size), np.arange(size)

    def update(self, s: Vector, y: Vector) -> Vector:
        self._s, self._y, self._ratios = s, y, s / y
        return self._ratios

    def times(self, dy: Vector) -> Vector:
        return self._ratios * dy

    def correction(self, aim: float, ds: Vector, dy: Vector) -> Vector:
        return (aim - ds * dy) / self._y

    def approach(self, s: Vector, y: Vector, ds: Vector, dy: Vector) -> float:
        return max(fastest_fall(s, ds, 0), fastest_fall(y, dy, 0))

    def recentring(self, aim: float, ds: Vector, dy: Vector) -> Vector:
        return stray((self._s + ds) * (self._y + dy), aim) / self._y
