"""Errors that last along a track, which smoothing does not average out.

A blocked path or an antenna's pattern biases a link for seconds on end. The variance that matters
to a smoother is therefore the long-run variance: that of the errors' sum over its window, divided
by their number. It is estimated by batch means. Within a batch, the part of the links' means that
a shift of the sensor explains is left out, so the estimate does not depend on the smoothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.localization.model.geometry import outer
from solver_core.localization.model.links import Links
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.measurements import Linearisation
from solver_core.problems.sensor_network.scaled import sums_by, totals_by

_GROWTH = 3
"""Each batch is this many times as long as the last. The variance is interpolated between them."""
_SIGNIFICANT = 0.002
"""The level of the test that errors last. It is low because each length of batch is tested."""
_STEADY = 27
"""An error that lasts this many windows is as good as constant to a smoother."""
_ALLOWANCE = 1.15
"""The white variance is an estimate too, and under a robust loss off by up to this factor."""
_OUTLYING = 0.1
"""The Cauchy loss leaves this share of the weight at seven standard deviations."""
_CLEAR = 2.0
"""A correlation of neighbours counts at this many standard errors, as it only widens regions."""
STRETCHES = 4
"""In judging a calibration, a link's lasting error is taken to change only this many times.

Such errors follow the place and the bearing, so more of the same track adds little.
"""
UNSEEN = 2.0
"""The lasting errors that move a track have this many times the variance that residuals show.

That is so on logs with a surveyed truth: links must disagree for a residual to show an error, and
a robust loss mutes the worst.
"""


@dataclass(frozen=True, eq=False)
class LongRunVariance:
    """By sensor and length of batch, for residuals times the roots of their weights."""

    shortest: Vector
    """The rows in each sensor's shortest batch, which is about one round of its links."""
    longest: Vector
    """All of its rows."""
    variance: Dense
    freedom: Dense

    @classmethod
    def of(
        cls, frame: Frame, terms: Linearisation, given: Vector, per_round: Vector
    ) -> "LongRunVariance":
        """`given` is each row's weight before the loss discounts it. `per_round` is NaN at rest.

        A row counts for the sensor at its first end, unless it is an outlier.
        """
        count, dim, ends = frame.count, terms.gradient.shape[1], frame.rows.ends[:, 0]
        moving = np.append(per_round > 0, False)[np.minimum(ends, count)]
        kept = moving & (terms.weight > _OUTLYING * given)
        order, pull = frame.by_link[kept[frame.by_link]], terms.weight * terms.residual
        sensor, link = ends[order], frame.link[order]
        first = np.searchsorted(ends, sensor)
        batch = (order - first) // per_round[sensor].astype(np.int64)
        sums = np.column_stack([terms.weight[:, None] * terms.gradient, pull, given])[order]
        # The result is on the scale of the smoother's own sum of squares, outliers and all.
        rows, squares, inliers, pulls = (
            totals_by(ends, values, count)[:count]
            for values in (moving, pull * terms.residual, kept, kept * pull**2 / given)
        )
        scale = squares / rows / (pulls / inliers + 1e-300)
        found = []
        while len(link):
            cells = np.flatnonzero(
                np.append(True, (link[1:] != link[:-1]) | (batch[1:] != batch[:-1]))
            )
            sums = np.add.reduceat(sums, cells)
            sensor, link, first, batch = sensor[cells], link[cells], first[cells], batch[cells]
            found.append(_unexplained(sums, first + batch, sensor, count, dim))
            if not batch.any():
                break
            batch //= _GROWTH
        left, freedom = np.stack(found or [np.zeros((2, count))], axis=2)
        return cls(per_round, rows, scale[:, None] * left / np.maximum(freedom, 1e-9), freedom)

    def over(self, rows: Vector, white: Vector) -> Vector:
        """Return it for windows of this many rows. It is `white` unless it is clearly larger.

        `rows` is by sensor, and may have a first axis for several windows.
        """
        limit = special.chdtri(np.maximum(self.freedom, 1.0), _SIGNIFICANT)
        lasting = self.variance * self.freedom > _ALLOWANCE * white[:, None] * limit
        excess = np.maximum.accumulate(
            np.where(lasting, self.variance - white[:, None], 0.0), axis=1
        )
        ladder = np.log(white[:, None] + UNSEEN * excess)
        last = ladder.shape[1] - 1
        place = np.minimum(np.fmax(np.log(rows / self.shortest) / np.log(_GROWTH), 0), last)
        own, below = np.arange(len(white)), place.astype(np.int64)
        low, high = ladder[own, below], ladder[own, np.minimum(below + 1, last)]
        return np.asarray(np.exp(low + (place - below) * (high - low)))

    def changing(self, rows: Vector, white: Vector) -> Vector:
        """Return it without the errors that hardly change, which no smoothing would remove."""
        steady = (
            (self.over(_STEADY * rows, white) - white)
            * rows
            / np.minimum(_STEADY * rows, self.longest)
        )
        return np.maximum(self.over(rows, white) - np.nan_to_num(steady), white)

    def if_lasting(self, rows: Vector, white: Vector) -> Vector:
        """Return what it would be if the errors that last a few rounds lasted this many rows."""
        windows = np.array([self.shortest, _GROWTH**2 * self.shortest, rows])
        one, few, many = self.over(windows, white)
        slope = (few - one) / (_GROWTH**2 - 1)
        return np.asarray(np.maximum(many, one + slope * np.nan_to_num(rows / self.shortest)))


