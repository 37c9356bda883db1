"""The cost that the answer minimises: the measurements' losses, and the priors.

The fit and the check both evaluate it here. Its unknowns are the states of `motion` and the free
slots of the calibration.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.problems.sensor_network.measurements import ZERO, Linearisation, Measurements
from solver_core.problems.sensor_network.motion import Motion

_AT_BOUND = 1e-8
"""Bounds in degrees are known no better than this many median ranges, so this near is on them."""
_ROUNDING = 1e-6
"""This share of the prior's curvature counts towards the size of a gradient.

A very smooth track's prior outweighs its measurements so far that rounding would fail the test.
"""


class Estimate(NamedTuple):
    states: Dense
    calibration: Vector


class CalibrationPrior(NamedTuple):
    """The slots that are estimated, each with a Gaussian prior. A precision of 0 is no prior."""

    free: Indices = np.zeros(0, np.int64)
    mean: Vector = np.zeros(0)
    precision: Vector = np.zeros(0)


class StatePrior(NamedTuple):
    """A round Gaussian prior for each state. Most have none, which is a precision of 0."""

    mean: Dense
    precision: Vector


class Evaluation(NamedTuple):
    """The vectors hold the states' entries, followed by the free slots of the calibration."""

    cost: float
    gradient: Vector
    """It is zero where an unknown is `held`."""
    held: Mask
    """The unknown is fixed, or the cost presses it against a bound."""
    stationarity: float
    """The largest gradient at any state or slot, as the relative change in its measurements that
    would cause it."""


@dataclass(frozen=True, eq=False)
class Model:
    """A layout has a row for each point of `motion`, and then the anchors."""

    rows: Measurements
    motion: Motion
    anchors: Dense
    lower: Dense
    upper: Dense
    """The bounds on the states. They are equal where a height is fixed."""
    smoothness: Dense
    """1/q for each sensor and axis. It is zero at rest."""
    state_prior: StatePrior | None = None
    prior: CalibrationPrior = CalibrationPrior()  # noqa: RUF009 - immutable
    gain: tuple[int, float] = (ZERO, 1.0)
    """The slot of the scale or the exponent while it is fitted, and its value at this `smoothness`.

    A larger one shrinks the tracks, and would win for making them smoother. So the motion prior
    grows with its square, and only the measurements decide it.
    """

    @property
    def dim(self) -> int:
        return int(self.anchors.shape[1])

    @cached_property
    def sensors(self) -> Indices:
        """The sensors at the first two ends of each row. An anchor gets the number after theirs."""
        numbers = np.append(self.motion.sensor, len(self.motion.moving))
        return numbers[np.minimum(self.rows.ends[:, :2], len(numbers) - 1)]

    def totals(self, values: Vector) -> Vector:
        """Sum the values of each sensor's rows."""
        count = len(self.motion.moving)
        return np.asarray(np.bincount(self.sensors.ravel(), np.repeat(values, 2), count)[:count])

    def with_rows(self, **columns: Vector | int) -> "Model":
        return replace(self, rows=self.rows._replace(**columns))  # type: ignore[arg-type]

    def layout(self, estimate: Estimate) -> Dense:
        return np.concatenate([self.motion.positions(estimate.states), self.anchors])

    def linearise(self, estimate: Estimate) -> Linearisation:
        from solver_core.problems.sensor_network.residuals import linearise

        return linearise(self.layout(estimate), self.rows, estimate.calibration)

    def motion_prior(self, states: Dense) -> tuple[Vector, Dense]:
        """Return the prior's cost for each sensor, and its gradient."""
        cost, weighted = self.motion.prior_cost(states, self.smoothness)
        return cost, self.motion.bending(weighted)

    def evaluate(self, estimate: Estimate) -> Evaluation:
        from solver_core.problems.sensor_network.residuals import cost_and_gradients

        (states, calibration), x, motion = estimate, self.layout(estimate), self.motion
        by_point, by_slot = np.zeros((len(x), self.dim + 1)), np.zeros((len(calibration), 2))
        cost = cost_and_gradients(x, self.rows, calibration, by_point, by_slot)
        by_state = motion.onto_states(by_point[: len(motion.sensor)])
        gradient, size = by_state[:, :-1], np.abs(by_state[:, -1])
        if motion.any:
            (costs, pull), (slot, reference) = self.motion_prior(states), self.gain
            gain = self.prior_gain(calibration)
            cost, gradient = cost + gain**2 * costs.sum(), gradient + gain**2 * pull
            by_slot[slot, 0] += 2 * gain * costs.sum() / reference
            curvature = motion.roughness_band[:, 0] * self.smoothness.max(axis=1)[motion.owner]
            size += _ROUNDING * curvature
            velocity = np.flatnonzero(motion.is_velocity)  # its weights have both signs
            size[velocity] = size[velocity - 1] * np.sqrt(
                curvature[velocity] / curvature[velocity - 1]
            )
        if self.state_prior:
            away, precision = states - self.state_prior.mean, self.state_prior.precision
            cost += precision @ np.einsum("ij,ij->i", away, away) / 2
            gradient, size = gradient + precision[:, None] * away, size + precision
        held = self.held(states, gradient)
        gradient = gradient * ~held
        worst = np.sqrt(np.einsum("ij,ij->i", gradient, gradient)) / (size + 1e-300)
        if not len(self.prior.free):
            return Evaluation(float(cost), gradient.ravel(), held.ravel(), float(worst.max()))

        free, mean, precision = self.prior
        away = calibration[free] - mean
        by_free = by_slot[free, 0] + precision * away
        relative = np.abs(by_free) / (by_slot[free, 1] + precision + 1e-300)
        return Evaluation(
            float(cost + precision @ away**2 / 2),
            np.append(gradient, by_free),
            np.append(held, np.zeros(len(free), dtype=bool)),
            float(np.append(worst, relative).max()),
        )

    def held(self, states: Dense, gradient: Dense) -> Mask:
        """Find the entries of the states that are fixed, or pressed against a bound."""
        pressed = (states <= self.lower + _AT_BOUND) & (gradient >= 0)
        pressed |= (states >= self.upper - _AT_BOUND) & (gradient <= 0)
        return np.asarray(pressed | (self.lower == self.upper))

    def prior_gain(self, calibration: Vector) -> float:
        """Return the factor whose square multiplies the motion prior. See `gain`."""
        slot, reference = self.gain
        return 1.0 if slot == ZERO else float(calibration[slot] / reference)

    def moved(self, estimate: Estimate, step: Vector) -> tuple[Estimate, Vector]:
        """Take a step as far as the bounds allow, and return also the step that was taken."""
        (states, calibration), size = estimate, estimate.states.size
        after = (states + step[:size].reshape(states.shape)).clip(self.lower, self.upper)
        calibration = calibration.copy()
        calibration[self.prior.free] += step[size:]
        return Estimate(after, calibration), np.append(after - states, step[size:])
