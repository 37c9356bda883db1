"""Between the user's problem and the network that is fitted: components, centring and scaling."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from solver_core.arrays import Dense, Indices
from solver_core.problems.sensor_network import wgs84
from solver_core.problems.sensor_network.losses import TINY, Ranges
from solver_core.problems.sensor_network.scaled import ScaledNetwork, means_by

if TYPE_CHECKING:
    from solver_core.problems.sensor_network.problem import SensorNetwork


class Frame:
    """The sensors that can be located, as a `network`, and the way back to the user's terms.

    With no anchors at all, the largest component is the one that can be located.
    """

    def __init__(self, problem: "SensorNetwork") -> None:
        self.problem = problem
        self.geodetic = problem.coordinates == "wgs84"
        total = len(problem.sensor_ids)
        ends = np.sort(problem.ends, axis=1)
        self.sensors, labels = _locatable(ends, total, bool(problem.anchor_ids))
        """The user's number of each sensor in the network."""
        count = len(self.sensors)
        number = np.full(total + len(problem.anchor_ids), -1)
        number[self.sensors] = np.arange(count)

        used = np.flatnonzero(number[ends[:, 0]] >= 0)
        self.used = used[np.argsort(number[ends[used, 0]], kind="stable")]
        """The problem's row of each range in the network."""
        ends, local = ends[self.used], number[ends[self.used]]
        to_anchor = ends[:, 1] >= total
        keys = labels[local[to_anchor, 0]].astype(np.int64) * len(number) + ends[to_anchor, 1]
        copies, copy = np.unique(keys, return_inverse=True)
        local[to_anchor, 1] = count + copy
        owner, anchors = copies // len(number), problem.anchors[copies % len(number) - total]
        component = np.concatenate([labels, owner])

        if self.geodetic:  # a mean of longitudes would fail across the date line
            self._origins = anchors[np.unique(owner, return_index=True)[1]][component]
        else:
            self._origins = means_by(owner, anchors, labels.max(initial=-1) + 1)[component]
        distance = problem.distance[self.used]
        self.unit = float(np.median(distance[distance > 0])) if distance.any() else 1.0
        """The user's length that is 1 in the network."""

        sigma = np.ones(len(distance))
        if problem.sigma is not None:
            sigma = problem.sigma[self.used] / (distance if problem.loss == "log" else self.unit)
        typical = float(np.median(sigma)) if count else 1.0
        self.stated_noise = None if problem.sigma is None else typical
        """The standard deviation of a range of weight 1, if the user gave it."""

        height = problem.fixed_height[self.sensors] - self._origins[:count, -1]
        self.network = ScaledNetwork(
            count=count,
            anchors=self.to_local(anchors, np.arange(count, len(component))),
            ranges=Ranges(
                local.astype(np.int32), distance / self.unit, (typical / sigma) ** 2, len(local)
            ),
            height=height / self.unit,
            component=component,
        )

    def objective(self, cost: float) -> float:
        """Convert a cost from the network's unit to the user's."""
        if self.stated_noise is not None:
            return cost / self.stated_noise**2
        return cost if self.problem.loss == "log" else cost * self.unit**2

    def to_local(self, points: Dense, nodes: Indices) -> Dense:
        """Convert these nodes from the user's coordinates to the network's. Rows of NaN stay so."""
        origins = self._origins[nodes]
        if not (self.geodetic and len(points)):
            return np.asarray((points - origins) / self.unit)
        return wgs84.to_local(points, origins) / self.unit

    def to_user(self, x: Dense) -> Dense:
        """Convert the first rows of a layout to the user's coordinates, with heights as given."""
        origins, local = self._origins[: len(x)], x * self.unit
        points = wgs84.from_local(local, origins) if self.geodetic and len(x) else local + origins
        heights = self.problem.fixed_height[self.sensors]
        np.copyto(points[: len(heights), -1], heights, where=~np.isnan(heights))
        return points

    def network_near(self, x: Dense) -> ScaledNetwork:
        """Return the network with the Earth's curvature allowed for, exactly at this layout.

        In two dimensions the ranges shrink as the plane shrinks them. In three, fixed heights drop
        as the ellipsoid falls away.
        """
        network = self.network
        if not self.geodetic:
            return network
        points = self.to_user(x)
        if network.dim == 3:
            up = self.to_local(points, np.arange(network.nodes))[: network.count, 2]
            return replace(network, height=np.where(np.isnan(network.height), np.nan, up))
        first, second = network.ranges.ends.T
        true = wgs84.surface_distances(points[first], points[second]) / self.unit
        shrinkage = true - np.linalg.norm(x[first] - x[second], axis=1)
        distance = np.maximum(network.ranges.distance - np.nan_to_num(shrinkage), TINY)
        return replace(network, ranges=network.ranges._replace(distance=distance))


def _locatable(ends: Indices, total: int, anchored: bool) -> tuple[Indices, Indices]:
    """Find the sensors to fit and their components. Neighbours get near numbers, for the cache."""
    between = ends[ends[:, 1] < total]
    pairs = between.ravel(), between[:, ::-1].ravel()
    graph = sp.csr_array((np.ones(between.size), pairs), (total, total))
    found, labels = csgraph.connected_components(graph, connection="strong")
    wanted = np.zeros(found, dtype=bool)
    if anchored:
        wanted[labels[ends[(ends[:, 0] < total) & (ends[:, 1] >= total), 0]]] = True
    elif len(between):
        wanted[np.bincount(labels).argmax()] = True
    order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    order = order[wanted[labels[order]]]
    order = order[np.argsort(labels[order], kind="stable")]
    return order, (np.cumsum(wanted) - 1)[labels[order]]
