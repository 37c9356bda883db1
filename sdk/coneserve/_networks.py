"""The builder of sensor networks, from the forms in which programs hold them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coneserve._builders import given
from coneserve._errors import InputError
from coneserve._options import NetworkSettings
from coneserve._wire import entries, is_sparse

Anchors: TypeAlias = Mapping[Any, ArrayLike] | ArrayLike | None
Ranges: TypeAlias = Iterable[Sequence[Any]] | Mapping[str, ArrayLike] | ArrayLike

_COLUMNS = ("from", "to", "distance", "sigma")


def sensor_network(
    anchors: Anchors, ranges: Ranges, **settings: Unpack[NetworkSettings]
) -> dict[str, Any]:
    """Find positions from ranges, in two or three dimensions.

    `anchors` maps ids to positions; an array gives each row its number as its id. `ranges` is
    rows of from, to, distance and optionally sigma; or columns of those names, as in a dict or a
    data frame; or a sparse matrix whose entry (i, j) is the range between the ids i and j.
    """
    if anchors is not None and not isinstance(anchors, Mapping):
        anchors = dict(enumerate(np.atleast_2d(np.asarray(anchors))))
    return given(type="sensor_network", anchors=anchors, ranges=_ranges(ranges), **settings)


def _ranges(ranges: Any) -> Any:
    """As columns, which travel in binary, unless the rows differ in length."""
    if is_sparse(ranges):
        return dict(zip(_COLUMNS, entries(ranges).values(), strict=False))
    if hasattr(ranges, "keys"):
        columns = dict(ranges)
    elif isinstance(ranges, np.ndarray) and ranges.dtype.kind in "iuf":
        if ranges.ndim != 2 or ranges.shape[1] not in (3, 4):
            raise InputError(f"ranges has the shape {ranges.shape}; expected 3 or 4 columns")
        columns = dict(zip(_COLUMNS, ranges.T, strict=False))
    else:
        rows = list(ranges)
        if set(map(len, rows)) not in ({3}, {4}):
            return [list(row) for row in rows]
        columns = dict(zip(_COLUMNS, zip(*rows, strict=True), strict=False))
    return {
        name: _ids(column) if name in ("from", "to") else _numbers(column)
        for name, column in given(**columns).items()
    }


def _ids(column: Any) -> Any:
    """Ids that shared an array with the distances have become floats."""
    if getattr(getattr(column, "dtype", None), "kind", "") == "f" and not np.any(column % 1):
        return np.asarray(column, np.int64)
    return column


def _numbers(column: Any) -> NDArray[Any]:
    """An array of text, as NumPy makes from rows with named ids, is read as numbers again."""
    array = np.asarray(column)
    try:
        return array.astype(np.float64) if array.dtype.kind == "U" else array
    except ValueError as error:
        raise InputError(f"ranges: {error}") from None
