"""The judge of answers to linear programs. docs/problems.md states these tests for users."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Vector, product
from solver_core.problems.lp import LinearProgram, LpPoint, finite
from solver_core.solution import Status, Verdict, worst

RAY_TOLERANCE = 1e-8
"""Rays are held to this whatever the user's tolerance: a loose proof is no proof."""

_ROUNDING = 1e-14
_NOISE_LEVELS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)


class Errors(NamedTuple):
    """How far a point is from optimal, in the user's units."""

    objective: float
    dual_objective: float
    primal: float
    """The norm of the rows' violations."""
    dual: float
    """The norm of the reduced costs that no finite bound supports."""
    scaled_primal: float
    """The primal residual with rows of unit size, where a bound counts for no more than its row's
    value: neither a row in tiny units nor a huge idle bound can hide a violation."""
    slip: float
    """What the violations are worth at the point's own prices: |y·violation| + |x·unsupported|.
    The gap can be small by accident when these cancel in it, with both objectives wrong."""


@dataclass(frozen=True)
class Goal:
    """The user's measure of errors, which a method can apply to the presolved problem too."""

    bound_norm: float
    cost_norm: float

    @classmethod
    def of(cls, problem: LinearProgram) -> "Goal":
        return cls(_norm(problem.row_bound_sizes), _norm(problem.c))

    def residuals(self, errors: Errors) -> dict[str, float]:
        size = 1 + abs(errors.objective) + abs(errors.dual_objective)
        return {
            "primal": errors.primal / (1 + self.bound_norm),
            "dual": errors.dual / (1 + self.cost_norm),
            "gap": abs(errors.objective - errors.dual_objective) / size,
            "scaled_primal": errors.scaled_primal,
            "slip": 0.1 * errors.slip / size,
        }


def measure(problem: LinearProgram, point: LpPoint) -> tuple[Errors, dict[str, Any]]:
    """The errors and solution fields of a point, once it is within its bounds and signs."""
    x = np.clip(finite(point.x), problem.lower, problem.upper)
    y = supported(finite(point.y), problem.row_lower, problem.row_upper)
    activity = product(problem.A, x)
    nearest = np.clip(activity, problem.row_lower, problem.row_upper)
    violation = activity - nearest
    reduced_costs = problem.sign * problem.c - y @ problem.A
    held = supported(reduced_costs, problem.lower, problem.upper)
    reached = np.minimum(problem.row_bound_sizes, np.abs(nearest)) / problem.row_norms
    errors = Errors(
        objective=float(problem.c @ x) + problem.offset,
        dual_objective=problem.sign * float(_dual_terms(problem, y, held).sum()) + problem.offset,
        primal=_norm(violation),
        dual=_norm(reduced_costs - held),
        scaled_primal=_norm(violation / problem.row_norms) / (1 + _norm(reached)),
        slip=float(abs(y @ violation) + abs(x @ (reduced_costs - held))),
    )
    return errors, {
        "x": x,
        "y": problem.sign * y + 0.0,
        "reduced_costs": problem.sign * reduced_costs + 0.0,
        "max_violation": float(np.abs(violation).max(initial=0.0)),
    }


def check(problem: LinearProgram, point: LpPoint, tolerance: float) -> Verdict:
    errors, fields = measure(problem, point)
    objective, residuals = errors.objective, Goal.of(problem).residuals(errors)
    for name in ("row_names", "column_names"):
        if (names := getattr(problem, name)) is not None:
            fields[name] = names

    def verdict(status: Status | None, **certificate: Vector) -> Verdict:
        if not certificate:
            return Verdict(status, objective, residuals, fields, problem.warnings)
        proof = fields | {"certificate": certificate}
        return Verdict(status, None, residuals, proof, problem.warnings)

    if (ray := infeasibility_ray(problem, point.dual_rays)) is not None:
        return verdict(Status.INFEASIBLE, y=ray)
    if (ray := improving_ray(problem, point.primal_rays)) is not None:
        feasible = max(residuals["primal"], residuals["scaled_primal"]) <= tolerance
        return verdict(Status.UNBOUNDED if feasible else Status.INFEASIBLE_OR_UNBOUNDED, x=ray)
    return verdict(Status.OPTIMAL if worst(residuals) <= tolerance else None)


