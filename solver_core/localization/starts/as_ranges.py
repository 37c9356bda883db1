"""The network of ranges that the search takes, whatever was measured.

Repeats are merged. A signal becomes the range that its path loss gives. A difference becomes the
ranges to its two anchors from where the sensor's measurements of anchors alone put it.
"""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Vector
from solver_core.localization.model.links import Links
from solver_core.localization.model.network import Network
from solver_core.localization.model.tag_fit import Tags
from solver_core.localization.starts.trilateration import search_tags
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import Ranges
from solver_core.problems.sensor_network.measurements import (
    DIFFERENCE,
    EXPONENT,
    POWER,
    RANGE,
    SCALE,
    SIGNAL,
    Measurements,
)
from solver_core.problems.sensor_network.model import Model

_SIGNAL_WEIGHT = 0.003
"""Beside a range, which is good to a few per cent, a signal tells a distance to about 50%."""
_DIFFERENCE_WEIGHT = 0.1
"""A position from differences is a few times less precise than they are."""


def range_network(
    frame: Frame,
    model: Model,
    links: Links,
    count: int,
    calibration: Vector,
    checkpoint: Callable[[], None],
) -> Network:
    """Build it for the first `count` sensors, which are whole components."""
    rows = links.rows.select(links.sensors[:, 0] < count)
    ends, weight, signals = rows.ends[:, :2], rows.weight, rows.kind == SIGNAL
    distance = np.maximum(rows.value / calibration[SCALE], 0.0)
    if signals.any():
        metres = 10 ** np.clip(
            (calibration[POWER] - rows.value) / (10 * calibration[EXPONENT]), -2, 8
        )
        distance = np.where(signals, metres / frame.unit, distance)
        if (rows.kind == RANGE).any():
            weight = np.where(signals, _SIGNAL_WEIGHT, weight)
    if (differences := rows.kind == DIFFERENCE).any():
        x = _from_anchors(model, rows, calibration, checkpoint)
        pairs = np.unique(rows.ends[differences][:, [0, 1, 0, 2]].reshape(-1, 2), axis=0)
        ends = np.concatenate([ends[~differences], pairs])
        distance = np.append(
            distance[~differences], np.linalg.norm(np.subtract(*x[pairs.T]), axis=1)
        )
        weight = np.append(weight[~differences], np.full(len(pairs), _DIFFERENCE_WEIGHT))
    anchors = np.flatnonzero(frame.component[frame.count :] <= frame.component[count - 1])
    ends = np.where(ends < count, ends, ends - (frame.count - count)).astype(np.int32, order="C")
    fixed = model.lower[:count, -1] == model.upper[:count, -1]
    return Network(
        count=count,
        anchors=frame.anchors[anchors],
        ranges=Ranges(ends, distance, weight, len(ends)),
        height=np.where(fixed, model.lower[:count, -1], np.nan),
        component=np.append(frame.component[:count], frame.component[frame.count + anchors]),
    )


def _from_anchors(
    model: Model, rows: Measurements, calibration: Vector, checkpoint: Callable[[], None]
) -> np.typing.NDArray[np.float64]:
    """Return a layout in which each sensor is fitted to its measurements of anchors."""
    x = np.concatenate([np.zeros_like(model.lower), model.anchors])
    rows = rows.select(rows.ends[:, 1] >= len(model.lower))
    sensors, first, size = np.unique(rows.ends[:, 0], return_index=True, return_counts=True)
    tags = Tags(x, rows, calibration, first, size, model.lower[sensors], model.upper[sensors])
    x[sensors] = search_tags(
        tags, x[sensors], np.zeros(len(sensors), dtype=bool), checkpoint
    ).points[:, 0, 0]
    return x
