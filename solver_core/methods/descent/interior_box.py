"""The interior steps of CME307 §2 and §3 between general bounds. Affine scaling is μ = 0."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector, as_matrix
from solver_core.backends import portable
from solver_core.method import Context, Progress, Run
from solver_core.methods.descent.box import BoxSpace
from solver_core.methods.descent.objective import Objective, evaluate
from solver_core.methods.descent.projected import Memory, conjugate, no_memory, search
from solver_core.methods.descent.run import Descent
from solver_core.methods.descent.space import Domain
from solver_core.options import PaperParams
from solver_core.problems.box import BoxProblem
from solver_core.problems.quadratic import ROUNDING, QuadraticPoint

_KEPT = 0.05  # of its distance to a bound, at the least, after a practical step
_SHRINK = 0.3  # of μ, whenever the point is near the central path


class Walls(NamedTuple):
    """The bounds, moved out of the way for variables that are fixed."""

    lower: Vector
    upper: Vector
    movable: Vector
    unbounded: Vector


@portable
def printed_steps(
    f: Objective, walls: Walls, x: Vector, gradient: Vector, beta: float, mu: float, steps: int
) -> Vector:
    """The scale S is X on the orthant, (below⁻² + above⁻²)^(−½) between bounds, and 1 with none."""
    for step in range(steps):
        if step:
            gradient = evaluate(f, x)[1]
        below, above = x - walls.lower, walls.upper - x
        slope = gradient - mu / below + mu / above
        squares = walls.movable / (1 / (below * below) + 1 / (above * above) + walls.unbounded)
        direction = squares * slope
        norm = float(direction @ slope) ** 0.5
        x = x - direction / max(beta * float(squares.max()) + 2 * mu, 2 * norm, 1e-300)
    return x


@portable
def practical_steps(
    f: Objective,
    walls: Walls,
    inside: Domain,
    x: Vector,
    gradient: Vector,
    memory: Memory,
    mu: float,
    barriers: float,
    steps: int,
) -> tuple[Vector, Memory, float]:
    """Conjugate directions in the scale 1/(Hⱼⱼ + |gⱼ|/distance), with a projected search."""
    for _ in range(steps):
        below, above = x - walls.lower, walls.upper - x
        push_up, push_down = mu / below, mu / above
        slope = (gradient - push_up + push_down) * walls.movable
        scale = 1 / (
            inside.metric
            + np.maximum(gradient, push_up) / below
            + np.maximum(-gradient, push_down) / above
        )
        memory = conjugate(memory, slope, scale * slope, scale * inside.metric)
        if not memory.size > 0:
            break
        lower = np.maximum(x - (1 - _KEPT) * below, inside.lower)
        upper = np.minimum(x + (1 - _KEPT) * above, inside.upper)
        x, change = search(f, x, memory, (lower, upper), push_up / below + push_down / above, x[:0])
        gradient = gradient + change
        if memory.size <= 0.1 * barriers * mu:
            mu *= _SHRINK
    return x, memory, mu


class _Interior:
    def __init__(self, space: BoxSpace, theory: bool, mu: float | None) -> None:
        self._space, self._theory, self._first_mu = space, theory, mu
        problem, to_device = space.problem, space.context.backend.to_device
        lower, upper, width = space.lower, space.upper, space.upper - space.lower
        least = 1e-20 * np.minimum(space.typical, width)
        gaps = [4 * ROUNDING * np.abs(bound) + least for bound in (lower, upper)]
        movable = width > 2 * (gaps[0] + gaps[1])
        inner = lower + movable * gaps[0], upper - movable * gaps[1]
        away = np.where(movable, 0.0, 1 + np.abs(lower))
        self._inside = Domain(to_device(inner[0]), to_device(inner[1]), 0.0, space.domain.metric)
        sides = lower - away, upper + away, 1.0 * movable, 1.0 * space.unbounded
        self._walls = Walls(*map(to_device, sides))
        logged = [1.0 * (movable & np.isfinite(bound)) for bound in (problem.lower, problem.upper)]
        self._logged = [to_device(side) for side in logged]
        self._barriers = float(sum(side.sum() for side in logged))

        margin = np.minimum(width / 2, 1.0 if theory else space.typical)
        if space.context.warm_start is not None:
            margin = 1e-6 * margin
        elif not space.convex:
            margin = margin * space.rng.uniform(0.99, 1.0, margin.size)
        x = np.clip(space.context.backend.to_host(space.start), lower + margin, upper - margin)
        space.start = to_device(np.clip(x, *inner))
        self._mu = self._default_mu() if mu is None else mu

    def _default_mu(self) -> float:
        """Fixed, so small that its minimiser passes; or a tenth of the start's complementarity."""
        space, x = self._space, self._space.start
        if self._theory:
            total = 0.1 * space.context.tolerance * space.problem.gauge.unit
        else:
            distances = np.minimum(x - self._walls.lower, self._walls.upper - x)
            bounded = np.maximum(*self._logged)
            total = 0.1 * float(np.abs(space.evaluate(x)[1]) @ (distances * bounded))
        return total / max(self._barriers, 1.0)

    def restart(self) -> None:
        self._memory = no_memory(self._space.start)
        self._beta = self._space.lipschitz() if self._theory else 0.0

    def advance(self, x: Vector, gradient: Vector, steps: int) -> Vector:
        space, f, walls = self._space, self._space.objective, self._walls
        if self._theory:
            x = space.compile(printed_steps)(f, walls, x, gradient, self._beta, self._mu, steps)
            return np.minimum(np.maximum(x, self._inside.lower), self._inside.upper)
        x, self._memory, self._mu = space.compile(practical_steps)(
            f, walls, self._inside, x, gradient, self._memory, self._mu, self._barriers, steps
        )
        return x

    def barrier(self, x: Vector) -> float | None:
        if self._first_mu == 0:
            return None
        below, above = np.log(x - self._walls.lower), np.log(self._walls.upper - x)
        return -self._mu * float(self._logged[0] @ below + self._logged[1] @ above)


