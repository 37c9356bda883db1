"""The checks on rays that prove a semidefinite program has no optimum.

Errors are measured after equilibration and against the problem's own scale, so that a change of
units neither makes nor breaks a proof.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from solver_core.arrays import Vector
from solver_core.problems.lp import finite
from solver_core.problems.lp_check import RAY_TOLERANCE, supported
from solver_core.problems.sdp.point import BlockValue, inner_products, into_cone
from solver_core.problems.sdp.program import SemidefiniteProgram
from solver_core.problems.sdp.scaling import index_scales, or_one
from solver_core.problems.sdp.spectrum import negative_part


def support(problem: SemidefiniteProgram, y: Vector) -> float:
    """The least y·r over all r within the row bounds, for a y that presses on finite bounds."""
    return float(y @ finite(np.where(y > 0, problem.row_lower, problem.row_upper)))


def infeasibility_ray(problem: SemidefiniteProgram, rays: Iterable[Vector]) -> Vector | None:
    """A y with 𝒜*y ⪯ 0 and support 1: any X within the rows would have ⟨𝒜*y, X⟩ ≥ 1.

    With an error E in 𝒜*y, this still shows that every feasible X is larger than 1/‖E‖, which must
    be 1/`RAY_TOLERANCE` times what any single row demands.
    """
    for ray in rays:
        y = supported(ray, problem.row_lower, problem.row_upper)
        if not 0 < (gain := support(problem, y)) < np.inf:
            continue
        y = y / gain
        A = problem.A.scaled(np.ones(y.size), index_scales(problem.A))
        demands = np.abs(np.clip(0.0, problem.row_lower, problem.row_upper)) / or_one(A.norms)
        scale = float(demands.max())
        if scale == 0 or RAY_TOLERANCE * scale * np.linalg.norm(y * A.norms) >= 1:
            continue  # the gain does not stand clear of rounding
        allowed = RAY_TOLERANCE / scale
        if negative_part(A.combination(-y), problem.layout, allowed).norm <= allowed:
            return y + 0.0
    return None


def improving_ray(
    problem: SemidefiniteProgram, rays: Iterable[Sequence[BlockValue]]
) -> list[BlockValue] | None:
    """An X ⪰ 0 that no row bound stops, scaled so that the objective improves by 1 along it."""
    for candidate in rays:
        ray = [into_cone(value) for value in candidate]
        if not 0 < (gain := -problem.sign * inner_products(problem.cost, ray)[0]) < np.inf:
            continue
        scales = index_scales(problem.A)
        row_sizes = or_one(problem.A.scaled(np.ones(problem.A.count), scales).norms)
        cost_size = problem.cost.scaled(np.ones(1), scales).norms[0]
        change = inner_products(problem.A, ray)
        blocked = supported(-change, problem.row_lower, problem.row_upper) / row_sizes
        length = (np.concatenate([_diagonal(value) for value in ray]) / scales**2).sum()
        error = np.linalg.norm(blocked) + np.finfo(float).eps * length
        if error * cost_size <= RAY_TOLERANCE * gain:
            return [
                {form: array / (np.sqrt(gain) if form == "factor" else gain)}
                for value in ray
                for form, array in value.items()
            ]
    return None


def _diagonal(value: BlockValue) -> Vector:
    if "factor" in value:
        return np.asarray(np.square(value["factor"]).sum(axis=1))
    return value["diagonal"] if "diagonal" in value else value["matrix"].diagonal()
