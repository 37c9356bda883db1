"""The potential methods on box and simplex problems."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector
from solver_core.errors import ProblemError
from solver_core.method import Context, Progress
from solver_core.methods.gram import Gram
from solver_core.methods.potential.descent import Descent, Rule
from solver_core.methods.potential.model import Model
from solver_core.methods.potential.objectives import lipschitz, quadratic
from solver_core.problems.box import BoxProblem
from solver_core.problems.lp import finite
from solver_core.problems.quadratic import Quadratic, QuadraticPoint
from solver_core.problems.simplex import SimplexProblem
from solver_core.solution import worst

_NOT_CONVEX = "its dual bound needs a convex objective"
_QUICK_ORDER = 500  # up to which convexity is tested before a job is accepted
_FAR = 1e4  # in the problem's own units; an iterate beyond this may be following a ray


def objection(rule: Rule, problem: Quadratic) -> str | None:
    l1 = problem.l1 if isinstance(problem, BoxProblem) else 0.0
    if rule.params.gram and (l1 or not problem.least_squares):
        return "params.gram reweights the rows of A, so ½‖Ax − b‖² must be the whole objective"
    if problem.c.size <= _QUICK_ORDER and problem.size < 10**6 and not problem.is_convex():
        return _NOT_CONVEX
    if not isinstance(problem, BoxProblem):
        return None
    moving = problem.lower < problem.upper
    lower, upper = problem.lower[moving], problem.upper[moving]
    if rule.steps != "prox":
        if rule.theory and not np.isfinite(upper - lower).all():
            return "the theory step needs a finite lower and upper bound on every variable"
        return None
    kinked = (lower < 0) & (upper > 0) & (np.isfinite(lower) | np.isfinite(upper))
    if np.isfinite(upper - lower).any() or (l1 and kinked.any()):
        return "its barrier holds one bound for each variable, as in x ≥ 0"
    if rule.theory and not problem.least_squares:
        return "the theory step needs f ≥ 0, which Q and c do not ensure"
    return None


@dataclass(frozen=True, eq=False)
class _Variables:
    """x = origin + expand @ z with lower < z < upper, where l1·‖x‖₁ is linear in z."""

    origin: Vector
    expand: Sparse
    lower: Vector
    upper: Vector
    l1: float = 0.0

    @classmethod
    def of_simplex(cls, size: int) -> "_Variables":
        zeros = np.zeros(size)
        return cls(zeros, sp.eye_array(size, format="csr"), zeros, np.full(size, np.inf))

    @classmethod
    def of_box(cls, box: BoxProblem, rule: Rule) -> "_Variables":
        """Fixed variables drop out, and l1 splits those that can take either sign."""
        origin = box.start(None)
        if rule.steps == "prox":
            origin = np.where(np.isfinite(box.lower), box.lower, finite(box.upper))
        below, above = box.lower - origin, box.upper - origin
        whole = (below < 0) & (above > 0) & (box.l1 == 0)
        rising, falling = np.flatnonzero(above > 0), np.flatnonzero((below < 0) & ~whole)
        owners = np.concatenate([rising, falling])
        lower = np.where(whole, below, 0.0)[owners]
        upper = np.concatenate([above[rising], -below[falling]])
        if not rule.theory:
            units = box.gauge.length / np.sqrt(box.c.size * box.gauge.curvature[owners])
        else:
            units = np.ones(owners.size) if rule.steps == "prox" else upper - lower
        signs = np.repeat([1.0, -1.0], [rising.size, falling.size])
        entries = signs * units, (owners, np.arange(owners.size))
        expand: Sparse = sp.csr_array(entries, shape=(origin.size, owners.size))
        return cls(origin, expand, lower / units, upper / units, box.l1)

    def inside(self, x: Vector, margin: float) -> Vector:
        """The z of x, moved away from the bounds by `margin`, or to the middle between them."""
        z = (x - self.origin) @ self.expand / self.expand.power(2).sum(axis=0)
        room = np.minimum(margin, (self.upper - self.lower) / 2)
        return np.asarray(np.clip(z, self.lower + room, self.upper - room))


class PotentialBounded:
    def __init__(self, rule: Rule, problem: BoxProblem | SimplexProblem, context: Context) -> None:
        if not problem.is_convex(context.checkpoint):
            raise ProblemError(f"this method does not apply: {_NOT_CONVEX}; try proximal_gradient")
        self._rule, self._problem, self._context = rule, problem, context
        if isinstance(problem, BoxProblem):
            self._variables = _Variables.of_box(problem, rule)
        else:
            self._variables = _Variables.of_simplex(problem.c.size)
        self._x = self._best = problem.start(context.warm_start)
        self._best_error, self._steps, self._improved = math.inf, 0, 0
        self._far, self._move = False, np.zeros(problem.c.size)
        self.descent: Descent | None = None
        if self._variables.lower.size:
            self._begin(bool(rule.params.gram), warm=context.warm_start is not None)

    def advance(self, steps: int) -> Progress:
        if (descent := self.descent) is None:
            return Progress(0, None, {}, promising=True, stalled=True)
        steps = min(steps, math.ceil((20 + min(self._steps / 8, 2000)) / self._rule.depth))
        before = descent.state
        descent.advance(steps)
        state = descent.state
        z = self._context.backend.to_host(state.z)
        if not np.isfinite(z).all():
            descent.state = before  # a ray can overflow within a block, so go step by step
            return self.advance(1) if steps > 1 else Progress(0, None, {}, None, True, True)
        self._steps += steps
        earlier, self._x = self._x, self.x(z)
        self._move = self._x - earlier
        self._far = bool(np.abs(z).max() > _FAR)
        value, residuals = self._measure()
        if worst(residuals) < self._best_error:
            self._best, self._best_error = self._x, worst(residuals)
            self._improved = self._steps
        if descent.model.objective.factored and self._misses_zero(descent):
            self._context.warn(
                "Ax = b has no solution within the bounds, so params.gram was dropped."
            )
            self._begin(gram=False, warm=True)
        promising = residuals["dual"] <= self._context.tolerance or self._far
        settled = state.gap < 1e-13 * self._first_gap and self._steps > 2 * self._improved + 200
        return Progress(steps, value, residuals, descent.potential, promising, settled)

    def point(self) -> QuadraticPoint:
        if not self._far:
            return QuadraticPoint(self._x)
        sizes = np.abs(self._move) / np.abs(self._move).max()
        return QuadraticPoint(
            self._x, tuple(self._move * (sizes > noise) for noise in (1e-9, 1e-3))
        )

    def best(self) -> QuadraticPoint:
        return QuadraticPoint(self._best)

    def x(self, z: Vector) -> Vector:
        """The user's variables from those of the descent, on the host."""
        return np.asarray(self._variables.origin + self._variables.expand @ z)

    def _begin(self, gram: bool, warm: bool) -> None:
        problem, variables, context = self._problem, self._variables, self._context
        origin, expand, to_device = variables.origin, variables.expand, context.backend.to_device
        on_simplex = isinstance(problem, SimplexProblem)
        A, Q = problem.A @ expand, (expand.T @ problem.Q @ expand).tocsr()
        c = (problem.c + problem.Q @ origin) @ expand + variables.l1 * abs(expand).sum(axis=0)
        plan = Gram.plan(A, gram, context)
        objective = quadratic(
            A, problem.b - problem.A @ origin, Q, c, plan.factor() if plan else None, context
        )
        largest = lipschitz(objective, context)
        curvature = np.full(c.size, largest) if plan else problem.curvature @ expand.power(2)
        barriers = float(np.isfinite(variables.lower).sum() + np.isfinite(variables.upper).sum())
        floor = -variables.l1 * float(np.abs(origin).sum()) if problem.least_squares else -math.inf
        model = Model(
            objective,
            to_device(variables.lower),
            to_device(variables.upper),
            to_device(np.full(c.size, float(on_simplex))),
            to_device(np.asarray(curvature) + 1e-12 * largest),
            largest,
            barriers,
            self._rule.weight(barriers),
            floor,
            floor_is_minimum=False,
        )
        z = variables.inside(self._x, 1e-8 if warm else 1.0)
        self.descent = Descent(self._rule, model, z / z.sum() if on_simplex else z, context.backend)
        self._first_gap = self.descent.state.gap

    def _measure(self) -> tuple[float, dict[str, float]]:
        problem, x = self._problem, self._x
        value, gradient = problem.evaluate(x)
        if isinstance(problem, SimplexProblem):
            return value, problem.residuals(x, value, gradient)
        value += problem.l1 * float(np.abs(x).sum())
        return value, problem.gauge.residuals(x, value, gradient, problem.least_squares)

    def _misses_zero(self, descent: Descent) -> bool:
        """Whether the reweighted problem has shown a minimum above zero, or has reached zero only
        by leaving out dependent rows. Either way its minimiser is not the user's."""
        state = descent.state
        solved = state.value < 1e-20 * self._first_gap and self._steps > self._improved
        return state.gap < 1e-2 * state.value or solved
