"""The tags of a model: the sensors at rest that measure only anchors, and are fitted singly."""

from collections.abc import Callable
from typing import Any

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.localization.estimation.posterior import Posteriors, integrate
from solver_core.localization.model.geometry import outer
from solver_core.localization.model.links import Links
from solver_core.localization.model.tag_fit import Tags, fit_tags
from solver_core.localization.repair.minima import LocalMinima
from solver_core.localization.starts.trilateration import TOO_SHORT, TagFits, rows_of, search_tags
from solver_core.localization.uncertainty.ambiguity import AS_GOOD
from solver_core.problems.sensor_network.losses import LOG
from solver_core.problems.sensor_network.measurements import RANGE, SIGNAL, Measurements
from solver_core.problems.sensor_network.model import Estimate, Model
from solver_core.problems.sensor_network.residuals import linearise

OUTLIER_DENSITY = np.array([0.05, 0.05, 0.002 / 30])
"""By kind: one measurement in 20 is an outlier, spread over a median range.

A signal far from its path loss is mostly shadowing, so only one in 500 is, spread over 30 dB.
"""
USUAL_NOISE = 0.05
"""Noise above this share of the range is rare, so a few outliers are then the likelier cause."""
EXACT = 1e-4
"""Ranges that agree to this share of their length are as good as exact: it may be round numbers."""
_STANDING_OUT = 4.3
"""A residual of fewer standard deviations is never sure to be an outlier."""
_NEAR = 0.6
"""Mirror images that are further apart than this many median ranges are never one region."""


def may_hold_outlier(total: Any, largest: Any, size: Any, spare: Any, expected: Any) -> Any:
    """Tell, for one tag or for many, whether least-squares residuals leave room for an outlier.

    `total` and `largest` are of their squares. Without an `expected` variance, an outlier shows
    only by taking most of the total, and with two spare ranges one of them always does.
    """
    large = total > (0.4 * USUAL_NOISE) ** 2 * spare
    if expected is None:
        standing_out = (spare > 2) & (largest * size > 0.6 * total * spare)
    else:
        standing_out = largest * size > _STANDING_OUT**2 * expected * spare
    return (spare > 1) & (total > EXACT**2) & (large | standing_out)


