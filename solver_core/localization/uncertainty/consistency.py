"""The sensors whose measurements no position explains."""

import numpy as np

from solver_core.arrays import Mask, Vector
from solver_core.localization.model.links import Links
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import LOG
from solver_core.problems.sensor_network.measurements import DIFFERENCE, RANGE
from solver_core.problems.sensor_network.model import Model
from solver_core.problems.sensor_network.scaled import median

_SHARE = 0.5
"""Residuals of this share of the ranges, or of the anchors' extent, leave no position."""
_DECIBELS = 20.0
"""The same for signals. It is a factor of ten in distance."""
_BEYOND_STATED = 10.0
"""Residuals of this many times the stated sigma are not that noise, if they are also a tenth of the
above. Smaller ones only widen the region, since radios are known to understate their errors."""
_BEYOND_PEERS = 4.0
"""Where all sensors are noisy, the limit rises to this many times their misfit, up to twofold."""
_AROUND = 12
"""A point of a track is judged by this many measurements on either side of it."""


def inconsistent_sensors(
    frame: Frame, links: Links, residual: Vector, kept: Mask, leverage: Vector
) -> Mask:
    """Judge each sensor by the residuals of the links that are `kept`, as no outliers."""
    count, rows = frame.count, links.rows
    first, ranged = links.sensors[:, 0], kept & (rows.kind == RANGE)
    size = np.sqrt(links.totals(ranged * rows.value**2, count) / links.totals(1.0 * ranged, count))
    extent = np.full(count + 1, np.nan)
    if frame.linked < count:  # a tag's anchors lie around the origin of its component
        owner, squares = (
            frame.component[count:],
            np.einsum("ij,ij->i", frame.anchors, frame.anchors),
        )
        spread = np.sqrt(np.bincount(owner, squares) / np.bincount(owner))
        if frame.geodetic:
            spread /= np.sqrt(2)
        extent[frame.linked : count] = 2 * spread[frame.component[frame.linked : count]]
    length = np.fmin(size, np.where(extent > 0, extent, np.nan))[first]
    of_ranges = 2 * _SHARE if rows.loss == LOG else _SHARE * np.maximum(length, 0.05)
    of_differences = _SHARE * np.fmax(extent[first], 1.0) / 2
    limit = np.where(
        rows.kind == RANGE, of_ranges, np.where(rows.kind == DIFFERENCE, of_differences, _DECIBELS)
    )
    stated = _BEYOND_STATED * frame.stated[rows.kind] / np.sqrt(frame.rows.weight[links.first])
    limit = np.fmin(limit, np.maximum(stated, limit / 10))
    freedom = np.maximum(links.totals(kept - leverage, count), 1.0)
    squares = links.totals(np.where(kept, (residual / limit) ** 2, 0.0), count)
    misfit = (squares / freedom)[:count]
    leniency = np.clip(_BEYOND_PEERS**2 * median(misfit), 1.0, 4.0) if count >= 5 else 1.0
    inconsistent: Mask = misfit > leniency
    return inconsistent


def inconsistent_points(model: Model, outlying: Mask) -> Mask:
    """Find the stretches of tracks along which most measurements are outliers."""
    motion, point = model.motion, model.rows.ends[:, 0]
    own, total = np.arange(len(motion.sensor)), np.append(0, np.cumsum(outlying))
    first, end = (
        np.searchsorted(model.sensors[:, 0], motion.sensor, side=side) for side in ("left", "right")
    )
    first = np.maximum(np.searchsorted(point, own) - _AROUND, first)
    end = np.minimum(np.searchsorted(point, own, side="right") + _AROUND, end)
    inconsistent: Mask = motion.moving[motion.sensor] & (
        2 * (total[end] - total[first]) > end - first
    )
    return inconsistent
