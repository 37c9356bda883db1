"""From a layout to the nearest maximum-likelihood fit.

The step is L-BFGS on the true cost, with the factored Gauss–Newton matrix as its first estimate of
the Hessian. So it is Gauss–Newton's step after each factorisation, and the cheap steps between
factorisations learn the curvature that the residuals add (Nocedal and Wright, §7.2 and §10.3).
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.localization.descent import cost_and_gradient
from solver_core.localization.network import Model, Network
from solver_core.localization.stiffness import Factor, Stiffness, curvature_bracing

_MEMORY = 12
_FACTORISATIONS = 40
_GROUND = 1e-10


class Fit(NamedTuple):
    x: Dense
    model: Model
    cost: float


@dataclass(frozen=True)
class Aim:
    """When to stop, and what may move."""

    precision: float
    """Stop when a step promises less than this share of one range's mean cost ..."""
    stationarity: float = np.inf
    """... and the network's stationarity is within this."""
    with_offset: bool = False


class Refiner:
    """Keeps its last factor, which serves again when the layout has hardly changed."""

    def __init__(self, network: Network, stiffness: Stiffness) -> None:
        self.network, self.stiffness = network, stiffness
        self._factor: Factor | None = None
        ranges = network.ranges
        self._holds = network.totals(ranges.weight * (ranges.distance + 1e-3))[: network.count]

    def forget(self) -> None:
        self._factor = None

    def refine(
        self, x: Dense, model: Model, aim: Aim, damping: float = 0.0
    ) -> Iterator[tuple[Fit, dict[str, float]]]:
        """Yield the fit and its residuals, at first and after each step.

        `damping` tames the first steps from a rough layout.
        """
        network = self.network
        fit, slope = self._evaluate(network.pinned(x), model)
        yield fit, _residuals(slope, self._holds)
        if damping or (self._factor and bool(self._factor.offset_variance) != aim.with_offset):
            self.forget()
        for _ in range(_FACTORISATIONS):
            fresh = self._factor is None
            self._factor = self._factor or self._factorise(fit, damping, aim)
            history: deque[tuple[Vector, Vector]] = deque(maxlen=_MEMORY)
            patience = self.stiffness.solves_per_factor * (1 if damping else 3)
            for _ in range(int(patience) if self.stiffness.coupled else 300):
                direction = _direction(slope, history, self._factor)
                promise = float(slope @ direction)
                enough = aim.precision * fit.cost / network.ranges.measured + 1e-24
                if promise <= enough and (damping or self._stationary(fit, aim)):
                    if not damping:
                        return
                    break
                if (found := self._search(fit, direction, promise)) is None:
                    if fresh and not history and not damping:
                        return
                    break
                fit, new_slope, move = found
                if move @ (new_slope - slope) > 0:
                    history.append((move, new_slope - slope))
                slope = new_slope
                yield fit, _residuals(slope, self._holds)
            damping = damping / 30 if damping > 5e-3 else 0.0
            self.forget()

    def _factorise(self, fit: Fit, damping: float, aim: Aim) -> Factor:
        terms = self.network.terms(fit.x, fit.model)
        noise = np.sqrt(2 * fit.cost / len(terms.cost))
        bracing = curvature_bracing(self.network, terms, 2 * noise) + damping
        return self.stiffness.factor(self.network, terms, bracing, _GROUND, aim.with_offset)

    def _stationary(self, fit: Fit, aim: Aim) -> bool:
        if aim.stationarity == np.inf:
            return True
        terms = self.network.terms(fit.x, fit.model)
        return self.network.stationarity(terms, aim.with_offset) <= aim.stationarity

    def _evaluate(self, x: Dense, model: Model) -> tuple[Fit, Vector]:
        gradient, count = np.empty_like(x), self.network.count
        cost, by_offset = cost_and_gradient(x, self.network.ranges, model, gradient)
        return Fit(x, model, cost), np.append((gradient * self.network.freedom)[:count], by_offset)

    def _search(
        self, fit: Fit, direction: Vector, promise: float
    ) -> tuple[Fit, Vector, Vector] | None:
        """Backtrack until the cost falls, or is level within rounding while the slope lessens."""
        length = 1.0
        while length > 1e-9 and promise > 0:
            x, move = fit.x.copy(), -length * direction
            x[: self.network.count] += move[:-1].reshape(-1, x.shape[1])
            model = fit.model._replace(offset=fit.model.offset + float(move[-1]))
            trial, slope = self._evaluate(x, model)
            level = trial.cost <= fit.cost * (1 + 1e-13) and abs(slope @ direction) < 0.9 * promise
            if level or trial.cost < fit.cost - 1e-4 * length * promise:
                return trial, slope, move
            length *= 0.3
        return None


def _residuals(slope: Vector, holds: Vector) -> dict[str, float]:
    """A cheap estimate of `Network.stationarity`."""
    return {"stationarity": float((np.abs(slope[:-1]).reshape(len(holds), -1).T / holds).max())}


def _direction(slope: Vector, history: deque[tuple[Vector, Vector]], factor: Factor) -> Vector:
    shares = []
    for move, change in reversed(history):
        shares.append((move @ slope) / (move @ change))
        slope = slope - shares[-1] * change
    direction = factor.solve(slope)
    for (move, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - (change @ direction) / (move @ change)) * move
    return direction
