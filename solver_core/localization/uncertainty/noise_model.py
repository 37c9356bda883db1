"""How the measurements err, and how that is estimated from their residuals.

A reading of weight p errs by its link's bias and by noise of its own. Its variance is

    level · (bias + 1/p) · trend · factor,

where `level` and `bias` belong to its kind, `trend` to its length and `factor` to its sensor. In the
mean of a link's repeats, p is the sum of their weights: the noise averages out and the bias stays.
"""

from dataclasses import dataclass, replace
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
_BIAS_WITH_SCATTER = 0.5
"""A blocked path both scatters and lengthens a range. Its variance follows this power of the scatter's."""
_SIGNIFICANT = 0.01
"""The level of the test that links have biases. A false alarm only widens the regions a little."""


class Misfit(NamedTuple):
    """The links' residuals under each hypothesis about outliers. Most sensors have only the first."""

    residual: Dense
    outlying: Mask
    log_prior: Dense
    """By sensor, as in `Evidence`, for residuals in the model's unit."""
    leverage: Vector
    """The share of each link's error that the fit absorbs."""
    length: Vector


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
        self, misfit: Misfit, parameters: float, dim: int, with_trend: bool
    ) -> "NoiseModel":
        """Estimate everything but `correlation`. The calibration has absorbed `parameters` more."""
        links, count = self.links, len(self.correlation) - 1
        spare = float((1 - misfit.leverage).sum())
        if spare - parameters < 0.5:
            return replace(self, freedom=0.0)
        share = (spare - parameters) / spare
        noise, kinds = self, np.flatnonzero(np.bincount(links.rows.kind))
        if links.merged or len(kinds) > 1 or with_trend:
            noise = self._with_shape(misfit, share, with_trend)

        variance = noise.of_links()
        columns = zip(misfit.residual.T, ~misfit.outlying.T, strict=True)
        sums = np.array(
            [
                [
                    links.totals(
                        kept * np.maximum(residual**2, FLOOR**2 * (1 - misfit.leverage)) / variance,
                        count,
                    ),
                    links.totals(kept - misfit.leverage, count),
                    links.totals(~kept * np.log(variance) / 2, count),
                ]
                for residual, kept in columns
            ]
        ).T
        freedom = share * np.maximum(sums[:, 1], 0.0)
        evidence = Evidence(sums[:, 0] * (freedom > 0), freedom, misfit.log_prior + sums[:, 2])
        if not (freedom > 0.1).any():
            return replace(noise, freedom=0.0)
        known = bool((noise.known & (noise.bias == noise.least_bias))[kinds].all())
        independent = min(share * spare / max(freedom[:, 0].sum(), 1e-9), 1.0)
        if (links.sensors[:, 0] < count).all():  # no link joins two anchors
            factors = pool(evidence.select(slice(count)), known, dim, independent)
            factors = Pooled(*(np.concatenate([column, column[:1]]) for column in factors))
        else:
            factors = pool(evidence, known, dim, independent)
        return replace(noise, factors=factors, freedom=spare - parameters)

    def _with_shape(self, misfit: Misfit, share: float, with_trend: bool) -> "NoiseModel":
        """Estimate how the variance differs between kinds, lengths and numbers of repeats."""
        rows, own = self.links.rows, np.arange(len(self.links))
        best = self.factors.hypotheses.argmax(axis=1)[self.links.sensors[:, 0]]
        best = np.minimum(best, misfit.residual.shape[1] - 1)
        residual, kept = misfit.residual[own, best], ~misfit.outlying[own, best]
        relative = self._by_link(self.factors.variance) / median(self.factors.variance)
        trend = np.ones(len(own))
        if with_trend:
            ranged = kept & (rows.kind == RANGE)
            standard = (
                residual
                / np.sqrt(
                    self.of_links()
                    / self.trend
                    * self.links.relative_scatter**_BIAS_WITH_SCATTER
                    * relative
                )
            )[ranged]
            spare = int((1 - misfit.leverage[ranged]).sum())
            found = relative_variances(standard, misfit.length[ranged], spare)
            if (
                found is not None and np.mean(standard**2) > 0.01 * self.known[RANGE]
            ):  # not rounding
                order = np.argsort(misfit.length[ranged])
                along = np.interp(misfit.length, misfit.length[ranged][order], found[order])
                trend = np.where(rows.kind == RANGE, np.maximum(along, _LEAST_TREND), 1.0)

        trend *= self.links.relative_scatter**_BIAS_WITH_SCATTER
        level, bias = self.level.copy(), self.bias.copy()
        for kind in KINDS:
            chosen = kept & (rows.kind == kind)
            spare = 1 - misfit.leverage[chosen]
            if (freedom := share * spare.sum()) < 0.5:
                continue
            variance = float((residual**2 / relative / trend)[chosen].sum()) / freedom + FLOOR**2
            averaged = float(spare @ (1 / rows.weight[chosen]) / spare.sum())
            least = level[kind] * (averaged + self.least_bias[kind])
            refuted = special.chdtrc(freedom, freedom * variance / least) < _SIGNIFICANT
            if not self.known[kind]:
                level[kind] = variance / averaged
            elif self.links.repeats[kind]:
                bias[kind] = variance / level[kind] - averaged if refuted else self.least_bias[kind]
            elif refuted and len(np.unique(rows.kind)) > 1:
                level[kind] = variance / averaged
        return replace(self, level=level, bias=bias, trend=trend)

    def _by_link(self, factor: Vector) -> Vector:
        first, second = self.links.sensors.T
        return np.maximum(factor[first], factor[np.where(second < len(factor) - 1, second, first)])
