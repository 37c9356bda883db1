"""Positions from ranges, differences of arrival and signal strengths, in 2-D or 3-D."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from solver_core.arrays import Dense, Indices, Vector, as_vector, first
from solver_core.errors import ProblemError
from solver_core.problems.sensor_network import inputs, readings
from solver_core.problems.sensor_network.check import judge
from solver_core.problems.sensor_network.placement import Placement
from solver_core.problems.sensor_network.readings import (
    DIFFERENCES,
    RANGES,
    SIGNALS,
    Readings,
    Table,
)
from solver_core.solution import Verdict

LOSSES = ("squared", "robust", "log")
COORDINATES = ("cartesian", "wgs84")


@dataclass(frozen=True, eq=False)
class SensorNetwork:
    """Anchors at known places, and measurements between anchors and sensors.

    The solution's fields, with positions in the problem's own coordinates:

    - `sensors`: id → `position`, `std`, `flag`, `covariance`, and `alternative` where an
      `ambiguous` sensor has one other position. `covariance` is a dim × dim list of rows, in
      metres east, north and up for `wgs84`, and `std` is the root of its trace. Both are None
      unless the flag is `ok` or `ambiguous`, and when the solve was stopped early. `position` is
      None for `disconnected` sensors.
    - `tracks`, with times: id → the arrays `time`, `position`, `velocity`, `std` and `covariance`,
      the list `flag`, and `acceleration_std`. `history` is what a warm start continues from.
    - `outliers`: indices of the outlying ranges, in the user's numbering, ascending.
      `outlier_ranges`, `outlier_differences` and `outlier_signals` have a record for each.
    - `calibration`: each fitted term's `value` and `std`. With `estimate_offset`, also `offset` and
      `offset_std`: measured = true + offset.
    - `noise`, `difference_noise` and `signal_noise`: the standard deviation of a typical
      measurement; None if unknown.
    - `anchors` (id → position), `dim`, `coordinates`, `bounds` and `columns`, as given.
    - `start`: `initial`, `trilateration`, `relaxation`, `patches` or `paths`.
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
    # A problem that was stored in format 1 has none of the fields below, so each has a default.
    time: Vector | None = None
    """The time of each range that is kept."""
    differences: Readings | None = None
    signals: Readings | None = None
    path_loss: tuple[float | None, float | None] = (None, None)
    """The power at 1 m and the exponent; None for one that is fitted."""
    bounds: Dense | None = None
    """The lower corner of the box, and the upper."""
    calibrate: tuple[str, ...] | None = None
    motion: float | str = "auto"
    """`auto`, `static`, or the standard deviation of the acceleration."""
    columns: tuple[dict[str, Any], ...] = ()
    """How the columns of a file were read, for the solution to repeat."""

    @classmethod
    def create(
        cls,
        dim: int | None = None,
        anchors: Mapping[Any, Any] | None = None,
        ranges: Iterable[Sequence[Any]] | Mapping[str, Any] | None = (),
        loss: str = "squared",
        estimate_offset: bool = False,
        initial: Mapping[Any, Any] | None = None,
        fixed_height: Mapping[Any, float] | None = None,
        coordinates: str = "cartesian",
        warnings: Iterable[str] = (),
        *,
        differences: Mapping[str, Any] | None = None,
        signals: Mapping[str, Any] | None = None,
        path_loss: Mapping[str, Any] | None = None,
        bounds: Mapping[str, Any] | None = None,
        calibrate: Iterable[str] | str | None = None,
        motion: Mapping[str, Any] | str = "auto",
        columns: Iterable[Mapping[str, Any]] = (),
    ) -> "SensorNetwork":
        """Check a network. Ids become strings, and `dim` defaults to that of the anchors.

        `ranges` holds rows `[from, to, distance]` with an optional sigma, or the columns `from`,
        `to`, `distance` and optionally `sigma` and `time`. A sigma of None takes the median of the
        others. The other arguments are the request's fields of the same names.
        """
        anchors = inputs.by_id("anchors", anchors)
        if dim is None:
            dim = int(np.size(next(iter(anchors.values())))) if anchors else 2
        inputs.require_choice("dim", dim, (2, 3))
        inputs.require_choice("loss", loss, LOSSES)
        inputs.require_choice("coordinates", coordinates, COORDINATES)
        if coordinates == "wgs84" and not anchors:
            raise ProblemError("coordinates is wgs84, which needs at least one anchor")
        if bounds is not None and not anchors:
            raise ProblemError("bounds needs at least one anchor, which fixes the coordinates")
        if fixed_height and dim != 3:
            raise ProblemError(f"fixed_height needs dim 3; dim is {dim}")

        terms = inputs.calibration_terms(calibrate)
        given = {
            RANGES: readings.range_columns(() if ranges is None else ranges),
            DIFFERENCES: differences,
            SIGNALS: signals,
        }
        sensor_ids, tables = _numbered(anchors, given)
        node = {name: number for number, name in enumerate(sensor_ids)}

        notes = list(warnings)
        with_offset = bool(estimate_offset or set(terms or ()) - {"scale"})
        tables = _usable(tables, loss, with_offset, notes)
        start = inputs.by_id("initial", initial)
        heights = {name: [z] for name, z in inputs.by_id("fixed_height", fixed_height).items()}
        count, geodetic = len(sensor_ids), coordinates == "wgs84"
        return cls(
            dim=int(dim),
            sensor_ids=sensor_ids,
            anchor_ids=tuple(anchors),
            anchors=inputs.point_rows("anchors", anchors, dim, geodetic),
            ends=tables[RANGES].ends,
            distance=tables[RANGES].value,
            sigma=tables[RANGES].sigma,
            range_numbers=tables[RANGES].numbers,
            loss=loss,
            estimate_offset=bool(estimate_offset),
            initial=inputs.per_sensor("initial", start, node, (count, dim), geodetic, notes),
            fixed_height=inputs.per_sensor("fixed_height", heights, node, (count, 1), False, notes)[
                :, 0
            ],
            coordinates=coordinates,
            warnings=tuple(notes),
            time=tables[RANGES].time,
            differences=tables.get(DIFFERENCES),
            signals=tables.get(SIGNALS),
            path_loss=inputs.path_loss_constants(path_loss),
            bounds=inputs.box(bounds, dim),
            calibrate=terms,
            motion=inputs.motion_model(motion),
            columns=tuple(map(dict, columns)),
        )

    @property
    def tables(self) -> dict[Table, Readings]:
        """The tables that were given, each in the same form. That of ranges may be empty."""
        ranges = Readings(self.ends, self.distance, self.sigma, self.time, self.range_numbers)
        tables = {RANGES: ranges, DIFFERENCES: self.differences, SIGNALS: self.signals}
        return {table: rows for table, rows in tables.items() if rows is not None}

    def with_tables(self, tables: Mapping[Table, Readings]) -> "SensorNetwork":
        ranges = tables[RANGES]
        return replace(
            self,
            ends=ranges.ends,
            distance=ranges.value,
            sigma=ranges.sigma,
            range_numbers=ranges.numbers,
            time=ranges.time,
            differences=tables.get(DIFFERENCES),
            signals=tables.get(SIGNALS),
        )

    @property
    def size(self) -> int:
        """Zero keeps `auto` on the CPU, as the fit is sparse factorisation and graph search."""
        return 0

    def origin(self) -> None:
        return None

    def check(self, point: Placement | None, tolerance: float) -> Verdict:
        return judge(self, point, tolerance)

    def check_start(self, start: Mapping[str, Any]) -> None:
        self.starting_positions(start)

    def starting_positions(self, start: Mapping[str, Any] | None) -> Dense:
        """Overlay `initial` with an earlier solution's `sensors`, or with `x`, row by row."""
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
        given = inputs.by_id("warm_start", earlier)
        warm = inputs.per_sensor("warm_start", given, node, self.initial.shape, geodetic, [])
        return np.where(np.isnan(warm), self.initial, warm)


