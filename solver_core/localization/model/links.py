"""Repeated measurements between nodes at rest, merged into one for each link.

Repeats share their link's bias, so only their scatter averages out. A measurement of a moving
sensor is a link by itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from solver_core.arrays import Indices, Mask, Vector
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import CAUCHY, LOG, SQUARED
from solver_core.problems.sensor_network.measurements import (
    DIFFERENCE,
    KINDS,
    RANGE,
    SIGNAL,
    Measurements,
)
from solver_core.problems.sensor_network.model import Model
from solver_core.problems.sensor_network.scaled import medians_by, totals_by

_SPIKE = 4.5
"""A repeat this many standard deviations from its link's median is a spike: 7 in a million are."""
_COARSEST = 0.01
"""Where most repeats are equal, the rest differ by rounding, which is at most this many ranges."""
_DEEP_FADE = 25.0
"""Signals fade by up to this many dB as a matter of course."""


@dataclass(frozen=True, eq=False)
class Links:
    rows: Measurements
    """The mean of each link's repeats, with the sum of their weights."""
    of_row: Indices
    first: Indices
    """Each link's first row."""
    sensors: Indices
    """As `Model.sensors`."""
    scatter: Vector
    """For each kind, the variance among repeats at weight 1; NaN if there are none."""
    repeats: Vector
    """For each kind, the degrees of freedom of `scatter`."""
    spikes: Mask
    """The rows that stand out from their link's other repeats."""
    relative_scatter: Vector | float = 1.0
    """How much each link's repeats scatter beside those of most, as a ratio of variances."""
    drifting: bool = False
    """Successive repeats are correlated, so their scatter understates the error of their mean."""

    @classmethod
    def of(cls, frame: Frame, model: Model, robust: bool) -> "Links":
        """A `robust` mean leaves the spikes out."""
        rows, own = model.rows._replace(weight=frame.rows.weight), np.arange(len(frame.link))
        rows = rows._replace(loss=SQUARED if rows.loss == CAUCHY else rows.loss)
        moves = np.append(model.motion.moving, False)[model.sensors].any(axis=1)
        leader = np.where(moves, own, frame.link)
        scatter, repeats = np.full(len(KINDS), np.nan), np.zeros(len(KINDS))
        spikes, leads = np.zeros(len(own), dtype=bool), leader == own
        if leads.all():
            return cls(rows, own, own, model.sensors, scatter, repeats, spikes)

        of_row, first = (np.cumsum(leads) - 1)[leader], own[leads]
        logarithmic = (rows.kind == RANGE) & (rows.loss == LOG)
        value = np.where(logarithmic, np.log(rows.value), rows.value)
        sizes = np.bincount(of_row)[of_row]
        away = np.abs(value - medians_by(of_row, value, len(first))[of_row]) * np.sqrt(rows.weight)
        for kind in KINDS:
            if (chosen := (rows.kind == kind) & (sizes > 2)).any():
                spikes[chosen] = _spikes(away[chosen], of_row[chosen], sizes[chosen])
        spikes &= (rows.kind != SIGNAL) | (away > _DEEP_FADE)
        kept = ~(spikes & robust)
        weight = totals_by(of_row, rows.weight * kept)
        mean = np.bincount(of_row, rows.weight * kept * value) / weight
        squares = np.bincount(
            rows.kind, kept * rows.weight * (value - mean[of_row]) ** 2, len(KINDS)
        )
        repeats = np.bincount(rows.kind, 1.0 * kept - leads, len(KINDS)).astype(np.float64)
        scatter = np.where((repeats > 0) & (squares > 1e-24), squares / repeats, np.nan)
        merged = rows.select(first)._replace(
            value=np.where(logarithmic[first], np.exp(mean), mean), weight=weight
        )
        away = (kept * np.sqrt(rows.weight) * (value - mean[of_row]) / np.sqrt(scatter[rows.kind]))[
            frame.by_link
        ]
        successive = np.nansum(
            (away[1:] * away[:-1])[np.diff(of_row[frame.by_link]) == 0]
        ) + np.sum(1 - 1 / sizes[first])
        drifting = bool(successive > 3 * np.sqrt(repeats.sum()))
        own_squares = totals_by(of_row, kept * rows.weight * (value - mean[of_row]) ** 2)
        relative = _relative_scatter(merged.kind, own_squares, totals_by(of_row, kept) - 1)
        return cls(
            merged,
            of_row,
            first,
            model.sensors[first],
            scatter,
            repeats,
            spikes,
            relative,
            drifting,
        )

    def __len__(self) -> int:
        return len(self.first)

    @property
    def merged(self) -> bool:
        return len(self.first) < len(self.of_row)

    def totals(self, values: Vector, count: int) -> Vector:
        """Sum over each of `count` sensors' links, and last over those between anchors."""
        first, second = self.sensors.T
        return totals_by(first, values, count + 1) + totals_by(
            second, values * (second < count), count + 1
        )

    def means(self, values: Vector, weight: Vector) -> Vector:
        """Average over each link's rows."""
        if not self.merged:
            return values
        return np.bincount(self.of_row, weight * values) / np.bincount(self.of_row, weight)


def _relative_scatter(kind: Indices, squares: Vector, freedom: Vector) -> Vector:
    """Shrink each link's variance towards the usual, as far as chance explains their spread."""
    relative = np.ones(len(kind))
    for own in (RANGE, DIFFERENCE):  # the fading of a signal says little about its shadowing
        if (chosen := (kind == own) & (freedom >= 3) & (squares > 1e-24)).sum() >= 3:
            half = freedom[chosen] / 2
            logs = np.log(squares[chosen] / 2) - special.digamma(half)
            logs, chance = logs - logs.mean(), special.polygamma(1, half)
            real = max(
                float(np.var(logs, ddof=1) - chance.mean() * (1 + 4 / np.sqrt(len(half)))), 0.0
            )
            relative[chosen] = np.exp(logs * real / (real + chance))
    return relative


def _spikes(away: Vector, link: Indices, sizes: Indices) -> Mask:
    """Judge a repeat by the scatter of all links or by that of its own, whichever is larger."""
    away = away * np.sqrt(sizes / (sizes - 1.5))  # the median is itself one of the repeats
    usual = float(np.quantile(away, 0.7))  # about one standard deviation
    usual = usual or min(float(np.sqrt(np.mean(away**2))), _COARSEST)
    own = 1.5 * medians_by(link, away, link.max() + 1)[link]
    spikes: Mask = away > _SPIKE * (1 + 10 / len(away)) * np.maximum(usual, own) + 1e-6
    return spikes
