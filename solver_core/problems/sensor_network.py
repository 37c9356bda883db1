"""Positions from ranges, in two or three dimensions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector, as_vector, first
from solver_core.errors import ProblemError
from solver_core.solution import Verdict

if TYPE_CHECKING:
    from solver_core.localization.placement import Placement

LOSSES = ("squared", "robust", "log")
COORDINATES = ("cartesian", "wgs84")
_COLUMNS = ("from", "to", "distance", "sigma")
_LARGEST = 1e30
"""The largest coordinate, range or sigma, and the reciprocal of the smallest sigma."""


@dataclass(frozen=True, eq=False)
class SensorNetwork:
    """Anchors at known places, and measured ranges between anchors and sensors.

    The solution's fields, with positions in the problem's own coordinates:

    - `sensors`: id → `position`, `std`, `flag`, `covariance`, and `alternative` where an
      `ambiguous` sensor has one other position. `covariance` is a dim × dim list of rows, in
      metres east, north and up for `wgs84`, and `std` is the root of its trace. Both are None for
      `underdetermined` and `disconnected` sensors, and when the solve was stopped early.
      `position` is None for `disconnected` ones.
    - `outliers`: indices of the outlying ranges, in the user's numbering, ascending.
    - `outlier_ranges`: for each of them `index`, `from`, `to`, `distance` and `residual`
      (measured less fitted).
    - `anchors` (id → position), `dim` and `coordinates`, as given.
    - `offset` and `offset_std`, with `estimate_offset`: measured = true + offset.
    - `noise`: the standard deviation of a typical range, in the ranges' unit; None if unknown.
    - `start`: the start that led to the fit: `initial`, `relaxation`, `patches` or `paths`.
    - `relaxation`, when it was solved: `objective`, `lower_bound` and `rank`.

    `objective` is the cost of the fit. The status is `optimal` when that is zero to the tolerance,
    and otherwise at best `stationary`.
    """

    kind: ClassVar[str] = "sensor_network"

    dim: int
    sensor_ids: tuple[str, ...]
    anchor_ids: tuple[str, ...]
    anchors: Dense
    ends: Indices
    """Two nodes for each range that is kept. The sensors are numbered first, then the anchors."""
    distance: Vector
    sigma: Vector | None
    range_numbers: Indices
    """The user's index of each range that is kept."""
    loss: str
    estimate_offset: bool
    initial: Dense
    """A row for each sensor; NaN where none was given."""
    fixed_height: Vector
    """An entry for each sensor; NaN where none was given."""
    coordinates: str
    warnings: tuple[str, ...]

    @classmethod
    def create(
        cls,
        dim: int | None = None,
        anchors: Mapping[Any, Any] | None = None,
        ranges: Iterable[Sequence[Any]] | Mapping[str, Any] = (),
        loss: str = "squared",
        estimate_offset: bool = False,
        initial: Mapping[Any, Any] | None = None,
        fixed_height: Mapping[Any, float] | None = None,
        coordinates: str = "cartesian",
        warnings: Iterable[str] = (),
    ) -> "SensorNetwork":
        """Check a network. Ids become strings, and `dim` defaults to that of the anchors.

        `ranges` holds rows `[from, to, distance]` with an optional sigma, or the columns `from`,
        `to`, `distance` and optionally `sigma`. A sigma of None takes the median of the others.
        """
        anchors = _by_id("anchors", anchors)
        if dim is None:
            dim = int(np.size(next(iter(anchors.values())))) if anchors else 2
        _choose("dim", dim, (2, 3))
        _choose("loss", loss, LOSSES)
        _choose("coordinates", coordinates, COORDINATES)
        if coordinates == "wgs84" and not anchors:
            raise ProblemError("coordinates is wgs84, which needs at least one anchor")
        if fixed_height and dim != 3:
            raise ProblemError(f"fixed_height needs dim 3; dim is {dim}")

        sources, targets, distance, sigma = _columns(ranges)
        sensor_ids, ends = _numbered(sources, targets, anchors)
        if not sensor_ids:
            raise ProblemError("ranges names no sensor; expected a range to an id not in anchors")
        node = {name: number for number, name in enumerate(sensor_ids)}

        notes = list(warnings)
        kept = _usable(ends, distance, loss, notes)
        start = _by_id("initial", initial)
        heights = {name: [z] for name, z in _by_id("fixed_height", fixed_height).items()}
        count, geodetic = len(sensor_ids), coordinates == "wgs84"
        return cls(
            dim=int(dim),
            sensor_ids=sensor_ids,
            anchor_ids=tuple(anchors),
            anchors=_points("anchors", anchors, dim, geodetic),
            ends=ends[kept],
            distance=distance[kept],
            sigma=None if sigma is None else sigma[kept],
            range_numbers=np.flatnonzero(kept),
            loss=loss,
            estimate_offset=bool(estimate_offset),
            initial=_per_sensor("initial", start, node, (count, dim), geodetic, notes),
            fixed_height=_per_sensor("fixed_height", heights, node, (count, 1), False, notes)[:, 0],
            coordinates=coordinates,
            warnings=tuple(notes),
        )

    @property
    def size(self) -> int:
        """Zero, which keeps `auto` on the CPU: the fit is sparse factorisation and graph search."""
        return 0

    def origin(self) -> None:
        return None

    def check(self, point: "Placement | None", tolerance: float) -> Verdict:
        from solver_core.localization.verdict import judge

        return judge(self, point, tolerance)

    def check_start(self, start: Mapping[str, Any]) -> None:
        self.starting_positions(start)

    def starting_positions(self, start: Mapping[str, Any] | None) -> Dense:
        """`initial`, overlaid with an earlier solution's `sensors`, or with `x`, row by row."""
        if start is None:
            return self.initial
        if isinstance(start.get("sensors"), Mapping):
            earlier = {name: entry["position"] for name, entry in start["sensors"].items()}
        elif start.get("x") is not None:
            rows = as_vector("warm_start.x", start["x"], self.initial.size).reshape(-1, self.dim)
            earlier = dict(zip(self.sensor_ids, rows, strict=True))
        else:
            raise ProblemError("warm_start holds no positions; expected a sensor network's job")
        node = {name: number for number, name in enumerate(self.sensor_ids)}
        geodetic = self.coordinates == "wgs84"
        warm = _per_sensor(
            "warm_start", _by_id("warm_start", earlier), node, self.initial.shape, geodetic, []
        )
        return np.where(np.isnan(warm), self.initial, warm)


