"""The unknowns of sensors at rest and in motion, and the constant-velocity prior.

A *point* is a sensor at one of its times, or a sensor at rest. A *state* is a row of unknowns. A
sensor at rest has one, its position. A moving sensor has a position and a velocity at each of its
knots, and between two knots it follows their cubic Hermite interpolant.

Its acceleration is white noise of spectral density q. So between knots that are h apart, the prior
costs ½∫‖x″‖²/q dt, which is ½(‖v₁ − v₀‖²/h + 12‖x₁ − x₀ − h(v₀ + v₁)/2‖²/h³)/q.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver_core.arrays import (
    Dense,
    Indices,
    Mask,
    Short,
    Sparse,
    Vector,
    compressed,
    product,
    transposed,
)


@dataclass(frozen=True, eq=False)
class Motion:
    moving: Mask
    """For each sensor."""
    sensor: Indices
    """Each point's sensor. Points are sorted by sensor, and then by time."""
    time: Vector
    """Each point's time, or NaN at rest."""
    first: Indices
    """The first of the states on which each point depends."""
    basis: Dense
    """The weights of that state and of those after it in the point's position."""
    knot: Indices
    """The point at which each state lies."""
    is_velocity: Mask

    @classmethod
    def at_rest(cls, count: int) -> "Motion":
        own, none = np.arange(count), np.zeros(count, dtype=bool)
        return cls(none, own, np.full(count, np.nan), own, np.ones((count, 1)), own, none)

    @classmethod
    def through(cls, sensor: Indices, time: Vector, spacing: Vector) -> "Motion":
        """Place each sensor's knots at some of its points, about its `spacing` apart.

        A knot at every point would add nothing where a fix takes several measurements, and two
        knots that are very close make the information matrix singular to rounding.
        """
        moving = np.bincount(sensor) > 1
        knots = _knots(sensor, time, spacing)
        rows = 1 + moving[sensor[knots]]
        knot_state = np.cumsum(rows) - rows
        last = np.append(sensor[knots][1:] != sensor[knots][:-1], True)
        before = np.searchsorted(knots, np.arange(len(sensor)), side="right") - 1
        before -= last[before] & moving[sensor]
        after = np.minimum(before + 1, len(knots) - 1)
        h = np.where(moving[sensor], time[knots[after]] - time[knots[before]], 0.0)
        s = np.where(moving[sensor], (time - time[knots[before]]) / h, 0.0)
        rise = s * s * (3 - 2 * s)
        basis = np.column_stack([1 - rise, h * s * (1 - s) ** 2, rise, h * s * s * (s - 1)])
        knot = np.repeat(knots, rows)
        is_velocity = np.append(False, knot[1:] == knot[:-1])
        return cls(moving, sensor, time, knot_state[before], basis, knot, is_velocity)

    @cached_property
    def any(self) -> bool:
        return bool(self.basis.shape[1] > 1)

    @cached_property
    def owner(self) -> Indices:
        """Each state's sensor."""
        return self.sensor[self.knot]

    @cached_property
    def first_state(self) -> Indices:
        """Each sensor's first state, which is a position."""
        return np.searchsorted(self.owner, np.arange(len(self.moving)))

    @cached_property
    def interpolation(self) -> Sparse:
        """Points × states."""
        return self._spread(self.first, self.basis)

    @cached_property
    def intervals(self) -> tuple[Indices, Vector]:
        """The first state of each interval between two knots, and its duration."""
        starts = np.flatnonzero(self.is_velocity[1:-2] & (self.owner[:-3] == self.owner[3:]))
        return starts, self.time[self.knot[starts + 2]] - self.time[self.knot[starts]]

    @cached_property
    def roughness(self) -> Sparse:
        """The matrix R, with two rows for each interval, for which ‖R·states‖² = ∫‖x″‖² dt."""
        return self._spread(self.intervals[0].repeat(2), self._roughness_rows.reshape(-1, 4))

    @cached_property
    def _roughness_rows(self) -> Dense:
        """Each interval's two rows of R, on its four states."""
        h = self.intervals[1]
        zero, one = np.zeros(len(h)), np.ones(len(h))
        change = np.column_stack([zero, -one, zero, one]) / np.sqrt(h)[:, None]
        drift = np.column_stack([-one, -h / 2, one, -h / 2]) * np.sqrt(12 / h**3)[:, None]
        return np.stack([change, drift], axis=1)

    @cached_property
    def roughness_band(self) -> Dense:
        """Entry (i, k) is entry (i, i − k) of RᵀR."""
        starts, band = self.intervals[0], np.zeros((len(self.knot), 4))
        squares = np.einsum("irj,irk->ijk", *[self._roughness_rows] * 2)
        for i in range(4):
            band[starts + i, : i + 1] += squares[:, i, i::-1]
        return band

    def positions(self, states: Dense) -> Dense:
        return np.asarray(self.interpolation @ states) if self.any else states

    def onto_states(self, by_point: Dense) -> Dense:
        """Carry derivatives by the points' positions over to the states."""
        return np.asarray(self._transposed[0] @ by_point) if self.any else by_point

    def prior_cost(self, states: Dense, smoothness: Dense) -> tuple[Vector, Dense]:
        """Return each sensor's cost at this 1/q by sensor and axis, and R·states weighed by it."""
        owner, rough = self.owner[self.intervals[0]].repeat(2), product(self.roughness, states)
        weighted = rough * smoothness[owner]
        cost = np.bincount(owner, np.einsum("ij,ij->i", rough, weighted), len(self.moving))
        return cost / 2, weighted

    def bending(self, rough: Dense) -> Dense:
        """Return Rᵀ·rough."""
        return np.asarray(self._transposed[1] @ rough)

    @cached_property
    def _transposed(self) -> tuple[Sparse, Sparse]:
        return transposed(self.interpolation), transposed(self.roughness)

    def velocities(self, states: Dense) -> Dense:
        moving = np.flatnonzero(self.moving[self.sensor])
        velocity, first = np.zeros((len(self.sensor), states.shape[1])), self.first[moving]
        start, end = self.time[self.knot[first]], self.time[self.knot[first + 2]]
        h, s = end - start, (self.time[moving] - start) / (end - start)
        rise = 6 * s * (1 - s) / h
        weights = np.column_stack([-rise, (1 - s) * (1 - 3 * s), rise, s * (3 * s - 2)])
        velocity[moving] = product(self._spread(first, weights), states)
        return velocity

    def states_through(self, positions: Dense) -> Dense:
        """Return states that pass through the knots' positions, at the slower adjoining pace."""
        states = positions[self.knot] * ~self.is_velocity[:, None]
        starts, h = self.intervals
        ahead, behind = np.zeros((2, *states.shape))
        ahead[starts + 1] = behind[starts + 3] = (states[starts + 2] - states[starts]) / h[:, None]
        slower = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
        return np.where(ahead * behind > 0, slower, states)

    def _spread(self, first: Indices, weights: Dense) -> Sparse:
        rows, columns = np.nonzero(weights)
        indptr, shape = rows.searchsorted(np.arange(len(first) + 1)), (len(first), len(self.knot))
        return compressed(weights[rows, columns], first[rows] + columns, indptr, shape)


