"""The fields of a solution, in the user's ids, coordinates and units."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from solver_core.arrays import Dense, Indices, Vector
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.measurements import (
    EXPONENT,
    OFFSET,
    POWER,
    RANGE,
    SCALE,
    SIGNAL,
    anchor_slots,
)
from solver_core.problems.sensor_network.placement import (
    AMBIGUOUS,
    DISCONNECTED,
    FLAGS,
    Assessment,
    Placement,
)
from solver_core.problems.sensor_network.readings import TABLES

if TYPE_CHECKING:
    from solver_core.problems.sensor_network.problem import SensorNetwork

_NAMES = np.array(FLAGS, dtype=object)


class Points(NamedTuple):
    """What is reported of each point, with NaN for null. The last is that of no sensor."""

    position: Dense
    covariance: Dense
    flag: Indices
    alternative: Dense

    @classmethod
    def of(cls, problem: "SensorNetwork", placement: Placement | None) -> "Points":
        dim = problem.dim
        if placement is None:
            nowhere = np.full((1, dim), np.nan)
            return cls(nowhere, np.full((1, dim, dim), np.nan), np.array([AMBIGUOUS]), nowhere)
        frame, motion, found = placement.frame, placement.model.motion, placement.assessment
        unknown, total = np.full((len(motion.sensor) + 1, dim + 2, dim), np.nan), len(motion.sensor)
        flag = np.append(found.flag if found else np.full(total, AMBIGUOUS), DISCONNECTED)
        points = cls(unknown[:, 0], unknown[:, 2:], flag, unknown[:, 1])
        points.position[:-1] = frame.positions(
            motion.positions(placement.estimate.states), motion.sensor
        )
        if found:
            points.covariance[:-1] = found.covariance * frame.unit**2
            if found.flag.any():
                points.covariance[flag > AMBIGUOUS] = np.nan
                own = np.flatnonzero((found.flag == AMBIGUOUS) & ~np.isnan(found.alternative[:, 0]))
                points.alternative[own] = frame.positions(
                    found.alternative[own], motion.sensor[own]
                )
        return points

    @property
    def std(self) -> Vector:
        return np.asarray(np.sqrt(np.maximum(np.einsum("ijj->i", self.covariance), 0.0)))


def _spans(problem: "SensorNetwork", placement: Placement | None) -> Indices:
    """Return each of the user's sensors' first and last point, which is −1 if it has none."""
    spans = np.full((len(problem.sensor_ids), 2), -1)
    if placement:
        firsts = placement.model.motion.sensor.searchsorted(np.arange(placement.frame.count + 1))
        spans[placement.frame.sensors, 0], spans[placement.frame.sensors, 1] = (
            firsts[:-1],
            firsts[1:] - 1,
        )
    return spans


def sensors(
    problem: "SensorNetwork", placement: Placement | None, points: Points
) -> dict[str, Any]:
    last, entries = _spans(problem, placement)[:, 1], []
    columns = (column[last].tolist() for column in (*points, points.std))
    for position, covariance, flag, alternative, std in zip(*columns, strict=True):
        entry = {
            "position": position if math.isfinite(sum(position)) else None,
            "std": std if std >= 0 else None,
            "flag": FLAGS[flag],
            "covariance": covariance if std >= 0 else None,
        }
        entries.append(
            entry | {"alternative": alternative} if math.isfinite(alternative[0]) else entry
        )
    return dict(zip(problem.sensor_ids, entries, strict=True))


def tracks(problem: "SensorNetwork", placement: Placement | None, points: Points) -> dict[str, Any]:
    """Give each sensor an entry for each time at which this request measured it."""
    timed = [(rows.ends, rows.time) for rows in problem.tables.values() if rows.time is not None]
    nodes = np.concatenate([ends.ravel() for ends, _ in timed])
    times = np.concatenate([np.repeat(time, ends.shape[1]) for ends, time in timed])
    order = np.flatnonzero(nodes < len(problem.sensor_ids))
    order = order[np.argsort(nodes[order], kind="stable")]
    bounds = np.searchsorted(nodes[order], np.arange(len(problem.sensor_ids) + 1))
    velocity, acceleration = (
        np.full_like(points.position, np.nan),
        np.full(len(points.flag), np.nan),
    )
    if placement:
        frame, model = placement.frame, placement.model
        velocity[:-1] = frame.unit * model.motion.velocities(placement.estimate.states)
        by_sensor = np.where(model.motion.moving, frame.unit / np.sqrt(model.smoothness[:, 0]), 0.0)
        acceleration[:-1] = by_sensor[model.motion.sensor]
    found, std = {}, points.std
    for sensor, (first, last) in enumerate(_spans(problem, placement).tolist()):
        if not len(time := np.unique(times[order[bounds[sensor] : bounds[sensor + 1]]])):
            continue
        own = np.full(len(time), first)
        if placement and last > first:
            own += np.searchsorted(placement.model.motion.time[first:last], time)
        found[problem.sensor_ids[sensor]] = {
            "time": time,
            "position": points.position[own],
            "velocity": velocity[own],
            "std": std[own],
            "covariance": points.covariance[own],
            "flag": _NAMES[points.flag[own]].tolist(),
            "acceleration_std": float(acceleration[first]),
        }
    return found


def calibration(placement: Placement, found: Assessment | None) -> dict[str, Any]:
    frame, values, free = (
        placement.frame,
        placement.estimate.calibration,
        placement.model.prior.free,
    )
    if not (len(free) or frame.problem.signals):
        return {}
    std = np.sqrt(found.calibration_variance) if found else np.full(len(free), np.nan)
    deviations, ids = dict(zip(free.tolist(), std.tolist(), strict=True)), frame.problem.anchor_ids
    if (frame.rows.kind == SIGNAL).any():
        deviations = {POWER: 0.0, EXPONENT: 0.0} | deviations

    def term(slot: int, unit: float) -> dict[str, float]:
        return {"value": float(values[slot]) * unit, "std": deviations[slot] * unit}

    common = {
        "offset": (OFFSET, frame.unit),
        "scale": (SCALE, 1.0),
        "power_at_1m": (POWER, 1.0),
        "exponent": (EXPONENT, 1.0),
    }
    terms: dict[str, Any] = {
        name: term(*own) for name, own in common.items() if own[0] in deviations
    }
    for name, kind, unit in (("anchor_offsets", RANGE, frame.unit), ("anchor_gains", SIGNAL, 1.0)):
        slots = zip(ids, anchor_slots(kind, len(ids)).tolist(), strict=True)
        if by_anchor := {anchor: term(slot, unit) for anchor, slot in slots if slot in deviations}:
            terms[name] = by_anchor
    return terms


def outliers(frame: Frame, chosen: Indices, misfit: Vector) -> dict[str, Any]:
    """`misfit` is measured less fitted for each row. Rows of earlier jobs are not named again."""
    problem, fields = frame.problem, dict[str, Any]()
    if not len(chosen):
        return {f"outlier_{table.name}": [] for table in problem.tables}
    ids = problem.sensor_ids + problem.anchor_ids
    for table, rows in problem.tables.items():
        kind = TABLES.index(table)
        own, unit = chosen[frame.rows.kind[chosen] == kind], 1.0 if kind == SIGNAL else frame.unit
        fields[f"outlier_{table.name}"] = [
            {
                "index": int(rows.numbers[row]),
                **{name: ids[node] for name, node in zip(table.ids, rows.ends[row], strict=True)},
                table.value: float(rows.value[row]),
                "residual": residual * unit,
                **({} if rows.time is None else {"time": float(rows.time[row])}),
            }
            for row, residual in sorted(
                zip(frame.source[own].tolist(), misfit[own].tolist(), strict=True)
            )
            if rows.numbers[row] >= 0
        ]
    return fields | {"outliers": [entry["index"] for entry in fields["outlier_ranges"]]}
