"""A simplex problem on the device."""

import numpy as np

from solver_core.arrays import Vector
from solver_core.descent.model import Measure, Point, UserModel
from solver_core.descent.objective import on_device, preconditioned
from solver_core.descent.projected import Domain
from solver_core.method import Context
from solver_core.options import PaperParams
from solver_core.problems.quadratic import QuadraticPoint
from solver_core.problems.simplex import SimplexProblem
from solver_core.solution import worst


class SimplexModel(UserModel):
    def __init__(
        self, problem: SimplexProblem, params: PaperParams, context: Context, margin: float = 0.0
    ) -> None:
        """No entry of the start is below `margin`."""
        super().__init__(params, context)
        self.problem, to_device, size = problem, context.backend.to_device, problem.c.size
        metric = np.where(problem.curvature > 0, problem.curvature, problem.variation)
        metric = np.ones(size) if params.step == "theory" else metric + 1e-6 * problem.variation
        zeros, ones, self.metric = map(to_device, (np.zeros(size), np.ones(size), metric))
        self.domain = Domain(zeros, ones, 0.0, self.metric, simplex=True)
        self.bounds, self.is_bound, self.summed, self.barriers = zeros[None], ones[None], ones, size
        self.floor = 0.0 if problem.least_squares else -np.inf
        self.objective = on_device(problem, context.backend)
        if (wanted := self.gram_wanted(problem.least_squares)) is not False:
            self.objective = preconditioned(
                self.objective, problem.A, 1 / metric, np.zeros(size, bool), wanted, context
            )
        x = np.maximum(problem.start(context.warm_start), margin)
        if not problem.is_convex(context.checkpoint) and context.warm_start is None:
            x *= np.random.default_rng(context.seed).uniform(0.99, 1.01, size)  # off any saddle
        self.start = to_device(x / x.sum())

    def measure(self, at: Point) -> Measure:
        residuals = self.problem.residuals(*at)
        return Measure(at.value, residuals, worst(residuals) <= self.context.tolerance)

    def point(self, x: Vector) -> QuadraticPoint:
        return QuadraticPoint(self.context.backend.to_host(x))
