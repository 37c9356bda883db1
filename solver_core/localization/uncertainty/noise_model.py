"""How the measurements err, and how that is estimated from their residuals.

A reading of weight p errs by its link's bias and by noise of its own. Its variance is

    level · (bias + 1/p) · trend · factor,

where `level` and `bias` belong to its kind, `trend` to its length and `factor` to its sensor. In
the mean of a link's repeats, p is the sum of their weights: the noise averages out, the bias stays.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from solver_core.arrays import Dense, Mask, Vector
from solver_core.localization.model.links import Links
from solver_core.localization.uncertainty.noise import FLOOR, relative_variances
from solver_core.localization.uncertainty.pooling import Evidence, Pooled, pool
from solver_core.problems.sensor_network.measurements import KINDS, RANGE
from solver_core.problems.sensor_network.placement import ASSUMED_NOISE, ASSUMED_SHADOWING
from solver_core.problems.sensor_network.scaled import median

_ASSUMED = np.array([ASSUMED_NOISE, ASSUMED_NOISE, ASSUMED_SHADOWING])
"""Each kind's standard deviation until residuals tell it."""
_LEAST_TREND = 0.05
"""However short a range is, its variance is at least this share of the mean."""
_BIAS_WITH_SCATTER = 0.25
"""A blocked path both scatters and lengthens a range, so a link's variance grows with its scatter.

This power of the scatter's variance gave the best fits on surveyed networks.
"""
_WIDEST_RATIO = 1e-6
"""No kind outweighs another by more than this beyond the usual, which keeps the fit well posed."""
_SIGNIFICANT = 0.01
"""The level of the test that links have biases. A false alarm only widens the regions a little."""


