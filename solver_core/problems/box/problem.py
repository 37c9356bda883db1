"""Quadratic objectives, with an ℓ₁ term, between bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from solver_core.arrays import MatrixLike, Vector, as_bounds, as_vector
from solver_core.errors import ProblemError
from solver_core.problems.box.check import check
from solver_core.problems.box.optimality import Optimality
from solver_core.problems.convexity import Convexity
from solver_core.problems.quadratic import Quadratic, QuadraticPoint, read_terms
from solver_core.solution import Verdict


@dataclass(frozen=True, eq=False)
class BoxProblem(Quadratic):
    """Minimise `½‖Ax − b‖² + ½xᵀQx + c·x + l1·‖x‖₁` with `lower ≤ x ≤ upper`."""

    kind: ClassVar[str] = "box"

    lower: Vector
    upper: Vector
    l1: float = 0.0

    @classmethod
    def create(
        cls,
        A: MatrixLike | None = None,
        b: ArrayLike | None = None,
        *,
        Q: MatrixLike | None = None,
        c: ArrayLike | None = None,
        l1: float = 0.0,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> "BoxProblem":
        if (weight := float(as_vector("l1", [l1])[0])) < 0:
            raise ProblemError(f"l1 is {weight:g}; expected zero or more")
        lengths = [np.size(v) for v in (lower, upper) if v is not None and np.ndim(v)]
        terms = read_terms(A, b, Q, c, lengths[0] if lengths else None)
        return cls(*terms, *as_bounds(("lower", "upper"), lower, upper, terms[3].size), weight)

    @cached_property
    def convexity(self) -> Convexity:
        return Convexity(self.A, self.Q, self.curvature, movable=self.lower < self.upper)

    @cached_property
    def optimality(self) -> Optimality:
        return Optimality.of(self)

    @property
    def gauge(self) -> Optimality:
        """Another name for `optimality`, which programs may rely on."""
        return self.optimality

    def start(self, warm_start: Mapping[str, Any] | None) -> Vector:
        """The point within the bounds that is nearest to the warm start, or to zero."""
        x = self.given_start(warm_start)
        return (np.zeros(self.c.size) if x is None else x).clip(self.lower, self.upper)

    def origin(self) -> QuadraticPoint:
        return QuadraticPoint(self.start(None))

    def check(self, point: QuadraticPoint, tolerance: float) -> Verdict:
        return check(self, point, tolerance)
