"""The judge of answers to quadratic programs: that of linear programs, with Qx + c for c."""

from collections.abc import Iterable

from solver_core.arrays import Vector, clipped, finite
from solver_core.problems.farkas import conclude
from solver_core.problems.lp import LpPoint, certificates
from solver_core.problems.lp.check import unjudged
from solver_core.problems.qp.program import QuadraticProgram
from solver_core.solution import Verdict


def check(problem: QuadraticProgram, point: LpPoint, tolerance: float) -> Verdict:
    x = clipped(finite(point.x), problem.lower, problem.upper)
    return conclude(
        unjudged(problem.tangent(x), point),
        tolerance,
        certificates.infeasibility_ray(problem, point.dual_rays),
        x=improving_ray(problem, point.primal_rays),
    )


def improving_ray(problem: QuadraticProgram, rays: Iterable[Vector]) -> Vector | None:
    return certificates.improving_ray(problem, rays, problem.Q)
