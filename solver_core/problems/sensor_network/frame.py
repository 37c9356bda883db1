"""Between the user's problem and the model that is fitted: components, centring and scaling."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from solver_core.arrays import Dense, Indices, Mask, Short, Vector
from solver_core.problems.sensor_network import wgs84
from solver_core.problems.sensor_network.losses import LOG, SQUARED, TINY
from solver_core.problems.sensor_network.measurements import (
    DIFFERENCE,
    FIRST_ANCHOR,
    RANGE,
    SIGNAL,
    ZERO,
    Measurements,
)
from solver_core.problems.sensor_network.model import Estimate, Model, StatePrior
from solver_core.problems.sensor_network.motion import Motion, points_of
from solver_core.problems.sensor_network.readings import TABLES
from solver_core.problems.sensor_network.scaled import means_by, median

if TYPE_CHECKING:
    from solver_core.problems.sensor_network.problem import SensorNetwork

_HORIZON = 30.0
"""A sensor with no ranges is kept within this many times the anchors' distance from their centre.

Far away, differences tell only a bearing, and noise can make the best fit run off to infinity.
"""
CURVATURE_ROUNDS = 4
"""The fits after which the allowance for the Earth's curvature is settled, even over 100 km."""
_FLAT_EARTH = 100.0
"""Within this many metres of its origin, the plane shrinks no length by much more than rounding."""
_FIRST_SPEED = 3.0
"""The prior standard deviation of a track's first velocity, in median ranges a second.

It is faster than any tag, and only matters when the log is too short to tell the velocity.
"""


