"""Bringing a network's lengths to one unit, which is that of its anchors.

If only the anchors or only the ranges state a unit, the other is in metres or in that same unit.
The geometry tells which: no path of ranges between two anchors is shorter than their distance.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from solver_core.arrays import Indices, Vector
from solver_core.errors import ProblemError
from solver_core.formats.sensors.anchors import Anchors
from solver_core.formats.sensors.log import Log
from solver_core.formats.sensors.naming import how_to_name
from solver_core.formats.sensors.units import METRES, SECONDS, SPEED_OF_LIGHT, conversion

_USUAL_RATIO = 0.7  # of two anchors' distance to a path between them, for a tag among the anchors
_SLACK = 1.5  # by which noise and bias may break the triangle inequality; a foot is 1/3.3 m
_FIRST_ROWS = 30  # of a moving tag: about a few rounds, in which it has not gone far
_FIRST_LINKS = 1000  # enough to hold several ranges of some tag, among many tags
_WIDEST_SITE = 1000  # metres; anchors that spread further may well be in millimetres


def unify(logs: Sequence[Log], anchors: Anchors) -> list[str]:
    """Convert the logs' lengths, and return warnings about the units that were assumed."""
    lengths = [log for log in logs if log.kind != "signals"]
    warnings = [_to_metres(log) for log in lengths if log.columns[0].unit in SECONDS]
    stated = {
        log: "m" if log.columns[0].unit in SECONDS else log.columns[0].unit for log in lengths
    }
    unit = anchors.unit
    own: str | None
    if unit is None and (log := next((log for log in lengths if stated[log]), None)):
        unit = own = str(stated[log])
        if anchors and own != "m":
            unit = _anchors_unit(log, own, anchors)
            advice = how_to_name("units", x=own if unit == "m" else "m")
            warnings.append(
                f"The anchors state no unit and were read as {unit}, which is also the unit of the "
                f"solution. If that is wrong, {advice}."
            )
        for column in anchors.columns:
            column.unit = unit
    for log in lengths:
        own = stated[log] or unit
        if not stated[log] and anchors.unit not in (None, "m") and _is_in_metres(log, anchors):
            own = "m"
            warnings.append(
                "The ranges state no unit and were read as m, as only that fits the anchors."
            )
        _convert(log, own, unit, warnings)
        if log.kind == "differences":
            _check_differences(log, anchors)
        elif not stated[log] and len(anchors) > 2 and are_too_close(anchors, log, 10):
            advice = how_to_name("units", distance="mm")
            warnings.append(
                f"The ranges are far too long for the anchors. If their unit differs, {advice}."
            )
    if unit not in (None, "m") and len(lengths) < len(logs):
        warnings.append(f"The network is in {unit}, so power_at_1m is the power at 1 {unit}.")
    return warnings


def _to_metres(log: Log) -> str:
    unit = str(log.columns[0].unit)
    log.values = log.values * SECONDS[unit] * SPEED_OF_LIGHT
    return f"The differences are in {unit}, and were multiplied by the speed of light."


def _convert(log: Log, own: str | None, unit: str | None, warnings: list[str]) -> None:
    log.values = log.values * conversion(own, unit)
    sigmas = [column for column in log.sheet.columns if column.role == "sigma"]
    for column in log.columns + sigmas:
        column.unit = column.unit or log.columns[0].unit or own
    if log.sigma is None or (sigma_unit := sigmas[0].unit) is None:
        return
    if sigma_unit in SECONDS:
        log.sigma, sigma_unit = log.sigma * SECONDS[sigma_unit] * SPEED_OF_LIGHT, "m"
    if unit is None and sigma_unit != "m":
        # Only sigma states a unit. It is the network's too, unless that makes sigma too large.
        unit = "m" if np.nanmedian(log.sigma) > np.median(np.abs(log.values)) / 3 else sigma_unit
        warnings.append(f"Only sigma states a unit. The other lengths were read as {unit}.")
    log.sigma = log.sigma * conversion(sigma_unit, unit)


def _anchors_unit(log: Log, own: str, anchors: Anchors) -> str:
    """Metres, unless the geometry shows that the anchors are in the log's `own` unit."""
    ratio = _distance_to_path(log, anchors)
    if ratio is None:
        if anchors.extent < _WIDEST_SITE or METRES[own] > METRES["cm"]:
            return "m"
    elif not _prefers(ratio, ratio / METRES[own]):
        return "m"
    elif not are_too_close(anchors, log):
        return own
    raise ProblemError(
        f"{log.kind} are in {own}, but the anchors state no unit and their size does not settle "
        f"it; title their columns as in x (m), or {how_to_name('units', x='m')}"
    )


