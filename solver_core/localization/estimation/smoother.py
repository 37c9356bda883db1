"""How smooth each track is: the likeliest spectral density q of its acceleration.

For each q on a grid, one step of the linearised model gives the fit. With R from the motion prior,
H the information matrix and v the variance of a row, −2 ln(marginal likelihood) is

    (sum of squares + ‖R·states‖²/q) / v + ln det H + ln q for each row of R.

For v it takes the long-run variance over the smoother's window. With the plain variance, errors
that last for a while would be taken for movement.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Dense, Vector, finite, product
from solver_core.linalg.banded import BandCholesky
from solver_core.localization.model import assembly
from solver_core.localization.model.information import Factor
from solver_core.localization.uncertainty.correlation import LongRunVariance
from solver_core.problems.sensor_network.measurements import Linearisation
from solver_core.problems.sensor_network.model import CalibrationPrior, Estimate, Model
from solver_core.problems.sensor_network.scaled import medians_by, totals_by

_STEP = 1.6
"""The ratio between the windows on the grid. It may be coarse, as the best is interpolated."""
_SHORTEST, _LONGEST = 0.05, 200.0
"""Windows, in intervals between knots. The shortest interpolates. Beyond the longest, the prior
outweighs the measurements by more than 10⁹, which costs too many digits."""
_MOST_FREEDOM = 0.85
"""A fit may absorb at most this share of the measurements, or nothing would tell the noise."""
_VERTICAL = (1.0, 10.0, 100.0, 1000.0)
"""How much smoother the height may be than the rest, since most tags keep to a floor."""


class Trial(NamedTuple):
    """A linearised fit. Its sums are by sensor."""

    states: Dense
    squares: Vector
    freedom: Vector
    roughness: Vector
    """Twice the cost of the motion prior."""
    complexity: Vector
    """The logarithms in the marginal likelihood."""


class Smoother:
    """The tracks of a model, linearised at an estimate. Each takes its neighbours as exact."""

    def __init__(self, model: Model, estimate: Estimate) -> None:
        self.model, self.estimate = replace(model, prior=CalibrationPrior()), estimate
        self.terms, motion = model.linearise(estimate), model.motion
        self.count = count = len(motion.moving)
        self._sensors = model.sensors.T.ravel()
        self.rows = self._totals(np.ones((2, len(self.terms.weight))))
        starts, durations = motion.intervals
        self.interval = medians_by(motion.owner[starts], durations, count)
        self.knots = np.bincount(motion.owner[starts], minlength=count)
        information = self.terms.weight * np.einsum("ij,ij->i", *[self.terms.gradient] * 2)
        self._density = (
            self._totals(np.stack([information] * 2)) / model.dim / (self.knots * self.interval)
        )

        # What the measurements contribute is the same in every trial.
        states, endless = estimate.states, np.full(model.lower.shape, np.inf)
        unsmoothed = replace(
            self.model, smoothness=0 * model.smoothness, lower=-endless, upper=endless
        )
        self._gradient = unsmoothed.evaluate(estimate).gradient.reshape(states.shape)
        self._blocks = assembly.blocks(model, self.terms, 0.0)
        self._band = assembly.band(self._blocks, model)
        self._band[:, 1:] *= 2  # each stands for its mirror image too
        gain = model.prior_gain(estimate.calibration)
        self._bending = gain**2 * motion.bending(product(motion.roughness, states))
        self._ends = np.minimum(model.rows.ends[:, :2], len(motion.sensor)).T

    def for_window(self, window: Vector | float) -> Vector:
        """Return the 1/q at which a smoother averages over about this many intervals."""
        return np.nan_to_num(self._density * (window * self.interval) ** 4)

    def window(self, smoothness: Vector) -> Vector:
        return np.asarray((smoothness / self._density) ** 0.25 / self.interval)

    def limited(self, smoothness: Vector) -> Vector:
        return np.clip(smoothness, self.for_window(_SHORTEST / 10), self.for_window(2 * _LONGEST))

    def trial(self, smoothness: Dense) -> Trial:
        model, terms = replace(self.model, smoothness=smoothness), self.terms
        motion, fixed = model.motion, model.lower == model.upper
        gradient = self._gradient + smoothness[motion.owner] * self._bending
        free = ~model.held(self.estimate.states, gradient)
        assembly.finish(blocks := self._blocks.copy(), model, ~free, 1e-13)
        factor = BandCholesky.of(assembly.band(blocks, model))
        step = -factor.solve((gradient * free).ravel()).reshape(free.shape)
        moves = np.concatenate([motion.positions(step), np.zeros((1, model.dim))])
        change = np.einsum("eij,ij->ei", moves.take(self._ends, axis=0), terms.gradient)
        change[1] *= -1.0
        squares = self._totals(terms.weight * (terms.residual + change) ** 2)
        # The leverages add up to the trace of H⁻¹ times the measurements' part of H.
        both = (own.reshape(len(step), -1) for own in (factor.inverse_band(), self._band))
        freedom = totals_by(motion.owner, np.einsum("ij,ij->i", *both))

        # R has two rows fewer than a track has states, and each adds the ln q of its axis.
        logs = np.log(np.where(smoothness > 0, smoothness, 1.0))
        pivots = free * (factor.log_pivots().reshape(fixed.shape) - logs[motion.owner])
        logs *= ~fixed[motion.first_state]
        # The share 1/dim is the prior, which is flat in the acceleration and not in its log.
        complexity = totals_by(motion.owner, pivots.sum(axis=1))
        complexity += (2 + 1 / model.dim) * logs.sum(axis=1)
        states = self.estimate.states + step
        return Trial(
            states, squares, freedom, 2 * motion.prior_cost(states, smoothness)[0], complexity
        )

    def choose(self, lasting: LongRunVariance, widely: bool) -> Dense:
        """Return each sensor's best 1/q by axis, from far and wide or near the present one."""
        model, own = self.model, np.arange(self.count)
        longest = np.minimum(2.0 * self.knots, _LONGEST)
        if widely:
            ratio = _STEP**2
            steps = int(np.log(longest.max() / _SHORTEST) / np.log(ratio)) + 1
            centre, powers = np.full(self.count, _SHORTEST), np.arange(steps + 1)
            shape = np.ones((self.count, model.dim))
        else:
            ratio, centre, powers = _STEP, self.window(model.smoothness[:, 0]), np.arange(-2, 3)
            shape = np.nan_to_num(model.smoothness / model.smoothness[:, :1])
        windows = centre * ratio ** powers[:, None]
        grid = list(self.for_window(windows.clip(_SHORTEST, longest))[:, :, None] * shape)
        scores = self._scores([self.trial(smoothness) for smoothness in grid], lasting)
        best = _lowest(scores)
        window = np.clip(windows[0] * ratio**best, _SHORTEST, longest)
        smoothness = self.for_window(window)[:, None] * shape
        if model.dim == 3 and not widely:
            level = smoothness[:, :1] * [1.0, 1.0, 0.0]
            grid = [
                level + self.limited(level[:, 0] * ratio)[:, None] * [0, 0, 1.0]
                for ratio in _VERTICAL
            ]
            scores = self._scores([self.trial(smoothness) for smoothness in grid], lasting)
            smoothness = np.array(grid)[scores.argmin(axis=0), own]
        return smoothness

    def white(self, trial: Trial) -> Vector:
        return trial.squares / np.maximum(self.rows - trial.freedom, 1e-3) + 1e-300

    def span(self, trial: Trial) -> Vector:
        """Return how many rows a fit averages over."""
        return self.rows * self.model.dim / np.maximum(trial.freedom, 1e-9)

    def _scores(self, trials: list[Trial], lasting: LongRunVariance) -> Dense:
        """The variance depends on the best trial, so the two are found by turns."""
        squares, freedom, roughness, complexity = np.array(
            [trial[1:] for trial in trials]
        ).transpose(1, 0, 2)
        allowed = (freedom <= _MOST_FREEDOM * self.rows) | (freedom == freedom.min(axis=0))
        spare, own = np.maximum(self.rows - self.model.dim, 1.0), np.arange(self.count)
        scores = np.where(
            allowed, spare * np.log(squares + roughness + 1e-300) + complexity, np.inf
        )
        whites = np.array([self.white(trial) for trial in trials])
        white = whites[scores.argmin(axis=0), own]
        variances = lasting.changing(np.array([self.span(trial) for trial in trials]), white)
        if (lasts := variances.max(axis=0) > 1.01 * white).any():
            for _ in range(4):
                given = (squares + roughness) / variances[scores.argmin(axis=0), own] + complexity
                scores = np.where(allowed & lasts, given, scores)
        return scores

    def _totals(self, by_end: Dense) -> Vector:
        return totals_by(self._sensors, by_end.ravel(), self.count + 1)[:-1]


def leverages(model: Model, terms: Linearisation, band: Factor) -> Dense:
    """Return the share of each row's error that each of its two ends absorbs."""
    covariance = band.point_covariances(model, lambda: None)
    shares = np.zeros((2, len(terms.weight)))
    for end, points in enumerate(model.rows.ends.T[:2]):
        own = np.flatnonzero(points < len(covariance))
        gradient = terms.gradient[own]
        spread = np.einsum("ijk,ik->ij", covariance[points[own]], gradient)
        shares[end, own] = terms.weight[own] * np.einsum("ij,ij->i", spread, gradient)
    return shares


def _lowest(scores: Dense) -> Vector:
    """Return where each column is lowest, by a parabola through its three lowest neighbours."""
    own, best = np.arange(scores.shape[1]), scores.argmin(axis=0)
    padded = np.full((len(scores) + 2, len(own)), np.inf)
    padded[1:-1] = scores
    before, at, after = (padded[best + shift, own] for shift in range(3))
    offset = finite((before - after) / (2 * (before + after - 2 * at)))
    return np.asarray(best + np.clip(offset, -0.5, 0.5))
