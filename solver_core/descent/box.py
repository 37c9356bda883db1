"""A box problem on the device, and the search for a ray when its iterates run away."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from solver_core.arrays import Dense, Vector, finite, product
from solver_core.descent.model import Measure, Point, UserModel
from solver_core.descent.objective import hessian_times, homogeneous, on_device, preconditioned
from solver_core.descent.projected import Domain, conjugate_steps, no_memory
from solver_core.forms.split import smooth_form
from solver_core.method import Context
from solver_core.options import PaperParams
from solver_core.problems.box import BoxProblem
from solver_core.problems.box.certificates import is_improving_ray
from solver_core.problems.box.face import can_factor
from solver_core.problems.box.optimality import Optimality
from solver_core.problems.quadratic import ROUNDING, QuadraticPoint

_HORIZON = 1e30  # of a variable's typical size; it stands in for no bound, so nothing overflows
_CENTRE = 10.0  # typical moves from a lone bound: far enough not to hold back a solution
_FAR_BOUND = 100.0  # typical moves; a bound beyond that would make the barrier far too heavy
_RANDOM_RAYS = 3  # a local minimum can hide a ray, and each random try is likely to find it
_RAY_BLOCK = 25  # steps between tests of a ray, since a test costs several steps


class BoxModel(UserModel):
    def __init__(self, problem: BoxProblem, params: PaperParams, context: Context) -> None:
        super().__init__(params, context)
        self.problem, tests, to_device = problem, problem.optimality, context.backend.to_device
        self.convex = problem.is_convex(context.checkpoint)
        self.typical = typical_move(problem)
        centre, far = problem.start(None), _HORIZON * self.typical
        self.lower = np.maximum(problem.lower, centre - far)
        self.upper = np.minimum(problem.upper, centre + far)
        width = finite(problem.upper - problem.lower)
        metric = tests.curvature / np.where(problem.curvature > 0, 1.0, np.maximum(width, 1.0))
        metric = np.ones(centre.size) if params.step == "theory" else metric
        self.metric = to_device(metric)
        self.domain = Domain(to_device(self.lower), to_device(self.upper), problem.l1, self.metric)
        self._tests = tests._replace(
            lower=to_device(tests.lower),
            upper=to_device(tests.upper),
            curvature=to_device(tests.curvature),
        )
        self._least_squares, self.unit = problem.least_squares, tests.unit

        self.objective = on_device(problem, context.backend)
        if (wanted := self.gram_wanted(problem.least_squares and not problem.l1)) is not False:
            free = np.isinf(problem.lower) & np.isinf(problem.upper)
            inverse_metric = (problem.lower < problem.upper) / metric
            self.objective = preconditioned(
                self.objective, problem.A, inverse_metric, free, wanted, context
            )

        x = problem.start(context.warm_start)
        if not self.convex and context.warm_start is None:  # zero is often a saddle point
            room = np.minimum(self.typical, self.upper - self.lower)
            x = x + 0.01 * room * self.rng.uniform(-1, 1, x.size)
        self.start = to_device(x.clip(self.lower, self.upper))
        open_ended = np.isinf(problem.upper - problem.lower).any()
        self._may_fall = bool(open_ended) and not problem.least_squares
        self._random_rays = 0 if self.convex else _RANDOM_RAYS
        self._searched_at, self._searched_distance = 0, tests.length
        self._rays: tuple[Vector, ...] = ()

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.context.seed)

    def measure(self, at: Point) -> Measure:
        return self._measure(self.problem, self._tests, at)

    def _measure(self, problem: BoxProblem, tests: Optimality, at: Point) -> Measure:
        (x, value, gradient), tolerance = at, self.context.tolerance
        value += tests.l1 * float(np.abs(x).sum()) if tests.l1 else 0.0
        residuals = tests.residuals(x, value, gradient, self._least_squares)
        promising = residuals["dual"] <= tolerance
        if promising and residuals["gap"] > tolerance:  # the checker may narrow it
            free = int(tests.free(x + tests.step(x, gradient)).sum())
            promising = self.convex and can_factor(problem, free)
        return Measure(value, residuals, promising)

    def point(self, x: Vector) -> QuadraticPoint:
        return QuadraticPoint(self.context.backend.to_host(x), self._rays)

    def found_ray(self, x: Vector, steps: int, ending: bool) -> bool:
        """Try the way x has come whenever it keeps growing; and at a local minimum, random ways."""
        if self._may_fall and not self._rays and steps > 2 * self._searched_at:
            distance = self._tests.norm(x - self.start)
            if distance > min(1.5 * self._searched_distance, 1e8 * self._tests.length):
                self._search_ray(x, x - self.start, 2 * _RAY_BLOCK + steps // 2)
            self._searched_at, self._searched_distance = steps, max(distance, self._tests.length)
        while self._may_fall and not self._rays and ending and self._random_rays:
            self._random_rays -= 1
            guess = self.typical * self.rng.standard_normal(x.size)
            self._search_ray(x, self.context.backend.to_device(guess), 2 * _RAY_BLOCK)
        return bool(self._rays)

    def _search_ray(self, x: Vector, guess: Vector, steps: int) -> None:
        """Lower dᵀHd from the guess, among the directions that no bound stops."""
        backend, problem = self.context.backend, self.problem
        typical = backend.to_device(self.typical)
        lower, upper = -typical * np.isinf(self._tests.lower), typical * np.isinf(self._tests.upper)
        cone = Domain(lower, upper, 0.0, self._tests.curvature)
        f = homogeneous(self.plain)
        ray = guess / (float(np.abs(guess / typical).max()) + 1e-300)
        ray, memory = np.minimum(np.maximum(ray, lower), upper), no_memory(x)
        here = backend.to_host(x)
        for _ in range(steps // _RAY_BLOCK):
            self.context.checkpoint()
            gradient = self.compile(hessian_times)(f, ray)
            ray, memory = self.compile(conjugate_steps)(f, cone, ray, gradient, memory, _RAY_BLOCK)
            found = backend.to_host(ray)
            sizes = np.abs(found / self.typical)
            if not sizes.max() > 1e-6:
                return
            for candidate in (found * (sizes > 1e-9 * sizes.max()), found):
                if is_improving_ray(problem, here, candidate):
                    self._rays = (candidate,)
                    return


class InteriorBoxModel(BoxModel):
    """The smooth form of a box problem, for methods whose iterates stay strictly within bounds."""

    def __init__(
        self,
        problem: BoxProblem,
        params: PaperParams,
        context: Context,
        margin: float = 1.0,
        damped: bool = True,
    ) -> None:
        """A printed step starts `margin` from the bounds, or in the middle between them."""
        self._user, (smooth, self._split) = problem, smooth_form(problem)
        if self._split and context.warm_start is not None:
            x = self._split.lift(problem.start(context.warm_start))
            context = replace(context, warm_start={"x": x})
        super().__init__(smooth, params, context)
        self._least_squares = problem.least_squares
        self.floor = 0.0 if problem.least_squares else -np.inf

        to_device, bounds = context.backend.to_device, np.array([self.lower, self.upper])
        is_bound, width = np.isfinite([smooth.lower, smooth.upper]), self.upper - self.lower
        self.bounds, self.is_bound = to_device(bounds), to_device(1.0 * is_bound)
        self.barriers = int(is_bound.sum())
        rounding = 4 * ROUNDING * np.abs(bounds) + 1e-20 * np.minimum(self.typical, width)
        self._inner = to_device(bounds + [[1], [-1]] * rounding)
        if damped and params.step != "theory":
            self.damping = to_device((1.0 * is_bound[0] - is_bound[1]) / (_CENTRE * self.typical))
        self._typical = to_device(self.typical)
        self._far = to_device(self.typical * np.where(is_bound, _FAR_BOUND, 1.0))

        room = np.minimum(width / 2, margin if params.step == "theory" else self.typical)
        if context.warm_start is not None:
            room = 1e-6 * room
        elif not self.convex:
            room = room * self.rng.uniform(0.99, 1.0, room.size)
        x = np.clip(context.backend.to_host(self.start), self.lower + room, self.upper - room)
        self.start = self.inside(to_device(x))

    def inside(self, x: Vector) -> Vector:
        inner: Vector = np.minimum(np.maximum(x, self._inner[0]), self._inner[1])
        return inner

    def distances(self, x: Vector) -> Dense:
        """A bound that is missing, or very far away, counts as if it were nearer.

        A dual bound then holds over that smaller box only. It serves to weigh the barrier, and the
        checker does not rely on it.
        """
        travelled = float(np.abs((x - self.start) / self._typical).max())
        capped: Dense = np.minimum(super().distances(x), (2 + travelled) * self._far)
        return capped

    def measure(self, at: Point) -> Measure:
        if self._split is None:
            return super().measure(at)
        x = self.point(at.x).x
        return self._measure(self._user, self._user.optimality, Point(x, *self._user.evaluate(x)))

    def point(self, x: Vector) -> QuadraticPoint:
        point, split = super().point(x), self._split
        if split is None:
            return point
        rays = tuple(product(split.expand, ray) for ray in point.rays)
        return QuadraticPoint(split.restore(point.x), rays)


def typical_move(problem: BoxProblem) -> Vector:
    """For each variable, about how far it has to go."""
    tests = problem.optimality
    move: Vector = tests.length / np.sqrt(problem.c.size * tests.curvature)
    return move