def points_of(ends: Short, time: Vector, moving: Mask) -> tuple[Indices, Vector, Short]:
    """Return the sensor and time of each point, and the ends with points in place of sensors."""
    count = len(moving)
    timed = np.append(moving, False)[np.minimum(ends, count)]
    still = np.flatnonzero(~moving)
    sensor = np.concatenate([ends[timed], still])
    times = np.concatenate([time[np.nonzero(timed)[0]], np.zeros(len(still))])
    order = np.lexsort((times, sensor))
    new = np.append(True, (np.diff(sensor[order]) != 0) | (np.diff(times[order]) != 0))
    point = np.empty(len(order), np.int32)
    point[order] = np.cumsum(new) - 1
    total = int(new.sum())
    by_node = np.arange(ends.max() + 1 + count, dtype=np.int32) + (total - count)
    by_node[still] = point[len(point) - len(still) :]
    moved = by_node[ends]
    moved[timed] = point[: len(point) - len(still)]
    sensor, times = sensor[order[new]], times[order[new]]
    return sensor, np.where(moving[sensor], times, np.nan), moved


def _knots(sensor: Indices, time: Vector, spacing: Vector) -> Indices:
    """Take each sensor's first and last point, those around a pause, and others in between."""
    knots: list[int] = []
    owners, times, gaps = sensor.tolist(), time.tolist(), spacing[sensor].tolist()
    for point, (owner, now, gap) in enumerate(zip(owners, times, gaps, strict=True)):
        if not knots or owner != owners[knots[-1]]:
            knots.append(point)
            continue
        since = now - times[knots[-1]]
        if point + 1 < len(owners) and owners[point + 1] == owner:
            if since >= gap or (since >= gap / 4 and times[point + 1] - now > 2 * gap):
                knots.append(point)
        elif since < gap / 4 and len(knots) > 1 and owners[knots[-2]] == owner:
            knots[-1] = point
        else:
            knots.append(point)
    return np.array(knots)
