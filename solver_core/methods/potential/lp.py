"""The potential methods on a linear program."""

import math
from dataclasses import replace

import numpy as np

from solver_core.arrays import Vector
from solver_core.method import Context, Progress
from solver_core.methods.gram import Gram
from solver_core.methods.lp_scaling import scale
from solver_core.methods.potential.descent import Descent, Rule
from solver_core.methods.potential.model import Model
from solver_core.methods.potential.objectives import lipschitz
from solver_core.methods.potential.self_dual import Distance, Residuals, SelfDual
from solver_core.methods.potential.standard_form import StandardForm
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp_check import Goal, improving_ray, infeasibility_ray, measure
from solver_core.solution import worst

_PRODUCTS_BETWEEN_RESTARTS = 40  # beyond those that one factorisation is worth
_PRODUCTS_BETWEEN_CHECKS = 400  # where there are no restarts
_NEAR = 1e-2  # the squared relative distance at which a point says enough to rescale by
_MOST_FACTOR = 10.0
_PATIENCE = 40  # restarts without a better point


class PotentialLp:
    """Descends on the self-dual model.

    The practical step restarts from the centre, in units in which the point it has reached has
    xⱼ = sⱼ. The solution is then nearer to the centre, and the next descent gains as much again.
    """

    def __init__(self, rule: Rule, problem: LinearProgram, goal: Goal, context: Context) -> None:
        self._rule, self._problem, self._goal, self._context = rule, problem, goal, context
        self._scaling = scale(problem, context.checkpoint)
        self._form = form = StandardForm.of(self._scaling.problem)
        self._pairs = form.c.size + 1
        self._contradiction: tuple[Vector, ...] = ()
        self._rescaled: Distance | None = None
        self._self_dual: SelfDual
        products: float = _PRODUCTS_BETWEEN_CHECKS
        if gram := Gram.plan(form.A, rule.params.gram, context):
            self._self_dual = distance = Distance(form, gram, context)
            ray = distance.contradiction()[: problem.A.shape[0]]
            self._contradiction = (
                (ray,) if infeasibility_ray(form.general, [ray]) is not None else ()
            )
            if rule.params.rescale and not rule.theory:
                self._rescaled, products = distance, _PRODUCTS_BETWEEN_RESTARTS + gram.cost
        else:
            self._self_dual = Residuals(form, context)
        self._interval = self._steps_left = math.ceil(products / rule.depth)
        self._best, self._best_error = problem.start(context.warm_start), math.inf
        self._idle_restarts = 0
        self._begin(self._start())

    def advance(self, steps: int) -> Progress:
        if self._steps_left == 0:
            self._rounds += 1
            if self._rescaled and (self._distance() < _NEAR or self._rounds >= 10):
                self._restart(self._rescaled)
            self._steps_left = self._interval
        steps = min(steps, self._steps_left)
        self.descent.advance(steps)
        self._steps_left -= steps
        point = self.point()
        errors = measure(self._problem, point)[0]
        residuals = self._goal.residuals(errors)
        if (error := worst(residuals)) < self._best_error:
            self._best, self._best_error, self._idle_restarts = point, error, 0
        promising = error <= self._context.tolerance or self._has_proof(point)
        stalled = not self._distance() > 1e-30 or self._idle_restarts > _PATIENCE
        potential = self.descent.potential
        return Progress(steps, errors.objective, residuals, potential, promising, stalled)

    def point(self) -> LpPoint:
        x, y, tau, kappa = self._self_dual.read(self.descent.state)
        point = self._form.recover(x, y, max(abs(tau), 1e-100), rays=bool(kappa > tau))
        return self._scaling.unscale(
            replace(point, dual_rays=point.dual_rays + self._contradiction)
        )

    def best(self) -> LpPoint:
        return self._best

    def _start(self) -> Vector:
        if self._context.warm_start is None:
            return self._self_dual.embed(np.ones(2 * self._pairs), np.zeros(self._form.b.size))
        x, y, s = self._form.lift(self._scaling.scale(self._best))
        return self._self_dual.embed(np.concatenate([x, [1.0], s, [0.0]]) + 1e-12, y)

    def _begin(self, z: Vector) -> None:
        rule, backend, barriers = self._rule, self._context.backend, 2 * self._pairs
        held = np.arange(z.size) < barriers
        if not (rule.theory and rule.steps == "prox"):  # which starts from e, in the orthant
            z = z / z[held].sum()
        objective = self._self_dual.objective
        model = Model(
            objective,
            backend.to_device(np.where(held, 0.0, -np.inf)),
            backend.to_device(np.full(z.size, np.inf)),
            backend.to_device(held * float(rule.steps != "prox")),
            backend.to_device(self._self_dual.curvature),
            lipschitz(objective, self._context),
            float(barriers),
            rule.weight(barriers),
            floor=0.0,
            floor_is_minimum=True,
        )
        self.descent = Descent(rule, model, z, backend)
        self._rounds = 0

    def _distance(self) -> float:
        state = self.descent.state
        return 2 * state.value / float(state.z @ state.z)

    def _restart(self, distance: Distance) -> None:
        state = self.descent.state
        z = self._context.backend.to_host(state.z)
        z += math.sqrt(2 * state.value / z.size)  # entries within the error say nothing
        factors = np.sqrt(z[: self._pairs] / z[self._pairs :])
        if distance.rescale(np.clip(factors, 1 / _MOST_FACTOR, _MOST_FACTOR)):
            # Units can do no more, so the descents must: they grow longer.
            self._interval = min(math.ceil(1.5 * self._interval), 5000 // self._rule.depth)
        self._idle_restarts += 1
        self._begin(np.ones(z.size))

    def _has_proof(self, point: LpPoint) -> bool:
        return (
            infeasibility_ray(self._problem, point.dual_rays) is not None
            or improving_ray(self._problem, point.primal_rays) is not None
        )
