"""A box problem on the device, and the search for a ray when its iterates run away."""

import numpy as np

from solver_core.arrays import Vector
from solver_core.method import Context
from solver_core.methods.descent.objective import evaluate, homogeneous, on_device, preconditioned
from solver_core.methods.descent.projected import conjugate_steps, no_memory
from solver_core.methods.descent.space import Domain, Measure, Space, gram_wanted
from solver_core.options import PaperParams
from solver_core.problems.box import BoxProblem
from solver_core.problems.box_face import can_factor
from solver_core.problems.box_rays import is_improving_ray
from solver_core.problems.quadratic import QuadraticPoint

_HORIZON = 1e30  # of a variable's typical size; it stands in for no bound, so nothing overflows
_RANDOM_RAYS = 3
_RAY_BLOCK = 25


class BoxSpace(Space):
    def __init__(self, problem: BoxProblem, params: PaperParams, context: Context) -> None:
        super().__init__(context)
        self.problem, gauge, to_device = problem, problem.gauge, context.backend.to_device
        self.convex = problem.is_convex(context.checkpoint)
        self.rng = np.random.default_rng(context.seed)
        self.typical = typical_move(problem)
        centre, far = problem.start(None), _HORIZON * self.typical
        self.lower = np.maximum(problem.lower, centre - far)
        self.upper = np.minimum(problem.upper, centre + far)
        width = np.nan_to_num(problem.upper - problem.lower, posinf=1.0)
        metric = gauge.curvature / np.where(problem.curvature > 0, 1.0, np.maximum(width, 1.0))
        metric = np.ones(centre.size) if params.step == "theory" else metric
        self.domain = Domain(
            to_device(self.lower), to_device(self.upper), problem.l1, to_device(metric)
        )
        self._gauge = gauge._replace(
            lower=to_device(gauge.lower),
            upper=to_device(gauge.upper),
            curvature=to_device(gauge.curvature),
        )
        self._least_squares = problem.least_squares

        self.objective = on_device(problem, context.backend)
        wanted = gram_wanted(params, problem.least_squares and not problem.l1, context)
        self.unbounded = np.isinf(problem.lower) & np.isinf(problem.upper)
        if wanted is not False:
            mobility = (problem.lower < problem.upper) / metric
            self.objective = preconditioned(
                self.objective, problem.A, mobility, self.unbounded, wanted, context
            )

        x = problem.start(context.warm_start)
        if not self.convex and context.warm_start is None:  # zero is often a saddle point
            reach = np.minimum(self.typical, self.upper - self.lower)
            x = x + 0.01 * reach * self.rng.uniform(-1, 1, x.size)
        self.start = to_device(np.clip(x, self.lower, self.upper))
        open_ended = np.isinf(problem.lower).any() or np.isinf(problem.upper).any()
        self._may_fall = bool(open_ended) and not problem.least_squares
        self._random_rays = 0 if self.convex else _RANDOM_RAYS
        self._searched_at, self._searched_distance = 0, gauge.length
        self._rays: tuple[Vector, ...] = ()

    def measure(self, x: Vector, value: float, gradient: Vector) -> Measure:
        gauge, tolerance = self._gauge, self.context.tolerance
        value += gauge.l1 * float(np.abs(x).sum()) if gauge.l1 else 0.0
        residuals = gauge.residuals(x, value, gradient, self._least_squares)
        promising = residuals["dual"] <= tolerance
        if promising and residuals["gap"] > tolerance:  # the checker may narrow it
            free = int(gauge.free(x + gauge.step(x, gradient)).sum())
            promising = self.convex and can_factor(self.problem, free)
        return Measure(value, residuals, promising)

    def point(self, x: Vector) -> QuadraticPoint:
        return QuadraticPoint(self.context.backend.to_host(x), self._rays)

    def found_ray(self, x: Vector, steps: int, ending: bool) -> bool:
        """Try the way x has come whenever it keeps growing; and at a local minimum, random ways."""
        if self._may_fall and not self._rays and steps > 2 * self._searched_at:
            distance = self._gauge.norm(x - self.start)
            if distance > min(1.5 * self._searched_distance, 1e8 * self._gauge.length):
                self._search_ray(x, x - self.start, 2 * _RAY_BLOCK + steps // 2)
            self._searched_at, self._searched_distance = steps, max(distance, self._gauge.length)
        while self._may_fall and not self._rays and ending and self._random_rays:
            self._random_rays -= 1
            guess = self.typical * self.rng.standard_normal(x.size)
            self._search_ray(x, self.context.backend.to_device(guess), 2 * _RAY_BLOCK)
        return bool(self._rays)

    def _search_ray(self, x: Vector, guess: Vector, steps: int) -> None:
        """Lower dᵀHd from the guess, among the directions that no bound stops."""
        backend, problem = self.context.backend, self.problem
        typical = backend.to_device(self.typical)
        lower, upper = -typical * np.isinf(self._gauge.lower), typical * np.isinf(self._gauge.upper)
        cone = Domain(lower, upper, 0.0, self._gauge.curvature)
        f = homogeneous(self.plain)
        ray = guess / (float(np.abs(guess / typical).max()) + 1e-300)
        ray, memory = np.minimum(np.maximum(ray, lower), upper), no_memory(x)
        here = backend.to_host(x)
        for _ in range(steps // _RAY_BLOCK):
            self.context.checkpoint()
            gradient = self.compile(evaluate)(f, ray)[1]
            ray, memory = self.compile(conjugate_steps)(f, cone, ray, gradient, memory, _RAY_BLOCK)
            found = backend.to_host(ray)
            sizes = np.abs(found / self.typical)
            if not sizes.max() > 1e-6:
                return
            for candidate in (found * (sizes > 1e-9 * sizes.max()), found):
                if is_improving_ray(problem, here, candidate):
                    self._rays = (candidate,)
                    return


def typical_move(problem: BoxProblem) -> Vector:
    """For each variable, about how far it has to go."""
    gauge = problem.gauge
    move: Vector = gauge.length / np.sqrt(problem.c.size * gauge.curvature)
    return move