def shared_by_nodes(links: Links, residual: Vector, kept: Mask, count: int) -> float:
    """Return the design effect among the first `count` sensors, or 1 unless it is clearly more.

    That is how much more the sum of a sensor's residuals varies than if they were independent.
    """
    total = int(links.sensors.max())
    own = kept & (links.sensors[:, 0] < count)
    sums, sizes = (
        links.totals(own * values, total)[:count] for values in (residual, np.ones(len(own)))
    )
    variance = max(float(np.mean(residual[own] ** 2)) if own.any() else 0.0, 0.1)  # not rounding
    squares = float((sums**2 / np.maximum(sizes, 1.0)).sum()) / variance
    return squares / count if squares > 1.5 * special.chdtri(count, _SIGNIFICANT) else 1.0


def shared_by_neighbours(
    places: Dense, tag: Indices, slots: Indices, residual: Vector, freedom: float
) -> float:
    """Return the correlation between each tag's residuals and those of the nearest other tag at the
    same anchors. It is 0 unless it is clearly more.
    """
    nearest = np.asarray(KDTree(places).query(places, 2)[1])
    nearest = np.where(nearest[:, 0] == np.arange(len(places)), nearest[:, 1], nearest[:, 0])
    anchors = np.unique(
        slots[:, 0].astype(np.int64) * (slots.max() + 1) + slots[:, 1], return_inverse=True
    )[1]
    keys, wanted = (own * (anchors.max() + 1) + anchors for own in (tag, nearest[tag]))
    order = np.argsort(keys)
    match = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    own = np.flatnonzero(keys[match] == wanted)
    mine, theirs = residual[own], residual[match[own]]
    correlation = float(
        mine @ theirs / max(np.linalg.norm(mine) * np.linalg.norm(theirs), 0.1 * len(own), 1.0)
    )
    pairs = freedom * len(own) / len(keys) / 1.6  # six tags in ten are their neighbour's neighbour
    return correlation if correlation * np.sqrt(pairs) > _CLEAR else 0.0


def _unexplained(sums: Dense, batch: Indices, sensor: Indices, count: int, dim: int) -> Dense:
    """Regress the links' mean residuals in each batch on their mean gradients.

    It returns each sensor's sum of squares that is left, and its degrees of freedom.
    """
    means = sums[:, :-1] / np.sqrt(sums[:, -1:] + 1e-300)
    used = np.bincount(batch) > 0
    batch = (np.cumsum(used) - 1)[batch]
    owner = np.zeros(batch.max() + 1, np.int64)
    owner[batch] = sensor
    moments = sums_by(batch, outer(means, means), len(owner))
    normal, right = moments[:, :dim, :dim], moments[:, :dim, dim]
    ridge = 1e-9 * np.einsum("ijj->i", normal) + 1e-300
    shift = np.linalg.solve(normal + ridge[:, None, None] * np.eye(dim), right[:, :, None])[:, :, 0]
    freedom = np.maximum(np.bincount(batch) - dim, 0)
    left = (moments[:, dim, dim] - np.einsum("ij,ij->i", shift, right)) * (freedom > 0)
    return np.array([np.bincount(owner, left, count), np.bincount(owner, freedom, count)])