class Frame:
    """The sensors that can be located, their measurements, and the way back to the user's terms.

    The nodes are the `linked` sensors, which measure each other, then the tags, which measure only
    anchors, and then the anchors. Each connected component has its own copies of its anchors, and
    its own origin. With no anchors at all, the largest component is the one that can be located.
    """

    def __init__(self, problem: "SensorNetwork") -> None:
        self.problem = problem
        self.geodetic = problem.coordinates == "wgs84"
        self.unbounded = problem.bounds is None and bool(np.isnan(problem.fixed_height).all())
        self.one_tag = bool(heard := _heard_by_one_tag(problem))
        if self.one_tag:
            self._of_one_tag(heard)
        else:
            self._of_any_network()

    def _of_any_network(self) -> None:
        problem = self.problem
        total, anchors = len(problem.sensor_ids), len(problem.anchor_ids)
        kind, ends, value, sigma, time, source = _joined(problem)
        self.sensors, labels, self.linked = _locatable(ends, total, bool(anchors))
        """The user's number of each sensor, and how many of them are linked."""
        self.count = count = len(self.sensors)
        number = np.full(total + anchors, -1)
        number[self.sensors] = np.arange(count)

        # A measurement between anchors serves only the calibration. It has a component of its own.
        components, first = labels.max(initial=-1) + 1, ends[:, 0]
        surveyed = (first >= total) & ((kind == SIGNAL) | bool(problem.calibrate)) & bool(count)
        used = np.flatnonzero((number[first] >= 0) | surveyed)
        used = used[np.lexsort((time[used], np.where(surveyed, first, number[first])[used]))]
        kind, ends, value, sigma = kind[used], ends[used], value[used], sigma[used]
        self.time, self.source = time[used], source[used]
        """Each measurement's time or NaN, and its row in the problem's table of its kind."""
        label = np.concatenate([np.zeros(total, np.int64), components + np.arange(anchors)])
        label[self.sensors] = labels
        local, to_anchor = number[ends], ends >= total
        keys = (label[ends[:, :1]] * len(number) + ends)[to_anchor]
        copies, which = np.unique(keys, return_inverse=True)
        local[to_anchor] = count + which
        owner, places = copies // len(number), problem.anchors[copies % len(number) - total]
        self.component = np.concatenate([labels, owner])

        if self.geodetic:  # a mean of longitudes would fail across the date line
            self._origins = places[np.searchsorted(owner, self.component)]
        else:
            self._origins = means_by(owner, places, components + anchors)[self.component]
        self.unit = 1.0
        """The user's length that is 1 in the model: the median range, or the anchors' distance."""
        self.anchors = self.to_local(places, np.arange(count, len(self.component)))
        self.unit = _median_length(value[kind == RANGE], np.linalg.norm(self.anchors, axis=1))
        self.anchors /= self.unit

        units = np.where(kind == SIGNAL, 1.0, self.unit)
        sigma /= np.where((kind == RANGE) & (problem.loss == "log"), value, units)
        self.stated, weight = _stated(kind, sigma)
        """For each kind, the standard deviation at weight 1; NaN if the user gave none."""
        slots = np.where(
            to_anchor, ends - total + FIRST_ANCHOR + anchors * (kind == SIGNAL)[:, None], ZERO
        )
        self.rows = Measurements(
            kind=kind,
            ends=local.astype(np.int32),
            slots=np.where((kind == DIFFERENCE)[:, None], slots[:, 1:], slots[:, :2]).astype(
                np.int32
            ),
            value=value / units,
            weight=weight,
            scale=np.ones(len(weight)),
            loss=LOG if problem.loss == "log" else SQUARED,
            unit=self.unit,
        )

    def _of_one_tag(self, heard: list[int]) -> None:
        """The same for the commonest request, whose solve would otherwise be a third slower."""
        problem, size = self.problem, len(heard)
        self.sensors, self.count, self.linked = np.zeros(1, np.int64), 1, 0
        self.time = np.full(size, np.nan) if problem.time is None else problem.time
        self.source, self.component = np.arange(size), np.zeros(1 + size, np.int64)
        places = problem.anchors[heard]
        origin = problem.anchors[min(heard)] if self.geodetic else places.sum(axis=0) / size
        self._origins, self.unit = origin[None].repeat(1 + size, axis=0), median(problem.distance)
        self.anchors = self.to_local(places, self.source)
        self.stated, weight = np.array([np.nan] * len(TABLES)), np.ones(size)
        if problem.sigma is not None:
            typical = median(problem.sigma)
            self.stated[RANGE], weight = typical / self.unit, (typical / problem.sigma) ** 2
        self.rows = Measurements(
            kind=np.zeros(size, np.int32),
            ends=np.array([(0, row, row) for row in range(1, size + 1)], np.int32),
            slots=np.array([(ZERO, FIRST_ANCHOR + anchor) for anchor in heard], np.int32),
            value=problem.distance / self.unit,
            weight=weight,
            scale=np.ones(size),
            loss=SQUARED,
            unit=self.unit,
        )

    @cached_property
    def by_link(self) -> Indices:
        """The rows in order of their link, which is their kind and their ends, and then of time."""
        return np.lexsort((*self.rows.ends.T[::-1], self.rows.kind))

    @cached_property
    def link(self) -> Indices:
        """For each row, the first row of its link."""
        order, link = self.by_link, np.empty(len(self.time), np.int64)
        keys = np.column_stack([self.rows.ends, self.rows.kind])[order]
        new = np.ones(len(order), dtype=bool)
        new[1:] = (keys[1:] != keys[:-1]).any(axis=1)
        link[order] = order[new][np.cumsum(new) - 1]
        return link

    @property
    def first_of_link(self) -> Mask:
        """Marks one row for each link."""
        return np.asarray(self.link == np.arange(len(self.link)))

    def in_moving_component(self, moving: Mask) -> Mask:
        """Tell for each sensor whether some sensor of its component is `moving`."""
        component = self.component[: self.count]
        return np.asarray(np.bincount(component, moving)[component] > 0)

    @cached_property
    def horizon(self) -> Vector:
        """How far from its origin each sensor may go along an axis."""
        ranged = self.rows.ends[self.rows.kind == RANGE, :2]
        horizon = np.full(len(self.component), _HORIZON * np.abs(self.anchors).max(initial=1.0))
        horizon[ranged] = np.inf
        return horizon[: self.count]

    def model(self, spacing: Vector | None = None) -> Model:
        """Build the model with the user's weights.

        The sensors whose `spacing` is not NaN move, and get knots that far apart.
        """
        rows, motion = self.rows, Motion.at_rest(self.count)
        if spacing is not None and not np.isnan(spacing).all():
            sensor, time, ends = points_of(rows.ends, self.time, ~np.isnan(spacing))
            rows, motion = rows._replace(ends=ends), Motion.through(sensor, time, spacing)
        nowhere = np.zeros((len(motion.knot), self.problem.dim))
        lower, upper = self._state_bounds(motion, nowhere)
        model = Model(rows, motion, self.anchors, lower, upper, nowhere[: self.count])
        if not motion.any:
            return model
        second = np.append(False, np.diff(motion.owner, prepend=-1)[:-1] != 0)
        return replace(
            model, state_prior=StatePrior(nowhere, second * motion.is_velocity / _FIRST_SPEED**2)
        )

    def excerpt(self, chosen: Mask) -> "Frame":
        """Return the same sensors and anchors, with only some of the measurements."""
        part = copy.copy(self)
        part.rows, part.time, part.source = (
            self.rows.select(chosen),
            self.time[chosen],
            self.source[chosen],
        )
        for derived in ("by_link", "link"):
            vars(part).pop(derived, None)
        return part

    def model_near(self, model: Model, estimate: Estimate) -> Model:
        """Allow for the Earth's curvature, exactly at this estimate.

        In two dimensions the measured lengths shrink as the plane shrinks them. In three, fixed
        heights drop as the ellipsoid falls away.
        """
        if not self.geodetic:
            return model
        lower, upper = self._state_bounds(model.motion, estimate.states)
        model = replace(model, lower=lower, upper=upper)
        if model.dim == 3:
            return model
        x, ends, kind = model.layout(estimate), model.rows.ends, model.rows.kind
        if np.abs(x).max() * self.unit < _FLAT_EARTH:
            return model.with_rows(value=self.rows.value)
        nodes = np.append(model.motion.sensor, np.arange(self.count, len(self.component)))
        places = self.to_user(x, nodes)

        def shrinkage(others: Short) -> Vector:
            true = wgs84.surface_distances(places[ends[:, 0]], places[others]) / self.unit
            planar: Vector = np.linalg.norm(x[ends[:, 0]] - x[others], axis=1)
            return np.nan_to_num(true - planar)

        value = self.rows.value - (kind != SIGNAL) * shrinkage(ends[:, 1])
        if (kind == DIFFERENCE).any():
            value += (kind == DIFFERENCE) * shrinkage(ends[:, 2])
        positive = (kind == RANGE) & (model.rows.loss == LOG)
        return model.with_rows(value=np.where(positive, np.maximum(value, TINY), value))

    def curvature_holds(self, move: Dense) -> bool:
        """Tell whether `model_near` is the same to rounding after the states have moved so."""
        return not self.geodetic or bool(np.abs(move).max() < 1e-10)

    def user_weights(self) -> Vector:
        """For each kind, what turns a cost at weight 1 into the user's: 1/σ², or 1 for no σ."""
        units = 1.0 if self.problem.loss == "log" else self.unit, self.unit, 1.0
        pairs = zip(self.stated.tolist(), units, strict=True)
        return np.array([sigma**-2 if sigma > 0 else unit**2 for sigma, unit in pairs])

    def objective(self, cost: float) -> float:
        """Convert the cost of ranges at the user's weights to the user's unit."""
        return cost * float(self.user_weights()[RANGE])

    @property
    def stated_noise(self) -> float | None:
        """The standard deviation of a range of weight 1, if the user gave it."""
        return sigma if (sigma := float(self.stated[RANGE])) > 0 else None

    def to_local(self, points: Dense, nodes: Indices) -> Dense:
        """Convert points of these nodes from the user's coordinates. Rows of NaN stay so."""
        origins = self._origins[nodes]
        if not (self.geodetic and len(points)):
            return np.asarray((points - origins) / self.unit)
        return wgs84.to_local(points, origins) / self.unit

    def to_user(self, x: Dense, nodes: Indices) -> Dense:
        origins, local = self._origins[nodes], x * self.unit
        return wgs84.from_local(local, origins) if self.geodetic and len(x) else local + origins

    def positions(self, x: Dense, sensors: Indices) -> Dense:
        """Convert sensors' points to the user's coordinates, exactly within the user's bounds."""
        points = self.to_user(x, sensors)
        if self.unbounded:
            return points
        lower, upper = self._user_bounds(sensors, points)
        return np.minimum(np.maximum(points, lower), upper)

    def _user_bounds(self, sensors: Indices, points: Dense) -> tuple[Dense, Dense]:
        problem = self.problem
        box = np.empty((2, *points.shape))
        box[0], box[1] = (-np.inf, np.inf) if problem.bounds is None else problem.bounds
        if self.geodetic and problem.bounds is not None and np.isfinite(problem.bounds[:, 1]).all():
            turns = np.round((points[:, 1] - problem.bounds[:, 1].mean()) / 360)
            box[:, :, 1] += 360 * turns  # a box may reach across the date line
        height = problem.fixed_height[self.sensors[sensors]]
        np.copyto(box[:, :, -1], height, where=~np.isnan(height))
        return box[0], box[1]

    def _state_bounds(self, motion: Motion, states: Dense) -> tuple[Dense, Dense]:
        """Under WGS84 they are linearised at the states, and so exact where a state meets one."""
        if self.unbounded and not (self.problem.differences or self.problem.signals):
            return np.full(states.shape, -np.inf), np.full(states.shape, np.inf)
        x, owner = states[np.arange(len(states)) - motion.is_velocity], motion.owner
        points = self.to_user(x, owner)
        rate = (wgs84.metres_per_unit(points) if self.geodetic else 1.0) / self.unit
        axes = [1, 0, 2][: x.shape[1]] if self.geodetic else slice(None)  # longitude is east
        ends = self._user_bounds(owner, points)
        lower, upper = (x + (rate * (end - points))[:, axes] for end in ends)
        horizon = self.horizon[owner, None]
        lower, upper = (
            np.maximum(lower, np.minimum(upper, 0) - horizon),
            np.minimum(upper, np.maximum(lower, 0) + horizon),
        )
        if motion.any:
            speed = np.where(lower == upper, 0.0, np.inf)[motion.is_velocity]
            lower[motion.is_velocity], upper[motion.is_velocity] = -speed, speed
        return lower, upper