class TagSearch:
    """It holds the result of the last search, in `fits`."""

    def __init__(
        self, model: Model, links: Links, linked: int, checkpoint: Callable[[], None]
    ) -> None:
        motion, self.links, self.checkpoint = model.motion, links, checkpoint
        self.sensors = linked + np.flatnonzero(~motion.moving[linked:])
        self.points = np.searchsorted(motion.sensor, self.sensors)
        self.states = motion.first[self.points]
        self.fits: TagFits
        self.least_squares: TagFits | None = None
        """Fits of the same links from another search, which then need not be found again."""

    @property
    def only_signals(self) -> Mask:
        only: Mask = self._totals(self.links.rows.kind[self.rows] != SIGNAL) == 0
        return only

    def __len__(self) -> int:
        return len(self.sensors)

    def search(self, model: Model, estimate: Estimate, weight: Vector, trimmed: Mask) -> None:
        """Find each tag's minima, with this `weight` for each link."""
        self._searched = self._tags(model, estimate, self.links.rows._replace(weight=weight))
        self.owner, self.rows = rows_of(self._searched)
        """The tags' links, each with its tag."""
        self._firsts = self._searched.size.cumsum() - self._searched.size
        self.fits = search_tags(
            self._searched,
            estimate.states[self.states],
            trimmed,
            self.checkpoint,
            self.least_squares,
        )

    def unknowns(self) -> Vector:
        """Count the coordinates that each tag's links fix.

        Spheres that do not meet fix one less, as the fit then lies in the plane of their centres.
        """
        tags = self._searched
        free = np.minimum((tags.lower < tags.upper).sum(axis=1), tags.size)
        missed = self._totals(self.fits.residual[self.rows, 0] ** 2) > EXACT**2
        return np.asarray(free - ((free == tags.size) & missed), dtype=np.float64)

    def leverages(self, exactly: bool) -> Vector:
        """Return the share of each link's error that least squares absorbs, or equal shares."""
        tags, shares = self._searched, np.ones(len(self.rows))
        if exactly:
            x = tags.x.copy()
            x[self.points] = self.fits.points[:, 0, 0]
            terms = linearise(x, tags.rows.select(self.rows), tags.calibration)
            gradient = (
                np.sqrt(terms.weight)[:, None]
                * terms.gradient
                * (tags.lower < tags.upper)[self.owner]
            )
            information = self._totals(outer(gradient, gradient))
            ridge = 1e-9 * np.einsum("ijj->i", information)[:, None, None] + 1e-300
            inverse = np.linalg.inv(information + ridge * np.eye(x.shape[1]))
            shares = np.einsum("ij,ijk,ik->i", gradient, inverse[self.owner], gradient) + 1e-9
        return np.minimum(shares * (self.unknowns() / self._totals(shares))[self.owner], 1.0)

    def log_prior(self) -> Dense:
        """Weigh each tag's hypotheses about outliers, as `pooling.Evidence` asks."""
        fits, rows = self.fits, self.links.rows
        if fits.squares.shape[1] == 1:
            return np.zeros((len(self), 1))
        residual, outlying, kind = (
            fits.residual[self.rows],
            fits.outlying[self.rows],
            rows.kind[self.rows, None],
        )
        density = OUTLIER_DENSITY[kind] * np.where((kind == RANGE) & (residual > 0), TOO_SHORT, 1.0)
        lengths = ~outlying & (kind != SIGNAL) & (rows.loss != LOG)
        spare = self._totals(~outlying) - self.unknowns()[:, None]
        variance = self._totals(lengths * residual**2) / np.maximum(spare, 1.0)
        prior = self._totals(outlying * np.log(density)) - np.log1p(variance / USUAL_NOISE**2)
        possible = (fits.squares[:, :, 0] < np.inf) & (
            self._totals(outlying * (np.abs(residual) < 30 * EXACT)) == 0
        )
        return np.where(possible, prior, -np.inf)

    def suspects(self, variance: Vector | None) -> Mask:
        """Find the tags that may have an outlier, given each link's `variance` if it is known."""
        size, squares = self._searched.size, self.fits.residual[self.rows, 0] ** 2
        largest = np.maximum.reduceat(squares, self._firsts)
        expected = None if variance is None else self._totals(variance[self.rows]) / size
        return np.asarray(
            may_hold_outlier(self._totals(squares), largest, size, size - self.unknowns(), expected)
        )

    def placed(self, estimate: Estimate, hypothesis: Indices) -> Estimate:
        states = estimate.states.copy()
        states[self.states] = self.fits.points[np.arange(len(self)), hypothesis, 0]
        return estimate._replace(states=states)

    def refined(self, model: Model, estimate: Estimate) -> Estimate:
        """Bring each tag to the nearest minimum of the model's own cost, unless it has a prior."""
        states = estimate.states.copy()
        fits = fit_tags(self._tags(model, estimate, model.rows), states[self.states, None])
        free = model.state_prior.precision[self.states] == 0 if model.state_prior else slice(None)
        states[self.states[free]] = fits.points[free, 0]
        return estimate._replace(states=states)

    def posteriors(
        self, model: Model, estimate: Estimate, variance: Vector, covariance: Dense
    ) -> Posteriors:
        """Integrate the tags that need it. Each link has this `variance`."""
        tags = self._tags(model, estimate, self.links.rows._replace(weight=1 / variance))
        outlying = self.fits.outlying[self.rows].any(axis=1) & (
            np.abs(self.fits.residual[self.rows, 0]) > 4 * np.sqrt(variance[self.rows])
        )
        tags.rows.weight[self.rows[outlying]] = 0.0
        return integrate(
            tags,
            self.fits.planes,
            estimate.states[self.states],
            covariance[self.points],
            self.only_signals,
            self.checkpoint,
        )

    def other_minima(
        self, hypothesis: Indices, variance: Vector, region: Vector
    ) -> tuple[LocalMinima, Dense]:
        """Return the other minima, with gaps in variances, and what to add to the covariances.

        `variance` and `region` are each link's. An exact mirror image that no ridge of the cost
        parts from the best fit is not another position, but the region has to reach that far.
        """
        own, tags, dim = np.arange(len(self)), self._searched, self._searched.x.shape[1]
        points, squares = self.fits.points[own, hypothesis], self.fits.squares[own, hypothesis]
        usual, widened = (
            self._totals((tags.rows.weight * v)[self.rows]) / tags.size for v in (variance, region)
        )
        gaps = (squares[:, 1:] - squares[:, :1]) / 2 / widened[:, None]
        tag, other = np.nonzero(gaps <= AS_GOOD)
        wider = np.zeros((len(self), dim, dim))
        if not len(tag):
            return LocalMinima.none(dim), wider
        shift = points[tag, other + 1] - points[tag, 0]
        use = np.zeros((len(self), 1, tags.size.max()), dtype=bool)
        use[self.owner, 0, self.rows - tags.first[self.owner]] = ~self.fits.outlying[
            self.rows, hypothesis[self.owner]
        ]
        between = fit_tags(
            tags.select(tag), (points[tag, 0] + shift / 2)[:, None], use[tag], steps=0
        )
        ridge = (between.cost[:, 0] - squares[tag, 0] / 2) / usual[tag]
        joined = self.fits.flat[tag] & (ridge <= AS_GOOD) & (np.linalg.norm(shift, axis=1) < _NEAR)
        reach = shift[joined] / 2
        np.add.at(wider, tag[joined], reach[:, :, None] * reach[:, None])
        minima = LocalMinima(self.points[tag], shift, gaps[tag, other], self.fits.flat[tag])
        return minima.select(~joined), wider

    def _tags(self, model: Model, estimate: Estimate, rows: Measurements) -> Tags:
        first, end = (rows.ends[:, 0].searchsorted(self.points + own) for own in (0, 1))
        bounds = model.lower[self.states], model.upper[self.states]
        return Tags(model.layout(estimate), rows, estimate.calibration, first, end - first, *bounds)

    def _totals(self, values: Dense | Mask) -> Dense:
        """Sum the values of each tag's links."""
        return np.asarray(np.add.reduceat(values, self._firsts, dtype=np.float64))
