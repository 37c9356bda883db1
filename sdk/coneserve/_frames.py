"""Data frames and times as plain columns. pandas is duck-typed, never imported."""

import csv
import io
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coneserve._errors import InputError

_SECOND = np.timedelta64(1, "s")


def is_frame(table: object) -> bool:
    return hasattr(table, "columns") and hasattr(table, "shape")


def frame_columns(frame: Any) -> dict[str, Any]:
    """A frame's columns, after those levels of its index that have a name or hold times."""
    columns = {str(name): frame[name] for name in frame.columns}
    if len(columns) < len(frame.columns):
        raise InputError("a data frame has two columns of one name; expected each name once")
    levels = {}
    for number, name in enumerate(frame.index.names if hasattr(frame, "index") else ()):
        level = frame.index.get_level_values(number)
        if name is not None:
            levels[str(name)] = level
        elif is_temporal(level) and not any(map(is_temporal, columns.values())):
            levels["time"] = level
    return levels | columns


def kind_of(column: Any) -> str:
    """NumPy's letter for the type of a column's entries, if the column has one."""
    return str(getattr(getattr(column, "dtype", None), "kind", ""))


def is_temporal(column: Any) -> bool:
    return kind_of(column) in ("M", "m")


def missing(column: Any) -> NDArray[np.bool_]:
    if hasattr(column, "isna"):
        return np.asarray(column.isna())
    return np.array([entry is None or entry != entry for entry in column], dtype=np.bool_)


def seconds(times: Any) -> Any:
    """Durations in seconds, and dates in seconds since 1970. A date with no zone is taken as UTC.

    The origin is fixed so that one job's times follow another's. Anything else is left as it is.
    """
    if isinstance(times, datetime):
        return (times if times.tzinfo else times.replace(tzinfo=UTC)).timestamp()
    if isinstance(times, timedelta):
        return times.total_seconds()
    if is_temporal(times):
        array = _in_utc(times)
        elapsed = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
        whole = elapsed.astype("timedelta64[s]")  # apart, since nanoseconds exceed a float's digits
        return whole / _SECOND + (elapsed - whole) / _SECOND
    array = np.asarray(times)
    if is_temporal(array):
        return seconds(array)
    if array.dtype.kind == "O" and array.ndim == 1:
        return np.array([_entry_seconds(entry) for entry in array])
    return times


def _in_utc(times: Any) -> NDArray[Any]:
    """The `base` of a pandas type with a time zone is NumPy's type, which has none."""
    return np.asarray(times, dtype=times.dtype.base)


def _entry_seconds(entry: Any) -> Any:
    return np.nan if entry is None or entry != entry else seconds(entry)


def as_csv(columns: Mapping[str, Any]) -> bytes:
    """Columns as a file for the server's reader, with an empty cell for each missing value."""
    count = max((len(column) for column in columns.values() if np.ndim(column)), default=1)
    cells = [_cells(c) if np.ndim(c) else _cells([c]) * count for c in columns.values()]
    for name, column in zip(columns, cells, strict=True):
        if len(column) != count:
            raise InputError(f"the column {name!r} has {len(column)} entries; expected {count}")
    text = io.StringIO()
    csv.writer(text).writerows([columns, *zip(*cells, strict=True)])
    return text.getvalue().encode()


def _cells(column: Any) -> list[str]:
    absent = missing(column).tolist()
    if kind_of(column) == "M":
        column = np.datetime_as_string(_in_utc(column))
    entries = np.asarray(seconds(column) if kind_of(column) == "m" else column, object).tolist()
    return ["" if gap else _cell(entry) for entry, gap in zip(entries, absent, strict=True)]


def _cell(entry: Any) -> str:
    """Whole floats lose their `.0`, since pandas makes floats of integer ids that have a gap."""
    return str(entry).removesuffix(".0") if isinstance(entry, float) else str(entry)