class Misfit(NamedTuple):
    """The links' residuals under each hypothesis about outliers. Only tags have several."""

    residual: Dense
    outlying: Mask
    log_prior: Dense
    """By sensor, as in `Evidence`, for residuals in the model's unit."""
    leverage: Vector
    """The share of each link's error that the fit absorbs."""
    length: Vector

    def likeliest(self, hypotheses: Dense, links: Links) -> tuple[Vector, Mask]:
        """Return the residuals under the likeliest hypotheses, and which are no outliers."""
        own, best = np.arange(len(links)), hypotheses.argmax(axis=1)[links.sensors[:, 0]]
        return self.residual[own, best], ~self.outlying[own, best]


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Vectors by sensor have one more entry, for the measurements between anchors."""

    links: Links
    level: Vector
    bias: Vector
    least_bias: Vector
    """The bias that a stated sigma leaves room for, beyond the scatter of the repeats."""
    known: Mask
    """For each kind, whether sigmas or repeats tell the level."""
    trend: Vector | float
    factors: Pooled
    correlation: Vector
    """For each sensor, by how much errors that last along its track raise their mean's variance."""
    freedom: float = 0.0
    """The residuals' degrees of freedom."""

    @classmethod
    def before_fitting(cls, links: Links, stated: Vector, count: int) -> "NoiseModel":
        """Take the stated sigmas and the scatter of repeats, and assume what they leave open."""
        stated, scatter = stated**2, np.where(links.repeats >= 3, links.scatter, np.nan)
        chance = scatter / stated * links.repeats
        differs = np.abs(special.chdtr(links.repeats, chance) - 0.5) > 0.5 - _SIGNIFICANT / 2
        level = np.where(np.isnan(stated) | differs, scatter, stated)
        least, known = np.fmax(stated / level - 1, 0.0), level > 0
        bias = np.where(np.isnan(stated) & known, 1.0, least)
        ones = np.ones(count + 1)
        factors = Pooled(ones[:, None], ones, ones, ones)
        return cls(
            links, np.where(known, level, _ASSUMED**2), bias, least, known, 1.0, factors, ones
        )

    def of_links(self, factor: Vector | None = None) -> Vector:
        """Return the variance of each link's mean. Of two sensors, the noisier one decides."""
        kind, weight = self.links.rows.kind, self.links.rows.weight
        variance: Vector = self.level[kind] * (self.bias[kind] + 1 / weight) * self.trend
        return variance if factor is None else variance * self._by_link(factor)

    def of_readings(self, weight: Vector, factor: Vector) -> Vector:
        """Return the variance of each single row, which has this weight."""
        links, kind = self.links, self.links.rows.kind
        level = (self.level[kind] * self.trend * self._by_link(factor))[links.of_row]
        return np.asarray(level * (self.bias[kind][links.of_row] + 1 / weight))

    def effective(self, weight: Vector, factor: Vector) -> Vector:
        """Return variances under which independent rows would tell as much as these rows do."""
        links = self.links
        variance = self.of_links(factor * self.correlation) * links.rows.weight
        return np.asarray(variance[links.of_row] / weight)

    def typical(self, kind: int) -> float | None:
        """Return the standard deviation of a typical reading, or None if nothing tells it."""
        if not (self.known[kind] or self.freedom):
            return None
        factor = median(self.factors.variance[:-1])
        return float(np.sqrt(self.level[kind] * (1 + self.bias[kind]) * factor))

    def updated(
        self, misfit: Misfit, parameters: float, dim: int, with_trend: bool, plain: bool
    ) -> "NoiseModel":
        """Estimate everything but `correlation`. The calibration has absorbed `parameters` more.

        A `plain` fit has the user's weights, and not those of this model.
        """
        links, count = self.links, len(self.correlation) - 1
        spare = float((1 - misfit.leverage).sum())
        if spare - parameters < 0.5:
            return replace(self, freedom=0.0)
        noise, kinds, share = (
            self,
            np.flatnonzero(np.bincount(links.rows.kind)),
            1 - parameters / spare,
        )
        if links.merged or len(kinds) > 1 or with_trend:
            residual, kept = misfit.likeliest(self.factors.hypotheses, links)
            squares = (
                residual**2 * median(self.factors.variance) / self._by_link(self.factors.variance)
            )
            noise = replace(self, trend=self._trend(squares, kept & with_trend, misfit))
            noise = noise._with_levels(squares, kept, share * (1 - misfit.leverage), plain)

        evidence = noise._evidence(misfit, share, plain)
        if not (evidence.freedom[evidence.log_prior > -np.inf] > 0.1).any():
            return replace(noise, freedom=0.0)
        known = (
            bool((noise.known & (noise.bias == noise.least_bias))[kinds].all())
            and not links.drifting
        )
        independent = min(share * spare / max(evidence.freedom[:, 0].sum(), 1e-9), 1.0)
        if (links.sensors[:, 0] < count).all():  # no link joins two anchors
            factors = pool(evidence.select(slice(count)), known, dim, independent)
            factors = Pooled(*(np.concatenate([column, column[:1]]) for column in factors))
        else:
            factors = pool(evidence, known, dim, independent)
        return replace(noise, factors=factors, freedom=spare - parameters)

    def _evidence(self, misfit: Misfit, share: float, plain: bool) -> Evidence:
        """Sum up each sensor's residuals under each hypothesis.

        A plain fit spreads the errors of long ranges over the short ones, so there only a sensor's
        mean trend counts.
        """
        total = partial(self.links.totals, count=len(self.correlation) - 1)
        variance, mean_trend = self.of_links(), np.ones(len(self.correlation))
        if plain and isinstance(self.trend, np.ndarray):
            variance = variance / self.trend
            mean_trend = (total(self.trend) + 1e-9) / (total(np.ones(len(variance))) + 1e-9)
        least, sums = FLOOR**2 * (1 - misfit.leverage), []
        for residual, kept in zip(misfit.residual.T, ~misfit.outlying.T, strict=True):
            squares = total(kept * np.maximum(residual**2, least) / variance) / mean_trend
            sums.append(
                [squares, total(kept - misfit.leverage), total(~kept * np.log(variance) / 2)]
            )
        squares, freedom, to_standard = np.transpose(sums, (1, 2, 0))
        freedom = share * np.maximum(freedom, 0.0)
        return Evidence(squares * (freedom > 0), freedom, misfit.log_prior + to_standard)

    def _trend(self, squares: Vector, chosen: Mask, misfit: Misfit) -> Vector:
        """Return how a link's variance goes with its scatter and, by those `chosen`, its length."""
        rows, length = self.links.rows, misfit.length
        trend = np.ones(len(squares)) * self.links.relative_scatter**_BIAS_WITH_SCATTER
        if (chosen := chosen & (rows.kind == RANGE)).any():
            standard = np.sqrt(squares / (self.of_links() / self.trend * trend))[chosen]
            spare = 1 - misfit.leverage[chosen]
            found = relative_variances(standard, length[chosen], int(spare.sum()), spare)
            if (
                found is not None and np.mean(standard**2) > 0.01 * self.known[RANGE]
            ):  # not rounding
                order = np.argsort(length[chosen])
                along = np.interp(length, length[chosen][order], found[order])
                trend *= np.where(rows.kind == RANGE, np.maximum(along, _LEAST_TREND), 1.0)
        return trend

    def _with_levels(self, squares: Vector, kept: Mask, spare: Vector, plain: bool) -> "NoiseModel":
        """Estimate each kind's level, or where repeats tell that, its bias."""
        rows, level, bias = self.links.rows, self.level.copy(), self.bias.copy()
        trend, mixed = self.trend * np.ones(len(squares)), bool((rows.kind != rows.kind[0]).any())
        for kind in KINDS:
            chosen = kept & (rows.kind == kind)
            if (freedom := float(spare[chosen].sum())) < 0.5:
                continue
            standard = squares[chosen] / (trend[chosen].mean() if plain else trend[chosen])
            variance = float(standard.sum()) / freedom + FLOOR**2
            averaged = float(spare[chosen] @ (1 / rows.weight[chosen])) / freedom
            least = level[kind] * (averaged + self.least_bias[kind])
            refuted = special.chdtrc(freedom, freedom * variance / least) < _SIGNIFICANT
            if self.known[kind] and self.links.repeats[kind]:
                bias[kind] = variance / level[kind] - averaged if refuted else self.least_bias[kind]
            elif not self.known[kind] or (refuted and mixed):
                # The last estimate counts as one residual more, or a kind that the fit meets
                # would gain weight in every round, until its noise were nothing.
                level[kind] = (freedom * variance / averaged + mixed * level[kind]) / (
                    freedom + mixed
                )
        if mixed:
            relative = level / _ASSUMED**2
            level = np.maximum(level, _WIDEST_RATIO * relative[rows.kind].max() * _ASSUMED**2)
        return replace(self, level=level, bias=bias)

    def _by_link(self, factor: Vector) -> Vector:
        first, second = self.links.sensors.T
        other = np.where(second < len(factor) - 1, second, first)
        return np.asarray(np.maximum(factor[first], factor[other]))
