"""Quadratic objectives over the unit simplex, and the judge of their answers.

The tangent plane at x is lowest at a vertex. How far it falls on the way there is the Frank–Wolfe
gap, which is a true duality gap if f is convex. The residual `dual` is that gap relative to how
much the gradient varies, and the residual `gap` is the same relative to the objective.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from solver_core.arrays import MatrixLike, Vector, finite
from solver_core.problems.convexity import Convexity
from solver_core.problems.quadratic import Quadratic, QuadraticPoint, read_terms, relative_gap
from solver_core.solution import Status, Verdict, worst


@dataclass(frozen=True, eq=False)
class SimplexProblem(Quadratic):
    """Minimise `½‖Ax − b‖² + ½xᵀQx + c·x` with `x ≥ 0` and `Σx = 1`."""

    kind: ClassVar[str] = "simplex"

    @classmethod
    def create(
        cls,
        A: MatrixLike | None = None,
        b: ArrayLike | None = None,
        *,
        Q: MatrixLike | None = None,
        c: ArrayLike | None = None,
    ) -> "SimplexProblem":
        return cls(*read_terms(A, b, Q, c))

    @cached_property
    def convexity(self) -> Convexity:
        return Convexity(self.A, self.Q, self.curvature, level=True)

    @cached_property
    def variation(self) -> float:
        """How much the gradient varies over the simplex, for a typical variable."""
        linear = self.c - self.matrices[0].T @ self.b
        sizes = self.curvature + (linear - linear.min())
        sizes = np.sort(sizes[sizes > 0])
        return float(sizes[(sizes.size - 1) // 2]) if sizes.size else 1.0

    def start(self, warm_start: Mapping[str, Any] | None) -> Vector:
        """The warm start, scaled onto the simplex; or the centre."""
        x = self.given_start(warm_start)
        return _normalised(np.ones(self.c.size) if x is None else x)

    def origin(self) -> QuadraticPoint:
        return QuadraticPoint(self.start(None))

    def residuals(self, x: Vector, value: float, gradient: Vector) -> dict[str, float]:
        """The arrays may be on a device."""
        gap, level = _frank_wolfe_gap(x, gradient), float(x.dot(np.abs(gradient)))
        unit = min(1.0, 1e-3 * self.variation) + 1e-8 * self.variation
        return {
            "primal": abs(float(x.sum()) - 1),
            "dual": gap / (self.variation + 1e-6 * level),
            "gap": relative_gap(min(gap, value) if self.least_squares else gap, value, unit),
        }

    def check(self, point: QuadraticPoint, tolerance: float) -> Verdict:
        x = _normalised(finite(point.x))
        value, gradient = self.evaluate(x)
        residuals = self.residuals(x, value, gradient)
        status, warnings = None, self.warnings
        if worst(residuals) <= tolerance:
            status = Status.OPTIMAL if self.is_convex() else Status.STATIONARY
            warnings += () if self.is_convex() else (self.convexity.warning,)
        fields = {"x": x, "lower_bound": self._lower_bound(x, value, gradient)}
        return Verdict(status, value, residuals, fields, warnings)

    def _lower_bound(self, x: Vector, value: float, gradient: Vector) -> float:
        if self.convexity.proved:
            bound = value - _frank_wolfe_gap(x, gradient)
            return max(bound, 0.0) if self.least_squares else bound
        # The tangent plane holds for all but xᵀQx, which is a mean of Q's entries.
        Q = self.matrices[1]
        Qx = Q @ x
        rest = value - float(x @ Qx) / 2 - _frank_wolfe_gap(x, gradient - Qx)
        return min(value, rest + float(Q.min()) / 2)


def _frank_wolfe_gap(x: Vector, gradient: Vector) -> float:
    return float(x.dot(gradient - gradient.min()))


def _normalised(x: Vector) -> Vector:
    x = np.maximum(x, 0.0)
    total = float(x.sum())
    return x / total if total > 0 else np.full(x.size, 1 / x.size)
