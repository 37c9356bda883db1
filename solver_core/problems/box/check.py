"""The judge of answers to box problems.

`dual` is the length of one proximal gradient step, each variable in units of its own curvature,
relative to that length at the origin. A short step does not show that the objective is right, so
`gap` bounds its error too. It is the least of:

- the duality gap at the multipliers that x implies, which is finite if the bounds are finite or
  the objective is least squares, with or without l1;
- where the free variables are few enough to factor, the duality gap at the exact minimiser over
  them (`face.py`), which holds at any condition number;
- where they are not, or f is not convex, how far the objective could fall if its curvature in every
  direction were `LEAST_CURVATURE` of the diagonal's.

The rounding error of the objective is added, so a point gains nothing by being far away.
"""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from solver_core.arrays import Vector, finite, norm
from solver_core.problems.box.certificates import is_improving_ray
from solver_core.problems.box.face import can_factor, face_solver, without_noise
from solver_core.problems.box.optimality import NO_CURVATURE
from solver_core.problems.quadratic import ROUNDING, QuadraticPoint, relative_gap
from solver_core.solution import Status, Verdict, worst

if TYPE_CHECKING:
    from solver_core.problems.box.problem import BoxProblem

_FACE_ROUNDS = 4  # a nearly optimal point is this close to the right face, and each round factors


def check(problem: "BoxProblem", point: QuadraticPoint, tolerance: float) -> Verdict:
    x = finite(point.x).clip(problem.lower, problem.upper) + 0.0
    origin = problem.start(None) if point.rays else x
    for ray, near in product(point.rays, (origin, x)):
        if is_improving_ray(problem, near, ray):
            base = np.where(ray == 0, near, origin)
            fields = {"x": base, "certificate": {"x": ray / np.abs(ray).max() + 0.0}}
            return Verdict(Status.UNBOUNDED, None, {"primal": 0.0}, fields, problem.warnings)

    value, gradient = problem.evaluate(x)
    value += problem.l1 * float(np.abs(x).sum())
    residuals = problem.optimality.residuals(x, value, gradient, problem.least_squares)
    status, warnings = None, problem.warnings
    if residuals["dual"] <= tolerance:
        convex = problem.is_convex()
        if convex and (gap := _proved_gap(problem, x, value, gradient, tolerance)) is not None:
            residuals["gap"] = gap
        residuals["gap"] += _rounding(problem, x) / (problem.optimality.unit + 2 * abs(value))
        if worst(residuals) <= tolerance:
            status = Status.OPTIMAL if convex else Status.STATIONARY
            warnings += () if convex else (problem.convexity.warning,)
    return Verdict(status, value, residuals, {"x": x}, warnings)


def _proved_gap(
    problem: "BoxProblem", x: Vector, value: float, gradient: Vector, tolerance: float
) -> float | None:
    """The relative duality gap. None if it is wide and the face too large to narrow it."""
    optimality = problem.optimality
    enough = tolerance * (optimality.unit + abs(value))
    gap = optimality.decrease(x, gradient, NO_CURVATURE)
    if problem.least_squares:
        gap = min(gap, optimality.least_squares_gap(x, value, gradient))
    if gap <= enough:
        return relative_gap(gap, value, optimality.unit)
    step = optimality.step(x, gradient)
    target = np.where(step == optimality.lower - x, optimality.lower, x + step)
    target = np.where(step == optimality.upper - x, optimality.upper, target)
    free, signs = optimality.free(target), np.sign(target)
    if not can_factor(problem, int(free.sum())):
        return None
    for _ in range(_FACE_ROUNDS):
        move = np.where(free, 0.0, target - x)
        face_gradient = gradient + problem.hessian_times(move) + problem.l1 * signs
        move[free] = face_solver(problem, free)(face_gradient[free])[0]
        # The tangent plane at x + move bounds f from below, even if that point is out of bounds.
        hessian_product = problem.hessian_times(move)
        tangent = without_noise(problem, x, move, gradient + hessian_product, free)
        gap = min(
            gap, float(move @ hessian_product) / 2 + optimality.decrease(x, tangent, NO_CURVATURE)
        )
        if gap <= enough:
            break
        pull = optimality.step(target, tangent, NO_CURVATURE)
        if not (released := ~free & (pull != 0)).any():
            break
        free, signs = free | released, np.where(signs == 0, np.sign(pull), signs)
    return relative_gap(gap, value, optimality.unit)


def _rounding(problem: "BoxProblem", x: Vector) -> float:
    """About the error in the computed objective."""
    (A, Q), size = problem.magnitudes, np.abs(x)
    error = ROUNDING / 2 * (A @ size + np.abs(problem.b))
    squares = norm(error * (problem.matrices[0] @ x - problem.b)) + error @ error / 2
    return float(squares + ROUNDING / 2 * norm(size * (Q @ size + np.abs(problem.c))))
