"""The tables of measurements that a request holds: ranges, differences and signal strengths."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Indices, Mask, Vector, first
from solver_core.errors import ProblemError
from solver_core.problems.sensor_network.inputs import LARGEST, listing


class Table(NamedTuple):
    """A table's name in a request, and the names of its columns."""

    name: str
    ids: tuple[str, ...]
    value: str
    optional: tuple[str, ...]


RANGES = Table("ranges", ("from", "to"), "distance", ("sigma", "time"))
DIFFERENCES = Table("differences", ("tag", "anchor", "reference"), "difference", ("sigma", "time"))
SIGNALS = Table("signals", ("from", "to"), "rssi", ("time",))
TABLES = (RANGES, DIFFERENCES, SIGNALS)


@dataclass(frozen=True, eq=False)
class Readings:
    """The rows of one table."""

    ends: Indices
    """A node for each of the table's columns of ids. Sensors are numbered first, then anchors."""
    value: Vector
    sigma: Vector | None
    time: Vector | None
    numbers: Indices
    """The user's index of each row. It is −1 for a row that comes from an earlier job."""

    def select(self, chosen: Mask | Indices) -> "Readings":
        sigma, time = (None if own is None else own[chosen] for own in (self.sigma, self.time))
        return Readings(self.ends[chosen], self.value[chosen], sigma, time, self.numbers[chosen])


def range_columns(ranges: Iterable[Sequence[Any]] | Mapping[str, Any]) -> Mapping[str, Any]:
    """Turn ranges that are given as rows into columns."""
    if isinstance(ranges, Mapping):
        return ranges
    rows = list(ranges)
    for index, row in enumerate(rows):
        if len(row) not in (3, 4):
            raise ProblemError(
                f"ranges[{index}] has {len(row)} entries; expected from, to, distance "
                "and optionally sigma"
            )
    sources, targets, distance = ([row[column] for row in rows] for column in range(3))
    sigma = [row[3] if len(row) == 4 else None for row in rows]
    return {"from": sources, "to": targets, "distance": distance, "sigma": sigma}


def read(table: Table, columns: Mapping[str, Any], node: dict[str, int]) -> Readings:
    """Check a table's columns. Ids that `node` lacks are added to it, in order of first mention."""
    required = (*table.ids, table.value)
    if not isinstance(columns, Mapping):
        raise ProblemError(
            f"{table.name} is a {type(columns).__name__}; expected the columns {required}"
        )
    if unknown := [key for key in columns if key not in required + table.optional]:
        raise ProblemError(
            f"{table.name} has a column {unknown[0]!r:.40}; expected {required + table.optional}"
        )
    if missing := [key for key in required if columns.get(key) is None]:
        raise ProblemError(f"{table.name} has no column {missing[0]!r}")
    ids = [[str(name) for name in columns[key]] for key in table.ids]
    count = len(ids[0])
    for key, column in zip(table.ids, ids, strict=True):
        if len(column) != count:
            raise ProblemError(f"{table.name}.{key} has {len(column)} entries; expected {count}")
    rows = zip(*ids, strict=True)  # a loop in Python lets a server's other threads in
    ends = np.array([node.setdefault(name, len(node)) for row in rows for name in row], np.int32)
    time = columns.get("time")
    return Readings(
        ends=ends.reshape(count, len(ids)),
        value=_numbers(table, table.value, columns[table.value], count, -LARGEST),
        sigma=_sigmas(table, columns.get("sigma"), count),
        time=None
        if time is None
        else _numbers(table, "time", _whole(time, count), count, -LARGEST),
        numbers=np.arange(count),
    )


def usable(table: Table, rows: Readings, faults: dict[str, Mask], notes: list[str]) -> Readings:
    """Leave out the rows that have any of these faults, and name them in `notes`."""
    kept = np.ones(len(rows.value), dtype=bool)
    for reason, faulty in faults.items():
        if (numbers := rows.numbers[faulty & kept]).size:
            notes.append(left_out(table, reason, numbers))
        kept &= ~faulty
    return rows if kept.all() else rows.select(kept)


def left_out(table: Table, reason: str, numbers: Indices) -> str:
    named = listing([f"{table.name}[{number}]" for number in numbers[:10]], numbers.size)
    return f"Left out as {reason}: {named}."


def _whole(column: Any, count: int) -> Any:
    """One number stands for a whole column."""
    return np.full(count, column) if np.isscalar(column) else column


def _numbers(table: Table, name: str, column: Any, count: int, least: float) -> Vector:
    if getattr(getattr(column, "dtype", None), "kind", "f") in "mM":
        raise ProblemError(f"{table.name}.{name} holds {column.dtype}; expected plain numbers")
    try:
        values = np.asarray(column, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{table.name}: every {name} must be a number") from None
    if values.shape != (count,):
        raise ProblemError(f"{table.name}.{name} has {values.size} entries; expected {count}")
    if (index := first(~((values >= least) & (values <= LARGEST)))) is not None:
        expected = "a positive, finite" if least > 0 else "a finite"
        raise ProblemError(
            f"{table.name}[{index}] has {name} {values[index]:g}; expected {expected} number, "
            f"from {least:g} to {LARGEST:g}"
        )
    return values


def _sigmas(table: Table, column: Any, count: int) -> Vector | None:
    """A sigma of None takes the median of the others."""
    if column is None:
        return None
    column = _whole(column, count)
    absent = np.array([value is None for value in column], dtype=bool)
    if absent.all():
        return None
    sigma = _numbers(table, "sigma", np.where(absent, 1.0, column), count, 1 / LARGEST)
    return np.where(absent, np.median(sigma[~absent]), sigma) if absent.any() else sigma
