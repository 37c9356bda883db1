"""The judge of answers to linear programs. docs/problems.md states these tests for users."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import clipped, finite, norm, product
from solver_core.problems.bounds import scaled_residual, supported
from solver_core.problems.farkas import conclude
from solver_core.problems.lp.certificates import dual_terms, improving_ray, infeasibility_ray
from solver_core.problems.lp.program import LinearProgram, LpPoint
from solver_core.solution import Verdict


class Errors(NamedTuple):
    """How far a point is from optimal, in the user's units."""

    objective: float
    dual_objective: float
    primal: float
    """The norm of the rows' violations."""
    dual: float
    """The norm of the reduced costs that no finite bound supports."""
    scaled_primal: float
    """The primal residual once every row has size 1."""
    objective_error: float
    """What the violations are worth at the point's own prices: |y·violation| + |x·unsupported|.
    The gap can be small by accident when these cancel in it, with both objectives wrong. On
    the wire, the residual made of this is `slip`."""


@dataclass(frozen=True)
class DataNorms:
    """What errors are relative to. A method holds the presolved problem to the user's norms."""

    bound_norm: float
    cost_norm: float

    @classmethod
    def of(cls, problem: LinearProgram) -> "DataNorms":
        return cls(norm(problem.row_bound_sizes), norm(problem.c))

    def residuals(self, errors: Errors) -> dict[str, float]:
        size = 1 + abs(errors.objective) + abs(errors.dual_objective)
        return {
            "primal": errors.primal / (1 + self.bound_norm),
            "dual": errors.dual / (1 + self.cost_norm),
            "gap": abs(errors.objective - errors.dual_objective) / size,
            "scaled_primal": errors.scaled_primal,
            "slip": 0.1 * errors.objective_error / size,
        }


def measure(problem: LinearProgram, point: LpPoint) -> tuple[Errors, dict[str, Any]]:
    """The errors and solution fields of a point, once it is within its bounds and signs."""
    x = clipped(finite(point.x), problem.lower, problem.upper)
    y = supported(finite(point.y), problem.row_lower, problem.row_upper)
    activity = product(problem.A, x)
    nearest = clipped(activity, problem.row_lower, problem.row_upper)
    violation = activity - nearest
    reduced_costs = problem.sign * problem.c - product(y, problem.A)
    held = supported(reduced_costs, problem.lower, problem.upper)
    unsupported = reduced_costs - held
    errors = Errors(
        objective=float(problem.c.dot(x)) + problem.offset,
        dual_objective=problem.sign * float(dual_terms(problem, y, held).sum()) + problem.offset,
        primal=norm(violation),
        dual=norm(unsupported),
        scaled_primal=scaled_residual(
            violation, nearest, problem.row_bound_sizes, problem.row_norms
        ),
        objective_error=float(abs(y.dot(violation)) + abs(x.dot(unsupported))),
    )
    return errors, {
        "x": x,
        "y": problem.sign * y + 0.0,
        "reduced_costs": problem.sign * reduced_costs + 0.0,
        "max_violation": float(np.abs(violation).max(initial=0.0)),
    }


def unjudged(problem: LinearProgram, point: LpPoint) -> Verdict:
    """The point's objective, residuals and fields, with no status yet."""
    errors, fields = measure(problem, point)
    for name in ("row_names", "column_names"):
        if (names := getattr(problem, name)) is not None:
            fields[name] = names
    residuals = DataNorms.of(problem).residuals(errors)
    return Verdict(None, errors.objective, residuals, fields, problem.warnings)


def check(problem: LinearProgram, point: LpPoint, tolerance: float) -> Verdict:
    return conclude(
        unjudged(problem, point),
        tolerance,
        infeasibility_ray(problem, point.dual_rays),
        x=improving_ray(problem, point.primal_rays),
    )
