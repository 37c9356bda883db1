"""The judge of answers to box problems.

`dual` is the length of one proximal gradient step, each variable in units of its own curvature,
relative to that length at the origin. A short step does not show that the objective is right, so
`gap` bounds its error too. It is the least of:

- the duality gap at the multipliers that x implies, which is finite if the bounds are finite or
  the objective is least squares, with or without l1;
- where the free variables are few enough to factor, the duality gap at the exact minimiser over
  them (`box_face`), which holds at any condition number;
- where they are not, or f is not convex, how far the objective could fall if its curvature in every
  direction were `_LEAST_CURVATURE` of the diagonal's.

The rounding error of the objective is added, so a point gains nothing by being far away.
"""

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solver_core.arrays import Mask, Vector
from solver_core.problems.box_face import can_factor, face_solver, without_noise
from solver_core.problems.box_rays import is_improving_ray
from solver_core.problems.quadratic import ROUNDING, QuadraticPoint, relative_gap
from solver_core.solution import Status, Verdict, worst

if TYPE_CHECKING:
    from solver_core.problems.box import BoxProblem

_LEAST_CURVATURE = 1e-10
_NO_CURVATURE = 1e-20  # what the dense factorisations cannot tell from none
_FACE_ROUNDS = 4


class Gauge(NamedTuple):
    """The problem's own units, and the first-order tests in them. Its arrays may be on a device."""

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
    def of(cls, problem: "BoxProblem") -> "Gauge":
        x, width = problem.start(None), problem.upper - problem.lower
        gradient = problem.evaluate(x)[1]
        pull, span = np.abs(gradient) + problem.l1, np.where((width > 0) & (width < 1), width, 1.0)
        linear = np.where(pull > 0, pull, 1.0) / span
        curvature = np.where(problem.curvature > 0, problem.curvature, linear)
        gauge = cls(problem.lower, problem.upper, problem.l1, curvature)
        length = (
            gauge.norm(gauge.step(x, gradient))
            or gauge.norm(np.minimum(pull / curvature, width))  # the origin is stationary
            or gauge.norm(span)
        )
        A, Q = problem.magnitudes
        rows = float(np.linalg.norm(A @ np.abs(x) + np.abs(problem.b)))
        resolution = 1e-20 * rows**2 + 1e-9 * float(np.abs(x) @ (Q @ np.abs(x)))
        unit = min(1.0, 1e-3 * length**2) + resolution + 1e-300
        return gauge._replace(length=length + 1e-7 * rows + 1e-300, unit=unit)

    def norm(self, move: Vector) -> float:
        return float(float((self.curvature * move) @ move) ** 0.5)

    def step(self, x: Vector, gradient: Vector, share: float = 1.0) -> Vector:
        """The move that minimises the objective's model with this share of the curvature."""
        curvature = share * self.curvature
        move = (self.l1 - gradient) / curvature
        if self.l1:
            move = np.minimum(np.maximum(-x, (-self.l1 - gradient) / curvature), move)
        return np.minimum(np.maximum(move, self.lower - x), self.upper - x)

    def fall(self, x: Vector, gradient: Vector, share: float) -> float:
        """What that model gains by its move. A point that is far out may have as far yet to go."""
        share /= max(1.0, 1e-3 * self.norm(x) / self.length)
        move = self.step(x, gradient, share)
        change = float(gradient @ move) + share * self.norm(move) ** 2 / 2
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
        gap = self.fall(x, gradient, _LEAST_CURVATURE)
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
        return (1 - shrink) ** 2 * misfit + self.fall(x, shrink * gradient, _NO_CURVATURE)


def check(problem: "BoxProblem", point: QuadraticPoint, tolerance: float) -> Verdict:
    x = np.clip(np.nan_to_num(point.x, posinf=0, neginf=0), problem.lower, problem.upper) + 0.0
    origin = problem.start(None)
    for ray, near in product(point.rays, (origin, x)):
        if is_improving_ray(problem, near, ray):
            base = np.where(ray == 0, near, origin)
            fields = {"x": base, "certificate": {"x": ray / np.abs(ray).max() + 0.0}}
            return Verdict(Status.UNBOUNDED, None, {"primal": 0.0}, fields, problem.warnings)

    value, gradient = problem.evaluate(x)
    value += problem.l1 * float(np.abs(x).sum())
    residuals = problem.gauge.residuals(x, value, gradient, problem.least_squares)
    status, warnings = None, problem.warnings
    if residuals["dual"] <= tolerance:
        convex = problem.is_convex()
        if convex and (gap := _proved_gap(problem, x, value, gradient, tolerance)) is not None:
            residuals["gap"] = gap
        residuals["gap"] += _rounding(problem, x) / (problem.gauge.unit + 2 * abs(value))
        if worst(residuals) <= tolerance:
            status = Status.OPTIMAL if convex else Status.STATIONARY
            warnings += () if convex else (problem.convexity.caution,)
    return Verdict(status, value, residuals, {"x": x}, warnings)


def _proved_gap(
    problem: "BoxProblem", x: Vector, value: float, gradient: Vector, tolerance: float
) -> float | None:
    """The relative duality gap. None if it is wide and the face too large to narrow it."""
    gauge = problem.gauge
    enough = tolerance * (gauge.unit + abs(value))
    gap = gauge.fall(x, gradient, _NO_CURVATURE)
    if problem.least_squares:
        gap = min(gap, gauge.least_squares_gap(x, value, gradient))
    step = gauge.step(x, gradient)
    target = np.where(step == gauge.lower - x, gauge.lower, x + step)
    target = np.where(step == gauge.upper - x, gauge.upper, target)
    free, signs = gauge.free(target), np.sign(target)
    if gap > enough and not can_factor(problem, int(free.sum())):
        return None
    for _ in range(_FACE_ROUNDS):
        if gap <= enough:
            break
        move = np.where(free, 0.0, target - x)
        slope = gradient + problem.hessian_times(move) + problem.l1 * signs
        move[free] = face_solver(problem, free)(slope[free])[0]
        # The tangent plane at x + move bounds f from below, even if that point is out of bounds.
        bent = problem.hessian_times(move)
        tangent = without_noise(problem, x, move, gradient + bent, free)
        gap = min(gap, float(move @ bent) / 2 + gauge.fall(x, tangent, _NO_CURVATURE))
        pull = gauge.step(target, tangent, _NO_CURVATURE)
        if not (released := ~free & (pull != 0)).any():
            break
        free, signs = free | released, np.where(signs == 0, np.sign(pull), signs)
    return relative_gap(gap, value, gauge.unit)


def _rounding(problem: "BoxProblem", x: Vector) -> float:
    """About the error in the computed objective."""
    (A, Q), size = problem.magnitudes, np.abs(x)
    blur = ROUNDING / 2 * (A @ size + np.abs(problem.b))
    squares = np.linalg.norm(blur * (problem.A @ x - problem.b)) + blur @ blur / 2
    return float(squares + ROUNDING / 2 * np.linalg.norm(size * (Q @ size + np.abs(problem.c))))
