"""From a layout to the nearest maximum-likelihood fit.

The step is L-BFGS on the true cost, with the factored information matrix JᵀWJ as its first estimate
of the Hessian. So it is the Gauss–Newton step after each factorisation, and the cheap steps between
factorisations learn the curvature that the residuals add (Nocedal and Wright, §7.2 and §10.3).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.linalg import lbfgs
from solver_core.localization.model.cost import cost_and_gradient
from solver_core.localization.model.information import (
    Factor,
    InformationMatrix,
    second_order_damping,
)
from solver_core.localization.model.network import Network
from solver_core.problems.sensor_network.losses import ErrorModel
from solver_core.problems.sensor_network.scaled import SHORTEST

_PAIRS = 12
"""The pairs that L-BFGS keeps. They cost little beside the solve with the factor in each step."""
_FACTORISATIONS = 40
"""A fit needs a handful. This limit only ends one that does not converge."""
_UNCOUPLED_STEPS = 300
"""A block-diagonal factor is kept this long: progress rests on the pairs, which go with it."""
_REGULARISATION = 1e-10
"""This keeps the matrix definite where the network is not rigid, yet is too small to matter."""


def gauss_newton_direction(gradient: Vector, factor: Factor, history: lbfgs.History) -> Vector:
    """Return (JᵀWJ)⁻¹∇f, corrected by the steps that were taken since the factorisation."""
    lbfgs.first_loop(history, rest := gradient.copy())
    lbfgs.second_loop(history, direction := factor.solve(rest))
    return direction


class Fit(NamedTuple):
    x: Dense
    model: ErrorModel
    cost: float


@dataclass(frozen=True)
class Goal:
    """When to stop, and what may move."""

    precision: float
    """Stop when a step predicts a decrease below this share of one range's mean cost ..."""
    stationarity: float = np.inf
    """... and the network's stationarity is within this."""
    with_offset: bool = False


class GaussNewton:
    """The iteration keeps its last factor, which serves again if the layout has hardly changed.

    Its vectors hold the sensors' coordinates, followed by the offset.
    """

    def __init__(self, network: Network, information: InformationMatrix) -> None:
        self.network, self.information = network, information
        self._factor: Factor | None = None
        _, distance, weight, _ = network.ranges
        self._gradient_scale = network.totals(weight * (distance + SHORTEST))[: network.count]

    def drop_factor(self) -> None:
        self._factor = None

    def refine(
        self, x: Dense, model: ErrorModel, goal: Goal, damping: float = 0.0
    ) -> Iterator[tuple[Fit, dict[str, float]]]:
        """Yield the fit and its residuals, at first and after each step.

        `damping`, as in Levenberg–Marquardt, shortens the first steps from a rough layout. It falls
        with each factorisation, and the fit ends only when it is gone.
        """
        fit, gradient = self._evaluate(self.network.pinned(x), model)
        yield fit, self._residuals(gradient)
        if damping or (self._factor and bool(self._factor.offset_variance) != goal.with_offset):
            self.drop_factor()
        for _ in range(_FACTORISATIONS):
            fresh = self._factor is None
            self._factor = self._factor or self._factorise(fit, damping, goal)
            history, pairs = lbfgs.no_history(_PAIRS, gradient.size), 0
            steps = self.information.solves_per_factor * (1 if damping else 3)
            for _ in range(int(steps) if self.information.coupled else _UNCOUPLED_STEPS):
                direction = gauss_newton_direction(gradient, self._factor, history)
                predicted = float(gradient @ direction)
                enough = goal.precision * fit.cost / self.network.ranges.measured + 1e-24
                if predicted <= enough and (damping or self._stationary(fit, goal)):
                    if not damping:
                        return
                    break
                if (found := self._line_search(fit, direction, predicted)) is None:
                    if fresh and not pairs and not damping:  # a new factor would be no better
                        return
                    break
                fit, new_gradient, step = found
                change, gradient = new_gradient - gradient, new_gradient
                if step @ change > 0:
                    lbfgs.remember(history, pairs, step, change)
                    pairs += 1
                yield fit, self._residuals(gradient)
            damping = damping / 30 if damping > 5e-3 else 0.0
            self.drop_factor()

    def _factorise(self, fit: Fit, damping: float, goal: Goal) -> Factor:
        network, terms = self.network, self.network.terms(fit.x, fit.model)
        noise = np.sqrt(2 * fit.cost / len(terms.cost))
        by_range = second_order_damping(network, terms, 2 * noise) + damping
        return self.information.factor(network, terms, by_range, _REGULARISATION, goal.with_offset)

    def _stationary(self, fit: Fit, goal: Goal) -> bool:
        if goal.stationarity == np.inf:
            return True
        terms = self.network.terms(fit.x, fit.model)
        return self.network.stationarity(terms, goal.with_offset) <= goal.stationarity

    def _evaluate(self, x: Dense, model: ErrorModel) -> tuple[Fit, Vector]:
        gradient, count = np.empty_like(x), self.network.count
        cost, by_offset = cost_and_gradient(x, self.network.ranges, model, gradient)
        return Fit(x, model, cost), np.append((gradient * self.network.freedom)[:count], by_offset)

    def _line_search(
        self, fit: Fit, direction: Vector, predicted: float
    ) -> tuple[Fit, Vector, Vector] | None:
        """Backtrack, and return the new fit, its gradient and the step.

        A step passes Armijo's test, or, where rounding hides the change in cost, Wolfe's test of
        the directional derivative.
        """
        length = 1.0
        while length > 1e-9 and predicted > 0:
            x, step = fit.x.copy(), -length * direction
            x[: self.network.count] += step[:-1].reshape(-1, x.shape[1])
            model = fit.model._replace(offset=fit.model.offset + float(step[-1]))
            trial, gradient = self._evaluate(x, model)
            armijo = trial.cost < fit.cost - 1e-4 * length * predicted
            level = trial.cost <= fit.cost * (1 + 1e-13)
            if armijo or (level and abs(gradient @ direction) < 0.9 * predicted):
                return trial, gradient, step
            length *= 0.3
        return None

    def _residuals(self, gradient: Vector) -> dict[str, float]:
        """Estimate `Network.stationarity` cheaply."""
        by_sensor = np.abs(gradient[:-1]).reshape(self.network.count, -1)
        return {"stationarity": float((by_sensor.T / self._gradient_scale).max())}
