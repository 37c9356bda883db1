"""From the fields of a request to arrays. Each refusal names the entry that is at fault."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector, first
from solver_core.errors import ProblemError

_COLUMNS = ("from", "to", "distance", "sigma")
_LARGEST = 1e30
"""The limit on a coordinate, a range, a sigma and its reciprocal, so that no square overflows."""


def require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise ProblemError(f"{name} is {value!r:.40}; expected {' or '.join(map(str, choices))}")


def by_id(name: str, values: Mapping[Any, Any] | None) -> dict[str, Any]:
    """Key the entries by string id. Outside `anchors`, None stands for no entry."""
    if values is not None and not isinstance(values, Mapping):
        raise ProblemError(f"{name} is a {type(values).__name__}; expected a mapping from ids")
    entries = (values or {}).items()
    return {str(key): value for key, value in entries if value is not None or name == "anchors"}


def range_columns(
    ranges: Iterable[Sequence[Any]] | Mapping[str, Any],
) -> tuple[list[str], list[str], Vector, Vector | None]:
    if isinstance(ranges, Mapping):
        if unknown := [key for key in ranges if key not in _COLUMNS]:
            raise ProblemError(f"ranges has a column {unknown[0]!r:.40}; expected {_COLUMNS}")
        if missing := [key for key in _COLUMNS[:3] if ranges.get(key) is None]:
            raise ProblemError(f"ranges has no column {missing[0]!r}")
        sources, targets, distance, sigma = map(ranges.get, _COLUMNS)
    else:
        rows = list(ranges)
        for index, row in enumerate(rows):
            if len(row) not in (3, 4):
                raise ProblemError(
                    f"ranges[{index}] has {len(row)} entries; expected from, to, distance "
                    "and optionally sigma"
                )
        sources, targets, distance = ([row[column] for row in rows] for column in range(3))
        sigma = [row[3] if len(row) == 4 else None for row in rows]
    sources, targets = _ids(sources), _ids(targets)
    if len(targets) != len(sources):
        raise ProblemError(f"ranges.to has {len(targets)} entries; expected {len(sources)}")
    distance = _numbers("distance", distance, len(sources), -_LARGEST)
    return sources, targets, distance, _sigmas(sigma, len(sources))


def number_nodes(
    sources: list[str], targets: list[str], anchors: Mapping[str, Any]
) -> tuple[tuple[str, ...], Indices]:
    """Return the sensors in order of first mention, and each range's two nodes."""
    node = {name: number for number, name in enumerate(anchors)}
    pairs = zip(sources, targets, strict=True)  # a loop in Python lets a server's other threads in
    ends = np.array([node.setdefault(name, len(node)) for pair in pairs for name in pair], np.int32)
    return tuple(node)[len(anchors) :], (ends.reshape(-1, 2) - len(anchors)) % max(len(node), 1)


def _ids(column: Any) -> list[str]:
    return [str(name) for name in column]


def _numbers(name: str, column: Any, count: int, least: float) -> Vector:
    try:
        values = np.asarray(column, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"ranges: every {name} must be a number") from None
    if values.shape != (count,):
        raise ProblemError(f"ranges.{name} has {values.size} entries; expected {count}")
    if (index := first(~((values >= least) & (values <= _LARGEST)))) is not None:
        expected = "a positive, finite" if least > 0 else "a finite"
        raise ProblemError(
            f"ranges[{index}] has {name} {values[index]:g}; expected {expected} number, "
            f"from {least:g} to {_LARGEST:g}"
        )
    return values


def _sigmas(column: Any, count: int) -> Vector | None:
    if column is None:
        return None
    if np.isscalar(column):
        column = np.full(count, column)
    absent = np.array([value is None for value in column], dtype=bool)
    if absent.all():
        return None
    sigma = _numbers("sigma", np.where(absent, 1.0, column), count, 1 / _LARGEST)
    return np.where(absent, np.median(sigma[~absent]), sigma)


def usable_ranges(ends: Indices, distance: Vector, loss: str, notes: list[str]) -> Mask:
    kept = np.ones(len(distance), dtype=bool)
    for reason, faulty in (
        ("negative", distance < 0),
        ("zero, which the log loss cannot take", (distance == 0) & (loss == "log")),
        ("from a node to itself", ends[:, 0] == ends[:, 1]),
    ):
        if (numbers := np.flatnonzero(faulty & kept)).size:
            named = _listing([f"ranges[{number}]" for number in numbers[:10]], numbers.size)
            notes.append(f"Left out as {reason}: {named}.")
        kept &= ~faulty
    return kept


def _listing(shown: list[str], total: int) -> str:
    return ", ".join(shown) + (f" and {total - len(shown)} more" if total > len(shown) else "")


def point_rows(name: str, values: Mapping[str, Any], dim: int, geodetic: bool) -> Dense:
    limits = (90.0, 360.0, _LARGEST) if geodetic else (_LARGEST,) * 3
    points = []
    for key, value in values.items():
        try:
            point = [float(number) for number in value]
        except (TypeError, ValueError, OverflowError):
            point = [math.nan] * dim
        if len(point) != dim:
            raise ProblemError(f"{name}[{key!r:.40}] has {len(point)} coordinates; expected {dim}")
        points.append(point)
    array = np.array(points, dtype=np.float64).reshape(-1, dim)
    if (index := first(np.sum(np.abs(array) <= limits[:dim], axis=1) < dim)) is not None:
        expected = "latitude within ±90, then longitude" if geodetic else "finite numbers"
        raise ProblemError(
            f"{name}[{list(values)[index]!r:.40}] is {points[index]}; expected {expected}"
        )
    return array


def per_sensor(
    name: str,
    values: Mapping[str, Any],
    node: Mapping[str, int],
    shape: tuple[int, ...],
    geodetic: bool,
    notes: list[str],
) -> Dense:
    """Return a row for each sensor, NaN where `values` has none. Other ids are named in `notes`."""
    count, width = shape
    numbers = np.array([node.get(key, count) for key in values], dtype=np.intp)
    known = numbers < count
    rows = np.full(shape, np.nan)
    rows[numbers[known]] = point_rows(name, values, width, geodetic)[known]
    if others := [f"{key!r:.40}" for key in values if node.get(key, count) >= count]:
        notes.append(f"Ignored in {name}, as not sensors: {_listing(others[:5], len(others))}.")
    return rows