def supported(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """The multipliers that press on a finite bound: positive on a lower, negative on an upper."""
    return np.where(np.isfinite(np.where(multipliers > 0, lower, upper)), multipliers, 0.0)


def infeasibility_ray(problem: LinearProgram, rays: Iterable[Vector]) -> Vector | None:
    """A y by which the rows add up to an inequality that no x within its bounds satisfies."""
    reach = np.maximum(np.abs(finite(problem.lower)), np.abs(finite(problem.upper)))

    def weigh(y: Vector) -> tuple[float, Vector, Callable[[], tuple[Vector, float]]]:
        reduced_costs = -product(y, problem.A)
        held = supported(reduced_costs, problem.lower, problem.upper)
        terms = _dual_terms(problem, y, held)

        def sizes() -> tuple[Vector, float]:
            summed = np.abs(y) @ abs(problem.A)
            lost = _ROUNDING / RAY_TOLERANCE * (summed * (held != 0)) @ reach
            return summed, float(np.abs(terms).sum() + lost)

        return float(terms.sum()), np.abs(reduced_costs - held), sizes

    signed = (supported(ray, problem.row_lower, problem.row_upper) for ray in rays)
    return _first_proof(signed, problem.row_norms, weigh)


def improving_ray(problem: LinearProgram, rays: Iterable[Vector]) -> Vector | None:
    """A direction that no bound stops and along which the objective improves."""

    def weigh(direction: Vector) -> tuple[float, Vector, Callable[[], tuple[Vector, float]]]:
        change = product(problem.A, direction)
        blocked = np.abs(change - receding(change, problem.row_lower, problem.row_upper))

        def sizes() -> tuple[Vector, float]:
            summed = abs(problem.A) @ np.abs(direction) / problem.row_norms
            return summed, float(np.abs(problem.c) @ np.abs(direction))

        return -problem.sign * float(problem.c @ direction), blocked / problem.row_norms, sizes

    return _first_proof((receding(r, problem.lower, problem.upper) for r in rays), 1.0, weigh)


def _first_proof(
    rays: Iterable[Vector],
    weights: Vector | float,
    weigh: Callable[[Vector], tuple[float, Vector, Callable[[], tuple[Vector, float]]]],
) -> Vector | None:
    """The first ray that proves its point, scaled so that its objective gains 1.

    `weigh` gives a ray's gain, its errors, and the sizes of the terms that each was summed from.
    The gain must stand clear of its terms. Each error must be small beside the gain, and beside
    its own terms too: then the proof is exact for a matrix whose entries differ from A's by
    `RAY_TOLERANCE` of their size, and no choice of units can make a wrong ray pass.
    """
    for candidate in rays:
        for ray in _without_noise(candidate, weights):
            gain, errors, sizes = weigh(ray)
            if not (0 < gain < np.inf):
                break
            if errors.max(initial=0.0) > max(RAY_TOLERANCE * gain, _ROUNDING * ray.size):
                continue  # it would fail below, where each term is at most 1
            error_terms, gain_terms = sizes()
            real = np.where(errors > _ROUNDING * error_terms, errors, 0.0)
            if (
                gain > RAY_TOLERANCE * gain_terms
                and np.linalg.norm(real) <= RAY_TOLERANCE * gain
                and np.all(errors <= RAY_TOLERANCE * error_terms)
            ):
                return ray / gain + 0.0
    return None


def _without_noise(ray: Vector, weights: Vector | float) -> Iterator[Vector]:
    """The ray with more and more of its smallest entries set to zero."""
    sizes = np.abs(ray) * weights
    largest, left = sizes.max(initial=0.0), 0
    for level in _NOISE_LEVELS:
        kept = sizes > level * largest
        if (count := int(kept.sum())) != left:
            left = count
            yield np.where(kept, ray / largest, 0.0)


def _dual_terms(problem: LinearProgram, y: Vector, reduced_costs: Vector) -> Vector:
    """The terms of the dual objective, for supported multipliers."""
    rows = bound_terms(y, problem.row_lower, problem.row_upper)
    return np.concatenate([rows, bound_terms(reduced_costs, problem.lower, problem.upper)])


def bound_terms(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """Each supported multiplier times the bound that it presses on."""
    return multipliers * finite(np.where(multipliers > 0, lower, upper))


def receding(direction: Vector, lower: Vector, upper: Vector) -> Vector:
    """The part of a direction that meets no finite bound."""
    return np.where(np.isfinite(np.where(direction > 0, upper, lower)), 0.0, direction)


def _norm(values: Vector) -> float:
    return math.sqrt(values @ values)
