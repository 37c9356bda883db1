"""The first-order tests of a box problem, in its own units. They need no factorisation."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solver_core.arrays import Mask, Vector, norm
from solver_core.problems.quadratic import ROUNDING, relative_gap

if TYPE_CHECKING:
    from solver_core.problems.box.problem import BoxProblem

LEAST_CURVATURE = 1e-10
"""The share of the diagonal that is assumed in every direction, where nothing can be proved."""

NO_CURVATURE = 1e-20
"""The share of the diagonal that even the dense factorisations cannot tell from none."""


class Optimality(NamedTuple):
    """Its arrays may be on a device."""

    lower: Vector
    upper: Vector
    l1: float
    curvature: Vector
    """Positive."""
    length: float = 1.0
    """Of the first step, in the norm that `curvature` weighs."""
    unit: float = 1.0
    """The 1 in the gap's denominator, lowered for a problem in small units."""

    @classmethod
    def of(cls, problem: "BoxProblem") -> "Optimality":
        x, width = problem.start(None), problem.upper - problem.lower
        gradient = problem.evaluate(x)[1]
        pull, span = np.abs(gradient) + problem.l1, np.where(width > 0, np.minimum(width, 1.0), 1.0)
        linear = np.where(pull > 0, pull, 1.0) / span
        curvature = np.where(problem.curvature > 0, problem.curvature, linear)
        optimality = cls(problem.lower, problem.upper, problem.l1, curvature)
        length = (
            optimality.norm(optimality.step(x, gradient))
            or optimality.norm(np.minimum(pull / curvature, width))  # the origin is stationary
            or optimality.norm(span)
        )
        (A, Q), size = problem.magnitudes, np.abs(x)
        rows = norm(A.dot(size) + np.abs(problem.b))
        resolution = 1e-20 * rows**2 + 1e-9 * float(size.dot(Q.dot(size)))
        unit = min(1.0, 1e-3 * length**2) + resolution + 1e-300
        return optimality._replace(length=length + 1e-7 * rows + 1e-300, unit=unit)

    def norm(self, move: Vector) -> float:
        return float(float((self.curvature * move).dot(move)) ** 0.5)

    def step(self, x: Vector, gradient: Vector, share: float = 1.0) -> Vector:
        """The move that minimises the objective's model with this share of the curvature."""
        curvature = self.curvature if share == 1 else share * self.curvature
        move = (self.l1 - gradient) / curvature
        if self.l1:
            move = np.minimum(np.maximum(-x, (-self.l1 - gradient) / curvature), move)
        return np.minimum(np.maximum(move, self.lower - x), self.upper - x)

    def decrease(self, x: Vector, gradient: Vector, share: float) -> float:
        """What that model gains by its move. A point that is far out may have as far yet to go."""
        share /= max(1.0, 1e-3 * self.norm(x) / self.length)
        move = self.step(x, gradient, share)
        change = float(gradient.dot(move)) + share * self.norm(move) ** 2 / 2
        return max(-change - self.l1_change(x, move), 0.0)

    def l1_change(self, x: Vector, move: Vector) -> float:
        return self.l1 * float((np.abs(x + move) - np.abs(x)).sum()) if self.l1 else 0.0

    def free(self, x: Vector) -> Mask:
        """The variables that are at no bound, nor at the kink of the ℓ₁ term."""
        inside = (self.lower < x) & (x < self.upper)
        return inside & (x != 0) if self.l1 else inside

    def residuals(
        self, x: Vector, value: float, gradient: Vector, least_squares: bool
    ) -> dict[str, float]:
        """The tests that need no factorisation. `value` includes the ℓ₁ term."""
        gap = self.decrease(x, gradient, LEAST_CURVATURE)
        if least_squares:
            gap = min(gap, self.least_squares_gap(x, value, gradient))
        return {
            "primal": 0.0,
            "dual": self.norm(self.step(x, gradient)) / (self.length + 1e-7 * self.norm(x)),
            "gap": relative_gap(gap, value, self.unit),
        }

    def least_squares_gap(self, x: Vector, value: float, gradient: Vector) -> float:
        """The duality gap at Ax − b, shrunk until bounds and l1 support all of its gradient."""
        if not self.l1:
            return value
        open_ended = np.isinf(np.where(gradient > 0, self.lower, self.upper))
        shrink = self.l1 / max(
            self.l1, (1 + 4 * ROUNDING) * float(np.abs(gradient * open_ended).max())
        )
        misfit = value - self.l1 * float(np.abs(x).sum())
        return (1 - shrink) ** 2 * misfit + self.decrease(x, shrink * gradient, NO_CURVATURE)
