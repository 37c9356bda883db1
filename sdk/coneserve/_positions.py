"""A localization as one table, for data frames and CSV files."""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coneserve._errors import InputError

_AXES = {"cartesian": ("x", "y", "z"), "wgs84": ("lat", "lon", "height")}
_DIRECTIONS = {"cartesian": ("x", "y", "z"), "wgs84": ("east", "north", "up")}


def position_columns(solution: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    """A row for each entry of a track, and one, with no time, for each sensor that has none.

    The columns of time, velocity and covariance are there only if the solution has tracks.
    """
    if "sensors" not in solution:
        raise InputError("this solution has no sensors; only a localization makes a table")
    dim, tracks = solution["dim"], solution.get("tracks", {})
    axes, directions = (names[solution["coordinates"]][:dim] for names in (_AXES, _DIRECTIONS))
    sensors = solution["sensors"]
    counts = [len(tracks[name].time) if name in tracks else 0 for name in sensors]
    sources = [
        tracks[name] if count else sensor
        for (name, sensor), count in zip(sensors.items(), counts, strict=True)
    ]
    heights = np.maximum(counts, 1).astype(np.intp)
    ends = np.cumsum(heights)

    def stacked(field: str, *shape: int, dtype: Any = np.float64) -> NDArray[Any]:
        column = np.full((heights.sum(), *shape), np.nan, dtype)
        for source, start, end in zip(sources, ends - heights, ends, strict=True):
            if source.get(field) is not None:
                column[start:end] = source[field]
        return column

    alternative = np.full((heights.sum(), dim), np.nan)
    for sensor, end in zip(sensors.values(), ends, strict=True):
        if sensor.get("alternative") is not None:
            alternative[end - 1] = sensor["alternative"]

    columns = {"id": np.repeat(np.array(list(sensors), dtype=object), heights)}
    if "tracks" in solution:
        columns["time"] = stacked("time")
    columns |= zip(axes, stacked("position", dim).T, strict=True)
    columns |= {"std": stacked("std"), "flag": stacked("flag", dtype=object)}
    columns |= {f"alternative_{axis}": alternative[:, k] for k, axis in enumerate(axes)}
    if "tracks" in solution:
        velocity, covariance = stacked("velocity", dim), stacked("covariance", dim, dim)
        columns |= {f"velocity_{name}": velocity[:, k] for k, name in enumerate(directions)}
        for i, j in combinations_with_replacement(range(dim), 2):
            columns[f"covariance_{directions[i]}_{directions[j]}"] = covariance[:, i, j]
    return columns
