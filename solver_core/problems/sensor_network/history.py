"""Continuing an earlier job: each sensor's latest measurements go from one solution to the next.

They are fitted again with the new ones. A Kalman filter would carry only the last state, but these
also tell the noise and the acceleration, and let a wrong choice between mirror images be undone.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from solver_core.arrays import Mask, Vector
from solver_core.problems.sensor_network import readings
from solver_core.problems.sensor_network.readings import RANGES, TABLES, Readings, Table

if TYPE_CHECKING:
    from solver_core.problems.sensor_network.problem import SensorNetwork

_MOST_ROWS = 320
"""The rows that are kept for a sensor. They tell its noise to about 5%."""
_FEWEST_ROWS = 24
"""A few rounds are kept however many sensors there are, so that each still has a velocity."""
_ALL_ROWS = 12_000
"""Many sensors get fewer each, so that the solution stays under a megabyte where it can."""


def continued(problem: "SensorNetwork", earlier: Mapping[str, Any] | None) -> "SensorNetwork":
    """Add the earlier measurements of this problem's sensors, up to the time of their new ones."""
    history, tables = _usable(problem, earlier), problem.tables
    if not history:
        return problem
    ids = problem.sensor_ids + problem.anchor_ids
    begins = np.full(len(ids), np.inf)
    for rows in tables.values():
        if rows.time is not None:
            np.minimum.at(begins, rows.ends, rows.time[:, None])
    timed = np.where(np.arange(len(ids)) < len(problem.sensor_ids), begins < np.inf, True)
    begins[len(problem.sensor_ids) :] = np.inf
    for table in TABLES:
        new = tables.get(table)
        if table.name not in history or (new and len(new.value) and new.time is None):
            continue
        old = readings.read(
            table, _columns(history[table.name]), {name: k for k, name in enumerate(ids)}
        )
        old = old.select(old.ends.max(axis=1) < len(ids))
        assert old.time is not None
        before = (old.time[:, None] <= begins[old.ends]).all(axis=1) & timed[old.ends].all(axis=1)
        positive = (old.value > 0) | (table != RANGES or problem.loss != "log")
        old = old.select(before & positive & ~_sent_again(old, new))
        old = replace(old, numbers=np.full(len(old.value), -1))
        if len(old.value):
            tables[table] = _joined(old, new) if new and len(new.value) else old
    return problem.with_tables(tables)


def seen_before(problem: "SensorNetwork", earlier: Mapping[str, Any] | None) -> tuple[int, int]:
    """Count all the measurements of the earlier jobs, and those of them that `problem` holds."""
    held = sum(int((rows.numbers < 0).sum()) for rows in problem.tables.values())
    return sum(part["seen"] for part in _usable(problem, earlier).values()), held


def latest(problem: "SensorNetwork", earlier: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the solution's `history`: each table's columns, and how many rows it has `seen`.

    Sensors that this job did not hear keep their rows.
    """
    old, history = _usable(problem, earlier), {}
    for table in TABLES:
        parts, seen = [], 0
        if table.name in old:
            parts.append(_unheard(table, _columns(old[table.name]), set(problem.sensor_ids)))
            seen += old[table.name]["seen"]
        if (rows := problem.tables.get(table)) and rows.time is not None:
            parts.append(_newest(problem, table, rows))
            seen += int((rows.numbers >= 0).sum())
        if parts := [part for part in parts if len(part["time"])]:
            names = [
                name for name in parts[-1] if all(part.get(name) is not None for part in parts)
            ]
            columns = {name: np.concatenate([part[name] for part in parts]) for name in names}
            history[table.name] = (
                columns | {name: columns[name].tolist() for name in table.ids} | {"seen": seen}
            )
    return history


def _newest(problem: "SensorNetwork", table: Table, rows: Readings) -> dict[str, Any]:
    assert rows.time is not None
    count, sensor = len(problem.sensor_ids), rows.ends.min(axis=1)
    each = min(max(_ALL_ROWS // count, _FEWEST_ROWS), _MOST_ROWS)
    order = np.lexsort((rows.time, sensor))
    remaining = np.searchsorted(sensor[order], sensor[order], side="right") - np.arange(len(order))
    rows = rows.select(order[(remaining <= each) & (sensor[order] < count)])
    ids = np.array(problem.sensor_ids + problem.anchor_ids, dtype=object)[rows.ends.T]
    numbers = {table.value: rows.value, "time": rows.time, "sigma": rows.sigma}
    return dict(zip(table.ids, ids, strict=True)) | numbers


def _columns(part: Mapping[str, Any]) -> dict[str, Any]:
    return {name: column for name, column in part.items() if name != "seen"}


def _usable(problem: "SensorNetwork", earlier: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """The earlier measurements count only while the anchors are where they were."""
    if not earlier or not earlier.get("history"):
        return {}
    places = dict(zip(problem.anchor_ids, problem.anchors.tolist(), strict=True))
    moved = any(
        places.get(name, list(place)) != list(place) for name, place in earlier["anchors"].items()
    )
    return {} if moved else dict(earlier["history"])


def _unheard(table: Table, columns: Mapping[str, Any], heard: set[str]) -> dict[str, Any]:
    """Keep the newest rows that name none of these sensors, within the limit on all rows."""
    ends = zip(*(columns[name] for name in table.ids), strict=True)
    kept = np.flatnonzero([heard.isdisjoint(names) for names in ends])[-_ALL_ROWS:]
    return {
        name: np.asarray(column, dtype=object if name in table.ids else None)[kept]
        for name, column in columns.items()
    }


def _sent_again(old: Readings, new: Readings | None) -> Mask:
    """Find the earlier rows that have the ends and the time of a new one."""

    def keys(rows: Readings, time: Vector) -> list[tuple[float, ...]]:
        return list(map(tuple, np.column_stack([rows.ends, time]).tolist()))

    if new is None or new.time is None or old.time is None or not len(old.time):
        return np.zeros(len(old.value), dtype=bool)
    if not (early := new.time <= old.time.max()).any():
        return np.zeros(len(old.value), dtype=bool)
    again = set(keys(new.select(early), new.time[early]))
    return np.array([key in again for key in keys(old, old.time)])


def _joined(old: Readings, new: Readings) -> Readings:
    assert old.time is not None
    assert new.time is not None
    sigma = new.sigma
    if sigma is not None:
        usual = np.full(len(old.value), np.median(sigma))
        sigma = np.append(usual if old.sigma is None else old.sigma, sigma)
    return Readings(
        np.concatenate([old.ends, new.ends]),
        np.append(old.value, new.value),
        sigma,
        np.append(old.time, new.time),
        np.append(old.numbers, new.numbers),
    )
