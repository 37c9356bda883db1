"""The checks on rays that prove a linear program has no optimum.

Each error must be small beside the gain, and beside its own terms too. The proof is then exact for
a matrix whose entries differ from A's by `RAY_TOLERANCE` of their size, so no choice of units can
make a wrong ray pass.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from solver_core.arrays import Vector, norm, product
from solver_core.problems.bounds import bound_sizes, bound_terms, receding, supported
from solver_core.problems.farkas import RAY_TOLERANCE, Evidence, first_certificate
from solver_core.problems.lp.program import LinearProgram

_ROUNDING = 1e-14  # of a sum's terms: a hundred times the unit roundoff, for long sums
# An iterate's ray has noise where the true ray has zeros, at a level that is not known.
_NOISE_LEVELS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)


def infeasibility_ray(problem: LinearProgram, rays: Iterable[Vector]) -> Vector | None:
    """A y by which the rows add up to an inequality that no x within its bounds satisfies."""

    def examine(y: Vector) -> Evidence:
        reduced_costs = -product(y, problem.A)
        held = supported(reduced_costs, problem.lower, problem.upper)
        terms = dual_terms(problem, y, held)

        def sizes() -> tuple[Vector, float]:
            summed, bounds = np.abs(y) @ abs(problem.A), bound_sizes(problem.lower, problem.upper)
            lost = _ROUNDING / RAY_TOLERANCE * (summed * (held != 0)) @ bounds
            return summed, float(np.abs(terms).sum() + lost)

        return _evidence(float(terms.sum()), np.abs(reduced_costs - held), sizes, y.size)

    signed = (supported(ray, problem.row_lower, problem.row_upper) for ray in rays)
    found = first_certificate(signed, examine, partial(_without_noise, problem.row_norms))
    return None if found is None else found[0] / found[1] + 0.0


def improving_ray(problem: LinearProgram, rays: Iterable[Vector]) -> Vector | None:
    """A direction that no bound stops and along which the objective improves."""

    def examine(direction: Vector) -> Evidence:
        change = product(problem.A, direction)
        blocked = np.abs(change - receding(change, problem.row_lower, problem.row_upper))

        def sizes() -> tuple[Vector, float]:
            summed = abs(problem.A) @ np.abs(direction) / problem.row_norms
            return summed, float(np.abs(problem.c) @ np.abs(direction))

        gain = -problem.sign * float(problem.c @ direction)
        return _evidence(gain, blocked / problem.row_norms, sizes, direction.size)

    free = (receding(ray, problem.lower, problem.upper) for ray in rays)
    found = first_certificate(free, examine, partial(_without_noise, 1.0))
    return None if found is None else found[0] / found[1] + 0.0


def dual_terms(problem: LinearProgram, y: Vector, reduced_costs: Vector) -> Vector:
    """The terms of the dual objective, for supported multipliers."""
    rows = bound_terms(y, problem.row_lower, problem.row_upper)
    return np.concatenate([rows, bound_terms(reduced_costs, problem.lower, problem.upper)])


def _evidence(
    gain: float, errors: Vector, sizes: Callable[[], tuple[Vector, float]], length: int
) -> Evidence:
    """`sizes` gives the terms that each error was summed from, and those of the gain."""

    def measure() -> tuple[float, float]:
        if errors.max(initial=0.0) > max(RAY_TOLERANCE * gain, _ROUNDING * length):
            return np.inf, 0.0  # it would fail below, where each of `length` terms is at most 1
        error_terms, gain_terms = sizes()
        if not np.all(errors <= RAY_TOLERANCE * error_terms):
            return np.inf, 0.0
        return norm(np.where(errors > _ROUNDING * error_terms, errors, 0.0)), gain_terms

    return Evidence(gain, measure)


def _without_noise(weights: Vector | float, ray: Vector) -> Iterator[Vector]:
    """The ray with more and more of its smallest entries set to zero."""
    sizes = np.abs(ray) * weights
    largest, left = sizes.max(initial=0.0), 0
    for level in _NOISE_LEVELS:
        kept = sizes > level * largest
        if (count := int(kept.sum())) != left:
            left = count
            yield np.where(kept, ray / largest, 0.0)
