"""The judge of answers to conic programs. docs/problems.md states these tests for users."""

from typing import Any

import numpy as np

from solver_core.arrays import Vector, absolute, compressed, finite, largest_in_rows, norm, product
from solver_core.problems.conic.certificates import improving_ray, infeasibility_ray
from solver_core.problems.conic.cone_list import NONNEG
from solver_core.problems.conic.program import ConicPoint, ConicProgram
from solver_core.problems.farkas import conclude
from solver_core.problems.lp.check import DataNorms, Errors
from solver_core.solution import Verdict

_LENIENCE = 0.01  # a single cone's error may well be a hundred times that of the norm over all


def unjudged(problem: ConicProgram, point: ConicPoint) -> Verdict:
    """The objective, residuals and fields of a point, once y is in the dual cone."""
    x, cones, units = finite(point.x), problem.cones, problem.row_norms
    y = cones.project_dual(finite(point.y * units)) / units
    Qx, slack = product(problem.Q, x), problem.b - product(problem.A, x)
    s = cones.project(finite(slack))  # an overflow shows in the violation
    violation, gradient = slack - s, problem.sign * (Qx + problem.c)
    unbalanced = gradient + product(y, problem.A)
    # Moreau's other part is exactly zero within the cone, which a difference would not be.
    outside = cones.project_dual(finite(-slack / units))
    in_norm = norm(outside) / (1 + norm(_reached(problem, slack / units + outside)))
    errors = Errors(
        objective=float(x @ (Qx / 2 + problem.c)) + problem.offset,
        dual_objective=float(-x @ Qx / 2 - problem.sign * (problem.b @ y)) + problem.offset,
        primal=norm(violation),
        dual=norm(unbalanced),
        scaled_primal=max(in_norm, _LENIENCE * _worst_tangent(problem, x, outside)),
        objective_error=float(abs((y * units) @ outside) + abs(x @ unbalanced)),
    )
    residuals = DataNorms(norm(problem.b), norm(gradient)).residuals(errors)
    fields: dict[str, Any] = {"x": x, "s": s, "y": y}
    fields["max_violation"] = float(np.abs(violation).max(initial=0.0))
    return Verdict(None, errors.objective, residuals, fields, problem.warnings)


def _reached(problem: ConicProgram, s: Vector) -> Vector:
    """The scaled b, cut to the size of A x in its cone, so that a huge idle bound hides nothing."""
    b = problem.b / problem.row_norms
    return np.minimum(np.abs(b), problem.cones.largest(b - s))


def _worst_tangent(problem: ConicProgram, x: Vector, outside: Vector) -> float:
    """The worst violation of a curved cone's tangent plane, as a share of that plane's own terms.

    Far from its apex a cone is so flat that distances say little: (t + 1, t − 1, 2x) is within 1
    of the cone even if x² is twice t. The plane through the nearest point is an ordinary row.
    """
    cones = problem.cones
    rows = np.flatnonzero((outside != 0) & (cones.row_kinds > NONNEG))
    if rows.size == 0:
        return 0.0
    starts = np.append(np.flatnonzero(np.diff(cones.owners[rows], prepend=-1)), rows.size)
    weights = outside[rows] / problem.row_norms[rows]
    normals = compressed(weights, rows, starts, (starts.size - 1, outside.size))
    planes = absolute(normals @ problem.A)
    violations = np.add.reduceat(outside[rows] ** 2, starts[:-1])
    terms = product(planes, np.abs(x)) + np.abs(product(normals, problem.b))
    return float((violations / (terms + largest_in_rows(planes) + violations + 1e-300)).max())


def check(problem: ConicProgram, point: ConicPoint, tolerance: float) -> Verdict:
    return conclude(
        unjudged(problem, point),
        tolerance,
        infeasibility_ray(problem, point.dual_rays),
        x=improving_ray(problem, point.primal_rays),
    )
