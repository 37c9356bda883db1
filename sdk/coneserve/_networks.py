"""The builder of sensor networks."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, TypeAlias, Unpack

from numpy.typing import ArrayLike

from coneserve import _tables
from coneserve._builders import given
from coneserve._errors import InputError
from coneserve._frames import as_csv, is_frame, seconds
from coneserve._options import NetworkSettings, ReadingSettings
from coneserve._uploads import File, Upload, is_file, read_file

Anchors: TypeAlias = Mapping[Any, ArrayLike] | ArrayLike | File | None
Measurements: TypeAlias = (
    Iterable[Sequence[Any] | Mapping[str, Any]] | Mapping[str, Any] | ArrayLike | File | None
)
Times: TypeAlias = ArrayLike | datetime | timedelta | Sequence[datetime | timedelta] | None


def sensor_network(
    anchors: Anchors,
    ranges: Measurements = None,
    *,
    differences: Measurements = None,
    signals: Measurements = None,
    time: Times = None,
    **settings: Unpack[NetworkSettings],
) -> Any:
    """Find positions from ranges, differences of arrival and signal strengths, in 2-D or 3-D.

    `anchors` maps ids to positions, or is a data frame, a file, or an array whose row numbers are
    the ids. Each kind of measurement is a data frame, a file, or a dict or rows of these columns:

        ranges       from, to, distance, and optionally sigma, then time
        differences  tag, anchor, reference, difference, and optionally sigma, then time
        signals      from, to, rssi, and optionally time

    `ranges` may also be a sparse matrix whose entry (i, j) is the range between the ids i and j.
    A log that holds the anchors' positions too is given alone. `time` is one time for all the
    measurements, or one for each.

    The result is a dict of the API's fields, or an `Upload` if the server has tables to read.
    """
    tables = given(ranges=ranges, differences=differences, signals=signals)
    if not tables and (is_file(anchors) or is_frame(anchors)):
        anchors, tables = None, {"ranges": anchors}
    if not tables:
        raise InputError("there are no measurements; expected ranges, differences or signals")
    files = {kind: table for kind, table in tables.items() if is_file(table)}
    if files and time is not None:
        raise InputError("time is given beside a file; expected the file to have its own times")
    columns = {
        kind: _timed(kind, _tables.measurement_columns(kind, table), time)
        for kind, table in tables.items()
        if kind not in files
    }
    chosen = given(**settings)
    if not (files or is_file(anchors) or chosen.keys() & ReadingSettings.__annotations__.keys()):
        fields: dict[str, Any] = {
            kind: _tables.in_wire_form(kind, table, is_frame(tables[kind]))
            for kind, table in columns.items()
        }
        if anchors is not None:
            fields["anchors"] = _tables.anchor_positions(anchors)
        if all(field is not None for field in fields.values()):
            return {"type": "sensor_network"} | fields | chosen
    return _upload(anchors, files, columns, chosen)


def _timed(kind: str, columns: dict[str, Any], time: Times) -> dict[str, Any]:
    if time is None:
        return columns
    if "time" in columns or _tables.time_title(columns):
        raise InputError(f"time is given, but {kind} has times of its own; expected one of the two")
    return columns | {"time": seconds(time)}


def _upload(
    anchors: Any, files: dict[str, File], tables: dict[str, Any], settings: dict[str, Any]
) -> Upload:
    """Everything as files. The reader is told which column held dates, now that it is numbers."""
    if anchors is not None and not is_file(anchors):
        tables["anchors"] = _tables.anchor_table(anchors, settings)
    for kind, columns in tables.items():
        named, title = settings.get("columns", {}), _tables.time_title(columns)
        if (
            title
            and kind != "anchors"
            and named.get(f"{kind}.time", named.get("time", title)) == title
        ):
            columns[title] = seconds(columns[title])
            settings["columns"] = {**named, f"{kind}.time": title}
            settings["units"] = {**settings.get("units", {}), f"{kind}.time": "s"}
    parts = {kind: read_file(file) for kind, file in files.items()}
    parts |= {kind: (kind, as_csv(columns)) for kind, columns in tables.items()}
    return Upload(parts | ({"anchors": read_file(anchors)} if is_file(anchors) else {}), settings)