def _heard_by_one_tag(problem: "SensorNetwork") -> list[int]:
    """Return the anchor of each range, if the problem is one round of ranges from one tag."""
    others = problem.differences or problem.signals or problem.loss == "log"
    if others or len(problem.sensor_ids) > 1:
        return []
    if not 0 < len(problem.distance) <= len(problem.anchor_ids):
        return []
    heard = [first + second - 1 for first, second in problem.ends.tolist() if not first * second]
    at_once = problem.time is None or len(set(problem.time.tolist())) == 1
    distinct = len(set(heard)) == len(problem.distance)
    return heard if distinct and at_once and min(problem.distance.tolist()) > 0 else []


def _joined(problem: "SensorNetwork") -> tuple[Short, Indices, Vector, Vector, Vector, Indices]:
    """Put all tables into one, with three ends to a row, of which the first is the lowest."""
    parts = []
    for table, rows in problem.tables.items():
        kind, count = TABLES.index(table), len(rows.value)
        ends = rows.ends if kind == DIFFERENCE else np.sort(rows.ends, axis=1)[:, [0, 1, 1]]
        sigma, time = (
            np.full(count, np.nan) if own is None else own for own in (rows.sigma, rows.time)
        )
        parts.append(
            (np.full(count, kind, np.int32), ends, rows.value, sigma, time, np.arange(count))
        )
    kinds, ends, value, sigma, time, source = map(np.concatenate, zip(*parts, strict=True))
    return kinds, ends, value, sigma, time, source