def _choose(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise ProblemError(f"{name} is {value!r:.40}; expected {' or '.join(map(str, choices))}")


def _by_id(name: str, values: Mapping[Any, Any] | None) -> dict[str, Any]:
    """The entries by string id. Outside `anchors`, None stands for no entry."""
    if values is not None and not isinstance(values, Mapping):
        raise ProblemError(f"{name} is a {type(values).__name__}; expected a mapping from ids")
    entries = (values or {}).items()
    return {str(key): value for key, value in entries if value is not None or name == "anchors"}


def _columns(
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


def _numbered(
    sources: list[str], targets: list[str], anchors: Mapping[str, Any]
) -> tuple[tuple[str, ...], Indices]:
    """The sensors in order of first mention, and each range's two nodes."""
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


def _usable(ends: Indices, distance: Vector, loss: str, notes: list[str]) -> Mask:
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


def _points(name: str, values: Mapping[str, Any], dim: int, geodetic: bool) -> Dense:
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


def _per_sensor(
    name: str,
    values: Mapping[str, Any],
    node: Mapping[str, int],
    shape: tuple[int, ...],
    geodetic: bool,
    notes: list[str],
) -> Dense:
    """A row for each sensor, NaN where `values` has none. Other ids are named in `notes`."""
    count, width = shape
    numbers = np.array([node.get(key, count) for key in values], dtype=np.intp)
    known = numbers < count
    rows = np.full(shape, np.nan)
    rows[numbers[known]] = _points(name, values, width, geodetic)[known]
    if others := [f"{key!r:.40}" for key in values if node.get(key, count) >= count]:
        notes.append(f"Ignored in {name}, as not sensors: {_listing(others[:5], len(others))}.")
    return rows