def _numbered(
    anchors: Mapping[str, Any], given: Mapping[Table, Mapping[str, Any] | None]
) -> tuple[tuple[str, ...], dict[Table, Readings]]:
    """Read the tables, and number the sensors in order of first mention, before the anchors."""
    node = {name: number for number, name in enumerate(anchors)}
    tables = {
        table: readings.read(table, columns, node)
        for table, columns in given.items()
        if columns is not None
    }
    if DIFFERENCES in tables:
        ends, ids = tables[DIFFERENCES].ends, list(node)
        for column in (1, 2):
            if (index := first(ends[:, column] >= len(anchors))) is not None:
                raise ProblemError(
                    f"differences[{index}] has the {DIFFERENCES.ids[column]} "
                    f"{ids[ends[index, column]]!r:.40}; expected an id in anchors"
                )
    if len(node) == len(anchors):
        name = next((table.name for table, rows in tables.items() if len(rows.value)), "ranges")
        what = "a range" if name == "ranges" else "a measurement"
        raise ProblemError(f"{name} names no sensor; expected {what} to an id not in anchors")
    return tuple(node)[len(anchors) :], {
        table: replace(rows, ends=(rows.ends - len(anchors)) % len(node))
        for table, rows in tables.items()
    }


def _usable(
    tables: Mapping[Table, Readings], loss: str, with_offset: bool, notes: list[str]
) -> dict[Table, Readings]:
    """An offset may explain a negative range, so with one it is for the fit to leave that out."""
    usable = {}
    for table, rows in tables.items():
        faults = {}
        if table == RANGES:
            faults["negative"] = (rows.value < 0) & (loss == "log" or not with_offset)
            faults["zero, which the log loss cannot take"] = (rows.value == 0) & (loss == "log")
        itself = "an anchor less itself" if table == DIFFERENCES else "from a node to itself"
        faults[itself] = rows.ends[:, -2] == rows.ends[:, -1]
        usable[table] = readings.usable(table, rows, faults, notes)
    return usable