def _median_length(*candidates: Vector) -> float:
    for lengths in candidates:
        if (positive := lengths[lengths > 0]).size:
            return median(positive)
    return 1.0


def _stated(kind: Short, sigma: Vector) -> tuple[Vector, Vector]:
    """Return each kind's median sigma, and each row's weight beside it."""
    typical = np.full(len(TABLES), np.nan)
    for own in (RANGE, DIFFERENCE):
        if (given := sigma[(kind == own) & (sigma > 0)]).size:
            typical[own] = median(given)
    return typical, np.where(sigma > 0, (typical[kind] / sigma) ** 2, 1.0)


def _locatable(ends: Indices, total: int, anchored: bool) -> tuple[Indices, Indices, int]:
    """Find the sensors to fit, their components, and how many of them are linked.

    Neighbours get near numbers, for the cache.
    """
    between = ends[ends[:, 1] < total, :2]
    at_anchors = ends[(ends[:, 0] < total) & (ends[:, 1] >= total), 0]
    if not len(between):
        tags = np.flatnonzero(np.bincount(at_anchors))
        return tags, np.arange(len(tags)), 0
    pairs = between.ravel(), between[:, ::-1].ravel()
    graph = sp.csr_array((np.ones(between.size), pairs), (total, total))
    found, labels = csgraph.connected_components(graph, connection="strong")
    wanted, sizes = np.zeros(found, dtype=bool), np.bincount(labels)
    wanted[labels[at_anchors] if anchored else sizes.argmax()] = True
    order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    order = order[wanted[labels[order]]]
    order = order[np.lexsort((labels[order], sizes[labels[order]] == 1))]
    component = np.cumsum(np.diff(labels[order], prepend=-1) != 0) - 1
    return order, component, int((sizes[labels[order]] > 1).sum())
