"""The checks on rays that prove a linear program has no optimum.

Each error must be small beside the gain, and beside its own terms too. The proof is then exact for
a matrix whose entries differ from A's by `RAY_TOLERANCE` of their size, so no choice of units can
make a wrong ray pass.
"""

from collections.abc import Callable, Iterable

import numpy as np

from solver_core.arrays import Sparse, Vector, absolute, product
from solver_core.problems.bounds import bound_sizes, bound_terms, receding, supported
from solver_core.problems.farkas import (
    RAY_TOLERANCE,
    ROUNDING,
    Evidence,
    curvature_violation,
    entrywise_violation,
    first_certificate,
    gain_terms,
    without_noise,
)
from solver_core.problems.lp.program import LinearProgram


def infeasibility_ray(problem: LinearProgram, rays: Iterable[Vector]) -> Vector | None:
    """A y by which the rows add up to an inequality that no x within its bounds satisfies."""

    def examine(y: Vector) -> Evidence:
        reduced_costs = -product(y, problem.A)
        held = supported(reduced_costs, problem.lower, problem.upper)
        terms = dual_terms(problem, y, held)

        def sizes() -> tuple[Vector, float]:
            summed = product(np.abs(y), absolute(problem.A))
            bounds = bound_sizes(problem.lower, problem.upper)
            lost = ROUNDING / RAY_TOLERANCE * (summed * (held != 0)) @ bounds
            of_rows = gain_terms(terms[: y.size], np.abs(y) * problem.row_norms)
            return summed, of_rows + float(np.abs(terms[y.size :]).sum() + lost)

        return _evidence(float(terms.sum()), np.abs(reduced_costs - held), sizes, y.size)

    signed = (supported(ray, problem.row_lower, problem.row_upper) for ray in rays)
    found = first_certificate(
        signed, examine, lambda y: without_noise(y, np.abs(y) * problem.row_norms)
    )
    return None if found is None else found[0] / found[1] + 0.0


def improving_ray(
    problem: LinearProgram, rays: Iterable[Vector], Q: Sparse | None = None
) -> Vector | None:
    """A direction that no bound stops and along which the objective improves, with Qd = 0."""

    def examine(direction: Vector) -> Evidence:
        change = product(problem.A, direction)
        blocked = np.abs(change - receding(change, problem.row_lower, problem.row_upper))

        def sizes() -> tuple[Vector, float]:
            summed = product(absolute(problem.A), np.abs(direction)) / problem.row_norms
            return summed, gain_terms(-problem.sign * problem.c * direction, np.abs(direction))

        gain = -problem.sign * float(problem.c @ direction)
        linear = _evidence(gain, blocked / problem.row_norms, sizes, direction.size)
        return linear if Q is None else linear.with_violation(curvature_violation(Q, direction))

    free = (receding(ray, problem.lower, problem.upper) for ray in rays)
    found = first_certificate(free, examine, lambda d: without_noise(d, np.abs(d)))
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
        if errors.max(initial=0.0) > max(RAY_TOLERANCE * gain, ROUNDING * length):
            return np.inf, 0.0  # it would fail below, where each of `length` terms is at most 1
        error_terms, of_gain = sizes()
        return entrywise_violation(errors, error_terms), of_gain

    return Evidence(gain, measure)