def start_interior(
    problem: BoxProblem, params: PaperParams, context: Context, mu: float | None
) -> Run:
    """`mu` is the barrier's weight: 0 for affine scaling, and None to have it chosen."""

    def start(smooth: BoxProblem, context: Context) -> Descent:
        space = BoxSpace(smooth, params, context)
        return Descent(space, _Interior(space, params.step == "theory", mu))

    return _Split(problem, start, context) if problem.l1 else start(problem, context)


class _Split:
    """Makes the ℓ₁ term linear, by writing x = x⁺ − x⁻ where x may have either sign."""

    def __init__(
        self, problem: BoxProblem, start: Callable[[BoxProblem, Context], Descent], context: Context
    ) -> None:
        rising = np.flatnonzero((problem.upper > 0) | (problem.lower >= 0))
        falling = np.flatnonzero(problem.lower < 0)
        owners = np.concatenate([rising, falling])
        signs = np.repeat([1.0, -1.0], [rising.size, falling.size])
        join: Sparse = sp.csr_array((signs, (owners, np.arange(owners.size))))
        ends = np.maximum(signs * [problem.lower[owners], problem.upper[owners]], 0.0)
        smooth = replace(
            problem,
            A=as_matrix("A", problem.A @ join),
            Q=as_matrix("Q", join.T @ problem.Q @ join),
            c=signs * problem.c[owners] + problem.l1,
            lower=ends.min(axis=0),
            upper=ends.max(axis=0),
            l1=0.0,
        )
        if context.warm_start is not None:
            parts = np.maximum(signs * problem.start(context.warm_start)[owners], 0.0)
            context = replace(context, warm_start={"x": parts})
        self._join, self._run = join, start(smooth, context)

    def advance(self, steps: int) -> Progress:
        return self._run.advance(steps)

    def point(self) -> QuadraticPoint:
        return self._joined(self._run.point())

    def best(self) -> QuadraticPoint:
        return self._joined(self._run.best())

    def _joined(self, point: QuadraticPoint) -> QuadraticPoint:
        x, *rays = (np.asarray(self._join @ parts) for parts in (point.x, *point.rays))
        return QuadraticPoint(x, tuple(rays))
