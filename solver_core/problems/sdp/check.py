"""The judge of answers to semidefinite programs. docs/sdp.md states these tests for users."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from solver_core.arrays import Vector, clipped, finite, norm, with_data
from solver_core.problems.bounds import scaled_residual, supported
from solver_core.problems.farkas import conclude
from solver_core.problems.sdp.certificates import improving_ray, infeasibility_ray, support
from solver_core.problems.sdp.matrices import Combination
from solver_core.problems.sdp.point import BlockValue, SdpPoint, inner_products, into_cone
from solver_core.problems.sdp.program import SemidefiniteProgram
from solver_core.problems.sdp.scaling import or_one
from solver_core.problems.sdp.spectrum import negative_part
from solver_core.solution import Status, Verdict, worst

_EXACT_NORM_ENTRIES = 2e7  # 160 MB as a dense matrix
_NORM_PROBES = 32  # good to about a tenth at worst, which is ample for a scale


def check(problem: SemidefiniteProgram, point: SdpPoint, tolerance: float) -> Verdict:
    blocks = [into_cone(value) for value in point.blocks]
    if problem.least_squares:
        return _check_least_squares(problem, blocks, tolerance)
    y = np.zeros(problem.A.count) if point.y is None else finite(point.y)
    y = supported(y, problem.row_lower, problem.row_upper)
    violation, residuals = _primal_residuals(problem, inner_products(problem.A, blocks))
    objective = float(inner_products(problem.cost, blocks)[0]) + problem.offset
    bound = problem.sign * support(problem, y) + problem.offset
    slack = problem.A.combination(-y).plus(with_data(problem.C, problem.sign * problem.C.data))
    scale = 1 + norm(problem.C.data)
    residuals["dual"] = negative_part(slack, problem.layout, tolerance * scale).norm / scale
    residuals["gap"] = relative_gap(objective, bound)
    fields: dict[str, Any] = {
        "blocks": blocks,
        "y": problem.sign * y + 0.0,
        "max_violation": float(violation.max(initial=0.0)),
    }
    return conclude(
        Verdict(None, objective, residuals, fields, problem.warnings),
        tolerance,
        infeasibility_ray(problem, point.dual_rays),
        blocks=improving_ray(problem, point.primal_rays),
    )


def _primal_residuals(
    problem: SemidefiniteProgram, activity: Vector
) -> tuple[Vector, dict[str, float]]:
    """Each row's violation, and their relative norm in the user's units and in rows of size 1."""
    nearest = clipped(activity, problem.row_lower, problem.row_upper)
    violation, bounds = np.abs(activity - nearest), problem.bound_sizes
    row_norms = np.where(problem.A.norms > 0, problem.A.norms, or_one(bounds))
    return violation, {
        "primal": norm(violation) / (1 + norm(bounds)),
        "scaled_primal": scaled_residual(violation, nearest, bounds, row_norms),
    }


def relative_gap(objective: float, bound: float, unit: float = 1.0) -> float:
    return abs(objective - bound) / (unit + abs(objective) + abs(bound))


def least_squares_scales(problem: SemidefiniteProgram) -> tuple[float, float]:
    """What the dual residual is divided by, and the 1 in the gap's denominator.

    They are 1 + ‖𝒜*b‖ and 1, with each 1 lowered to the data's own size if that is smaller, so
    that a problem in tiny units is not solved by every point.
    """
    b, largest = problem.row_lower, float(problem.A.norms.max(initial=0.0))
    length = float(np.linalg.norm(b)) or largest or 1.0
    gradient_norm = _frobenius_norm(problem.A.combination(b))
    return gradient_norm + (min(1.0, largest * length) or 1.0), min(1.0, length**2)


def exact_misfit(problem: SemidefiniteProgram, tolerance: float) -> float:
    """The ½‖𝒜(X) − b‖² up to which a fit counts as exact, so that y = 0 proves it optimal.

    The gap to y = b − 𝒜(X) is of first order in the misfit, and with a large b never closes.
    """
    length = float(np.linalg.norm(problem.row_lower))
    return min(tolerance * min(1.0, length**2), (tolerance * length) ** 2 / 2)


def _check_least_squares(
    problem: SemidefiniteProgram, blocks: Sequence[BlockValue], tolerance: float
) -> Verdict:
    """The dual is to maximise b·y − ½‖y‖² with 𝒜*y ⪯ 0, and y = b − 𝒜(X) at the optimum."""
    y = problem.row_lower - inner_products(problem.A, blocks)
    misfit = float(y @ y) / 2
    if misfit <= exact_misfit(problem, tolerance):
        y = np.zeros_like(y)
    scale, unit = least_squares_scales(problem)
    gradient = problem.A.combination(-y)
    residuals = {
        "primal": 0.0,
        "dual": negative_part(gradient, problem.layout, tolerance * scale).norm / scale,
        "gap": relative_gap(misfit, float(problem.row_lower @ y - y @ y / 2), unit),
    }
    status = Status.OPTIMAL if worst(residuals) <= tolerance else None
    fields = {"blocks": blocks, "y": y}
    return Verdict(status, misfit + problem.offset, residuals, fields, problem.warnings)


def _frobenius_norm(S: Combination) -> float:
    """Exact, but estimated from random products where rank-one terms would fill too much."""
    order = S.entries.shape[0]
    if S.vectors.nnz == 0:
        return float(np.linalg.norm(S.entries.data))
    if order**2 <= _EXACT_NORM_ENTRIES:
        return float(np.linalg.norm(S.dense(order)))
    rng = np.random.default_rng(0)
    images = [np.linalg.norm(S @ rng.choice([-1.0, 1.0], order)) for _ in range(_NORM_PROBES)]
    return float(np.linalg.norm(images) / np.sqrt(_NORM_PROBES))
