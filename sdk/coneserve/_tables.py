"""Anchors and measurements, from the forms in which programs hold them, as named columns.

Columns that have the API's own names are sent as they are. The client gives no meaning to any
other title: such a table goes as a CSV file to the server, which reads titles and units.
"""

import re
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coneserve._builders import given
from coneserve._errors import InputError
from coneserve._frames import frame_columns, is_frame, is_temporal, kind_of, missing, seconds
from coneserve._wire import entries, is_sparse

_REQUIRED = {
    "ranges": ("from", "to", "distance"),
    "differences": ("tag", "anchor", "reference", "difference"),
    "signals": ("from", "to", "rssi"),
}
_OPTIONAL = {"ranges": ("sigma", "time"), "differences": ("sigma", "time"), "signals": ("time",)}
_IDS = ("from", "to", "tag", "anchor", "reference")
_AXES = ("x", "y", "z")
_FIRST_AXIS = re.compile("^0$|(?<![a-z]{2})x", re.IGNORECASE)  # as in `x_mm` or `px`, not `index`


def measurement_columns(kind: str, table: Any) -> dict[str, Any]:
    """The columns of a table of `ranges`, `differences` or `signals`."""
    names = _REQUIRED[kind] + _OPTIONAL[kind]
    if is_sparse(table):
        return dict(zip(names, entries(table).values(), strict=False))
    if is_frame(table):
        columns = frame_columns(table)
        if list(columns) != [str(number) for number in range(len(columns))]:
            return columns
        _check_width(kind, len(columns), f"{kind} has the shape {table.shape}")
        return dict(zip(names, columns.values(), strict=False))
    if hasattr(table, "keys"):
        return given(**{str(name): table[name] for name in table.keys()})  # noqa: SIM118
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if isinstance(table, np.ndarray) and table.dtype.kind in "iuf":
        width = table.shape[1] if table.ndim == 2 else 0
        _check_width(kind, width, f"{kind} has the shape {table.shape}")
        return dict(zip(names, table.T, strict=False))
    return _from_rows(kind, list(table))


def _from_rows(kind: str, rows: list[Any]) -> dict[str, Any]:
    if rows and isinstance(rows[0], Mapping):
        titles = dict.fromkeys(title for row in rows for title in row)
        return {str(title): [row.get(title) for row in rows] for title in titles}
    if not rows:
        return {name: [] for name in _REQUIRED[kind]}
    widths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for width in set(widths):
        _check_width(kind, width, f"{kind}[{widths.index(width)}] has {width} entries")
    columns = zip_longest(*rows)
    return dict(zip(_REQUIRED[kind] + _OPTIONAL[kind], columns, strict=False))


def _check_width(kind: str, width: int, found: str) -> None:
    required, optional = _REQUIRED[kind], _OPTIONAL[kind]
    if not 0 <= width - len(required) <= len(optional):
        expected = f"{', '.join(required)} and optionally {', then '.join(optional)}"
        raise InputError(f"{found}; expected the columns {expected}")


def time_title(columns: Mapping[str, Any]) -> str | None:
    """The one column of dates or durations, unless another column's title speaks of time."""
    titles = [title for title, column in columns.items() if is_temporal(column)]
    rivals = [title for title in columns if "time" in title.lower() and title not in titles]
    return titles[0] if len(titles) == 1 and not rivals else None


def in_wire_form(kind: str, columns: Mapping[str, Any], framed: bool) -> dict[str, Any] | None:
    """The columns as the API takes them, or None if they are for the server's reader.

    A data frame is for the reader if it has other columns too, or gaps, which frames often have.
    In any other table those are more likely mistakes, and the server refuses them.
    """
    timed = time_title(columns)
    own = {"time" if title == timed else title: column for title, column in columns.items()}
    if not own.keys() >= set(_REQUIRED[kind]):
        return None
    others = own.keys() - {*_REQUIRED[kind], *_OPTIONAL[kind]}
    if framed and (others or any(missing(column).any() for column in own.values())):
        return None
    if "time" in own:
        try:
            own["time"] = np.asarray(seconds(own["time"]), dtype=np.float64)
        except (TypeError, ValueError):  # dates or clock times as text
            return None
    return {
        name: _ids(column) if name in _IDS else _numbers(f"{kind}.{name}", column)
        for name, column in own.items()
    }


def _ids(column: Any) -> Any:
    """Ids that shared an array with the distances have become floats. Integers travel packed."""
    if kind_of(column) == "f" and not np.any(column % 1):
        return np.asarray(column, np.int64)
    plain = isinstance(column, list | tuple) and set(map(type, column)) == {int}
    if plain and (array := np.array(column)).dtype == np.int64:
        return array
    return np.asarray(column).tolist() if kind_of(column) == "u" else column


def _numbers(name: str, column: Any) -> NDArray[Any]:
    """An array of text, as NumPy makes from rows with named ids, is read as numbers again."""
    try:
        array = np.asarray(column)
        return array.astype(np.float64) if array.dtype.kind == "U" else array
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def anchor_positions(anchors: Any) -> Mapping[Any, Any] | None:
    """Positions by id, or None for a data frame that is for the server's reader."""
    if not is_frame(anchors):
        if hasattr(anchors, "items"):
            return dict(anchors.items())
        return dict(enumerate(np.atleast_2d(np.asarray(anchors))))
    columns = _anchor_columns(anchors)
    if any(missing(column).any() for column in columns.values()):
        return None
    ids = np.asarray(_ids(columns.pop("id", ())), dtype=object).tolist()
    axes, numbers = list(_AXES[: len(columns)]), list(map(str, range(len(columns))))
    if sorted(columns) == axes:
        columns = {axis: columns[axis] for axis in axes}
    elif list(columns) != numbers and [title[-1:].lower() for title in columns] != axes:
        return None
    positions = dict(zip(ids, np.column_stack(list(columns.values())), strict=False))
    return positions if len(positions) == len(anchors) else None


def _anchor_columns(frame: Any) -> dict[str, Any]:
    """A frame of anchors as columns. Its index is `id`, unless a column may hold the ids."""
    columns = frame_columns(frame)
    index = getattr(frame, "index", np.arange(len(frame)))
    if (name := getattr(index, "name", None)) is not None and "id" not in columns:
        return {"id": columns.pop(str(name))} | columns
    kinds = [np.asarray(column).dtype.kind for column in columns.values()]
    numbered = len(kinds) > 2 and kinds[0] in "iu" and not _FIRST_AXIS.search(next(iter(columns)))
    has_ids = "id" in columns or (kind_of(index) in "iu" and (numbered or set(kinds) - set("iuf")))
    return columns if has_ids else {"id": index} | columns


def anchor_table(table: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Anchors in any form as columns for the server's reader."""
    anchors = anchor_positions(table)
    if anchors is None or (is_frame(table) and "columns" in settings):
        return _anchor_columns(table)
    positions = [np.asarray(position, dtype=object).ravel() for position in anchors.values()]
    dim = len(positions[0]) if positions else 2
    for name, position in zip(anchors, positions, strict=True):
        if len(position) != dim or dim not in (2, 3):
            expected = dim if dim in (2, 3) else "2 or 3"
            raise InputError(
                f"anchors[{name!r}] has {len(position)} coordinates; expected {expected}"
            )
    axes = ("lat", "lon", "height") if settings.get("coordinates") == "wgs84" else _AXES
    columns = {axis: [position[k] for position in positions] for k, axis in enumerate(axes[:dim])}
    return {"id": list(map(str, anchors))} | columns
