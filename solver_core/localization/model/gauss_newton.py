"""From an estimate to the nearest minimum of a model's cost.

The step is L-BFGS on the true cost, with the factored information matrix JᵀWJ as its first estimate
of the Hessian. So it is the Gauss–Newton step after each factorisation, and the cheap steps between
factorisations learn the curvature that the residuals add (Nocedal and Wright, §7.2 and §10.3).
Bounds are kept by projection, and each factor leaves out the unknowns that press against one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Mask, Vector
from solver_core.linalg import lbfgs
from solver_core.localization.model.information import Factor, InformationMatrix
from solver_core.localization.model.second_order import second_order_damping
from solver_core.problems.sensor_network.model import Estimate, Evaluation, Model

_PAIRS = 12
"""The pairs that L-BFGS keeps. They cost little beside the solve with the factor in each step."""
_MOST_WORK = 2000
"""A fit takes some tens of steps. This limit only ends one that does not converge."""
_FACTORISATIONS = 40
"""Where a factorisation is dear, this many are allowed however much work that is."""
_UNCOUPLED_STEPS = 300
"""A block-diagonal factor is kept this long: progress rests on the pairs, which go with it."""
_REGULARISATION = 1e-10
"""This keeps the matrix definite where the network is not rigid, yet is too small to matter."""


def gauss_newton_direction(gradient: Vector, factor: Factor, history: lbfgs.History) -> Vector:
    """Return (JᵀWJ)⁻¹∇f, corrected by the steps that were taken since the factorisation."""
    lbfgs.first_loop(history, rest := gradient.copy())
    lbfgs.second_loop(history, direction := factor.solve(rest))
    return direction


@dataclass(frozen=True)
class Goal:
    """When to stop."""

    precision: float
    """Stop when a step predicts a decrease below this share of one measurement's mean cost ..."""
    stationarity: float = np.inf
    """... and the stationarity is within this."""


class GaussNewton:
    """The iteration keeps its last factor, which serves again if the model has hardly changed."""

    def __init__(self, information: InformationMatrix) -> None:
        self.information = information
        self._factor: Factor | None = None
        self._held: Mask = np.zeros(0, dtype=bool)

    def drop_factor(self) -> None:
        self._factor = None

    def refine(
        self, model: Model, estimate: Estimate, goal: Goal, damping: float = 0.0
    ) -> Iterator[tuple[Estimate, Evaluation]]:
        """Yield the estimate and its evaluation, at first and after each step.

        `damping`, as in Levenberg–Marquardt, shortens the first steps from a rough layout. It falls
        with each factorisation, and the fit ends only when it is gone.
        """
        estimate = estimate._replace(states=np.clip(estimate.states, model.lower, model.upper))
        yield estimate, (now := model.evaluate(estimate))
        if now.stationarity <= 0.03 * goal.stationarity < np.inf:  # as a fit of tags leaves it
            return
        if damping or not np.array_equal(now.held, self._held):
            self.drop_factor()
        rounding = 1e-24 * float(model.rows.weight.max())
        per_factor = self.information.solves_per_factor
        for _ in range(max(_FACTORISATIONS, int(_MOST_WORK / (4 * per_factor)))):
            fresh = self._factor is None
            self._factor = self._factor or self._factorise(model, estimate, now, damping)
            history, pairs = lbfgs.no_history(_PAIRS, now.gradient.size), 0
            steps = per_factor * (1 if damping else 3)
            for _ in range(int(steps) if self.information.coupled else _UNCOUPLED_STEPS):
                gradient = now.gradient * ~self._held
                direction = gauss_newton_direction(gradient, self._factor, history)
                predicted = float(gradient @ direction)
                small = predicted <= goal.precision * now.cost / len(model.rows.value) + rounding
                if small and (damping or (self._held & ~now.held).any()):
                    break
                if small and now.stationarity <= goal.stationarity:
                    return
                if (found := _line_search(model, estimate, now, direction)) is None:
                    if fresh and not pairs and not damping:  # a new factor would be no better
                        return
                    break
                estimate, now, step = found
                if step @ (change := now.gradient * ~self._held - gradient) > 0:
                    lbfgs.remember(history, pairs, step, change)
                    pairs += 1
                yield estimate, now
                if (now.held & ~self._held).any():
                    break
            damping = damping / 30 if damping > 5e-3 else 0.0
            self.drop_factor()

    def _factorise(
        self, model: Model, estimate: Estimate, now: Evaluation, damping: float
    ) -> Factor:
        terms, self._held = model.linearise(estimate), now.held
        noise = np.sqrt(2 * now.cost / len(terms.cost))
        by_row = second_order_damping(model, terms, 2 * noise) + damping
        held = now.held[: estimate.states.size]
        return self.information.factor(model, estimate, terms, held, _REGULARISATION, by_row)


def _line_search(
    model: Model, estimate: Estimate, now: Evaluation, direction: Vector
) -> tuple[Estimate, Evaluation, Vector] | None:
    """Backtrack, and return the new estimate, its evaluation and the step.

    A step passes Armijo's test, or, where rounding hides the change in cost, Wolfe's test of the
    directional derivative.
    """
    length, predicted = 1.0, float(now.gradient @ direction)
    while length > 1e-9 and predicted > 0:
        trial, step = model.moved(estimate, -length * direction)
        then = model.evaluate(trial)
        armijo = then.cost < now.cost + 1e-4 * min(float(now.gradient @ step), 0.0)
        level = then.cost <= now.cost * (1 + 1e-13)
        if armijo or (level and abs(then.gradient @ direction) < 0.9 * predicted):
            return trial, then, step
        length *= 0.3
    return None
