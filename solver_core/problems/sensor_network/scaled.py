"""The network that is fitted and checked: centred, and scaled so that its median range is 1.

A layout `x` has a row for every node: the sensors, then the anchors.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.problems.sensor_network.losses import ErrorModel, Ranges, Terms, range_terms

SHORTEST = 1e-3
"""A relative error divides by at least this length, since a range may be zero."""


@dataclass(frozen=True, eq=False)
class ScaledNetwork:
    """Independent components. Each has its own copies of its anchors, and its own origin."""

    count: int
    """How many sensors there are. Those of a component are numbered consecutively."""
    anchors: Dense
    ranges: Ranges
    """The first end of each is a sensor."""
    height: Vector
    """Each sensor's fixed height, or NaN."""
    component: Indices
    """Each node's component."""

    @property
    def dim(self) -> int:
        return int(self.anchors.shape[1])

    @property
    def nodes(self) -> int:
        return len(self.component)

    @cached_property
    def freedom(self) -> Dense:
        """It is 1 for each coordinate that is unknown, and 0 for the others."""
        freedom = np.zeros((self.nodes, self.dim))
        freedom[: self.count] = 1.0
        freedom[: self.count, -1] = np.isnan(self.height)
        return freedom

    def pinned(self, x: Dense) -> Dense:
        """Return a copy of a layout with the anchors and the fixed heights in place."""
        layout = np.concatenate([x[: self.count], self.anchors])
        np.copyto(layout[: self.count, -1], self.height, where=~np.isnan(self.height))
        return layout

    def terms(self, x: Dense, model: ErrorModel) -> Terms:
        return range_terms(x, self.ranges, model)


def totals_by(labels: Indices, values: Vector | Mask | Indices, count: int = 0) -> Vector:
    """Sum the numbers under each label. There are at least `count` labels."""
    return np.asarray(np.bincount(labels, values, count), dtype=np.float64)


def sums_by(labels: Indices, values: Dense, count: int) -> Dense:
    """Sum the rows (or matrices) of `values` under each of `count` labels."""
    columns = values.reshape(len(values), math.prod(values.shape[1:])).T
    sums = np.empty((count, len(columns)))
    for place, column in enumerate(columns):
        sums[:, place] = np.bincount(labels, column, count)
    return sums.reshape(count, *values.shape[1:])


def means_by(labels: Indices, values: Dense, count: int, weight: Vector | None = None) -> Dense:
    """Return the weighted mean of the rows under each label, and zero where there are none."""
    weight = np.ones(len(labels)) if weight is None else weight
    totals = np.maximum(np.bincount(labels, weight, count), 1e-300)
    return sums_by(labels, weight[:, None] * values, count) / totals[:, None]


def median(values: Vector) -> float:
    """NumPy's own takes ten times as long on the few measurements of one tag."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def medians_by(labels: Indices, values: Vector, count: int) -> Vector:
    """Return the median of the values under each label, and NaN where there are none."""
    ordered = np.append(values[np.lexsort((values, labels))], np.nan)
    sizes = np.bincount(labels, minlength=count)
    first = np.cumsum(sizes) - sizes
    middle = ordered[first + np.maximum(sizes - 1, 0) // 2] + ordered[first + sizes // 2]
    return np.where(sizes > 0, middle / 2, np.nan)
