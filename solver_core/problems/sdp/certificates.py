"""The checks on rays that prove a semidefinite program has no optimum.

Errors are measured after equilibration and against the problem's own scale, so that a change of
units neither makes nor breaks a proof.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from solver_core.arrays import Vector, clipped, norm
from solver_core.problems.bounds import bound_terms, supported
from solver_core.problems.farkas import RAY_TOLERANCE, Evidence, first_certificate
from solver_core.problems.sdp.point import BlockValue, inner_products, into_cone
from solver_core.problems.sdp.program import SemidefiniteProgram
from solver_core.problems.sdp.scaling import or_one
from solver_core.problems.sdp.spectrum import negative_part


def support(problem: SemidefiniteProgram, y: Vector) -> float:
    """The least y·r over all r within the row bounds, for a y that presses on finite bounds."""
    return float(bound_terms(y, problem.row_lower, problem.row_upper).sum())


def infeasibility_ray(problem: SemidefiniteProgram, rays: Iterable[Vector]) -> Vector | None:
    """A y with 𝒜*y ⪯ 0 and support 1: any X within the rows would have ⟨𝒜*y, X⟩ ≥ 1.

    With an error E in 𝒜*y, this still shows that every feasible X is larger than 1/‖E‖, which must
    be 1/`RAY_TOLERANCE` times what any single row demands.
    """

    def examine(y: Vector) -> Evidence:
        gain = support(problem, y)

        def errors() -> tuple[float, float]:
            A = problem.equilibrated
            demands = np.abs(clipped(0.0, problem.row_lower, problem.row_upper)) / or_one(A.norms)
            if (scale := float(demands.max())) == 0:
                return np.inf, np.inf
            error = negative_part(A.combination(-y / gain), problem.layout, RAY_TOLERANCE / scale)
            return gain * scale * error.norm, gain * scale * norm(y / gain * A.norms)

        return Evidence(gain, errors)

    rows = problem.row_lower, problem.row_upper
    found = first_certificate(rays, examine, lambda ray: [supported(ray, *rows)])
    return None if found is None else found[0] / found[1] + 0.0


def improving_ray(
    problem: SemidefiniteProgram, rays: Iterable[Sequence[BlockValue]]
) -> list[BlockValue] | None:
    """An X ⪰ 0 that no row bound stops, scaled so that the objective improves by 1 along it."""

    def examine(ray: Sequence[BlockValue]) -> Evidence:
        def errors() -> tuple[float, float]:
            scales, row_sizes = problem.index_scales, or_one(problem.equilibrated.norms)
            cost_size = problem.cost.scaled(np.ones(1), scales).norms[0]
            change = inner_products(problem.A, ray)
            blocked = supported(-change, problem.row_lower, problem.row_upper) / row_sizes
            length = (np.concatenate([_diagonal(value) for value in ray]) / scales**2).sum()
            return (norm(blocked) + np.finfo(float).eps * length) * cost_size, 0.0

        return Evidence(-problem.sign * inner_products(problem.cost, ray)[0], errors)

    found = first_certificate(rays, examine, lambda ray: [[into_cone(value) for value in ray]])
    if found is None:
        return None
    ray, gain = found
    return [
        {form: array / (np.sqrt(gain) if form == "factor" else gain)}
        for value in ray
        for form, array in value.items()
    ]


def _diagonal(value: BlockValue) -> Vector:
    if "factor" in value:
        return np.asarray(np.square(value["factor"]).sum(axis=1))
    return value["diagonal"] if "diagonal" in value else value["matrix"].diagonal()