def _is_in_metres(log: Log, anchors: Anchors) -> bool:
    ratio = _distance_to_path(log, anchors)
    return ratio is not None and _prefers(ratio * conversion(anchors.unit, "m"), ratio)


def _prefers(other: float, usual: float) -> bool:
    """Whether the ratio under the usual reading is absurd, and under the other one is less so."""
    is_closer = abs(np.log(other / _USUAL_RATIO)) < abs(np.log(usual / _USUAL_RATIO))
    return bool(other <= _SLACK and not 0.01 <= usual <= _SLACK and is_closer)


def _distance_to_path(log: Log, anchors: Anchors) -> float | None:
    """The median ratio of two anchors' distance to the shortest path of ranges between them."""
    if log.kind != "ranges":
        return None
    ends, ranges = _early_links(log, anchors)
    links, first = np.unique(ends, axis=0, return_index=True)
    count = max(len(anchors), int(ends.max(initial=0)) + 1)
    graph = sp.csr_array((ranges[first], (links[:, 0], links[:, 1])), (count, count))
    sources = np.unique(ends[ends < len(anchors)])[:8]
    paths = csgraph.dijkstra(graph, directed=False, indices=sources)[:, : len(anchors)]
    distances = np.linalg.norm(anchors.points[sources, None] - anchors.points, axis=2)
    usable = np.isfinite(paths) & (paths > 0) & (distances > 0)
    return float(np.median(distances[usable] / paths[usable])) if usable.any() else None


def _spread(log: Log, anchors: Anchors) -> float:
    """By how much one tag's first ranges to anchors differ. Their extent is a bound on it."""
    links = zip(*(ids[:_FIRST_LINKS] for ids in log.ids), log.values, strict=False)
    by_tag: dict[str, list[float]] = {}
    for one, other, value in links:
        if (one in anchors) != (other in anchors) and value > 0:
            by_tag.setdefault(other if one in anchors else one, []).append(value)
    ranges = max(by_tag.values(), key=len, default=[0.0])[:_FIRST_ROWS]
    return float(np.median(ranges) - min(ranges))  # the median, as outliers are too long


def are_too_close(anchors: Anchors, log: Log, factor: float = 1.0) -> bool:
    """Whether no position has such ranges, if `factor` takes the anchors to the log's unit."""
    return _spread(log, anchors) > _SLACK * factor * anchors.extent


def _early_links(log: Log, anchors: Anchors) -> tuple[Indices, Vector]:
    """Each sensor's first ranges, with the nodes numbered and the anchors first."""
    number = {name: place for place, name in enumerate(anchors)}
    ends = np.sort([[number.setdefault(name, len(number)) for name in ids] for ids in log.ids], 0).T
    order = np.lexsort((log.lines if log.time is None else log.time, ends[:, 1]))
    rank = np.arange(len(order)) - np.searchsorted(ends[order, 1], ends[order, 1])
    chosen = order[(rank < _FIRST_ROWS) & (log.values[order] > 0)]
    return ends[chosen], log.values[chosen]


def _check_differences(log: Log, anchors: Anchors) -> None:
    """A time of arrival that is taken for a length, or sound for light, is far from possible."""
    column = log.columns[0]
    is_time = {"tdoa", "time"} & set(column.title.words) and not column.title.unit
    is_named = "difference" in log.sheet.naming.units("differences")
    if not (column.unit in SECONDS or (is_time and not is_named)):
        return
    number = {name: place for place, name in enumerate(anchors)}
    first, second = (anchors.points[[number[name] for name in ids[:1000]]] for ids in log.ids[1:])
    sizes, limits = np.abs(log.values[:1000]), np.linalg.norm(first - second, axis=1)
    if np.mean(sizes > 1.2 * limits) >= 0.2 or 0 < sizes.max() < 1e-5 * limits.max():
        raise ProblemError(
            f"{log.sheet.file}: the values of {column} do not suit the distances between the "
            f"anchors; convert them to lengths, or {how_to_name('units', difference='ns')}"
        )
