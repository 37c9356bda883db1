"""A simplex problem on the device."""

import numpy as np

from solver_core.arrays import Vector
from solver_core.backends import portable
from solver_core.method import Context
from solver_core.methods.descent.objective import on_device, preconditioned
from solver_core.methods.descent.space import Domain, Measure, Space, gram_wanted
from solver_core.options import PaperParams
from solver_core.problems.quadratic import QuadraticPoint
from solver_core.problems.simplex import SimplexProblem
from solver_core.solution import worst


class SimplexSpace(Space):
    def __init__(self, problem: SimplexProblem, params: PaperParams, context: Context) -> None:
        super().__init__(context)
        self.problem, to_device, size = problem, context.backend.to_device, problem.c.size
        metric = np.where(problem.curvature > 0, problem.curvature, problem.variation)
        metric = np.ones(size) if params.step == "theory" else metric + 1e-6 * problem.variation
        bounds = to_device(np.zeros(size)), to_device(np.ones(size))
        self.domain = Domain(*bounds, 0.0, to_device(metric), simplex=True)
        self.objective = on_device(problem, context.backend)
        if (wanted := gram_wanted(params, problem.least_squares, context)) is not False:
            self.objective = preconditioned(
                self.objective, problem.A, 1 / metric, np.zeros(size, bool), wanted, context
            )
        x = problem.start(context.warm_start)
        if not problem.is_convex(context.checkpoint) and context.warm_start is None:
            x *= np.random.default_rng(context.seed).uniform(0.99, 1.01, size)  # off any saddle
        self.start = to_device(x / x.sum())

    def measure(self, x: Vector, value: float, gradient: Vector) -> Measure:
        residuals = self.problem.residuals(x, value, gradient)
        return Measure(value, residuals, worst(residuals) <= self.context.tolerance)

    def point(self, x: Vector) -> QuadraticPoint:
        return QuadraticPoint(self.context.backend.to_host(x))


@portable
def project_on_simplex(v: Vector, mobility: Vector) -> Vector:
    """The nearest point in the metric 1/mobility, by Michelot's iteration on the threshold."""
    kept, count = np.ones_like(v), float(v.size)
    while True:
        x = np.maximum(v - (kept @ v - 1) / (kept @ mobility) * mobility, 0.0) * kept
        kept = np.sign(x)
        before, count = count, float(kept @ kept)
        if not 0 < count < before:
            nearest: Vector = x / (kept @ x)
            return nearest
