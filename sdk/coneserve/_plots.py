"""Pictures of a solve and of a sensor network. Matplotlib is imported on first use."""

import math
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from coneserve._errors import InputError
from coneserve._records import Array, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLAG_COLOURS = {"ok": "#2166ac", "ambiguous": "#e08214", "underdetermined": "#8e44ad"}
_DARK, _GRID_COLOUR, _OUTLIER_COLOUR = "#1c2530", "#e3e7ec", "#d6334c"
_RADIUS_95 = math.sqrt(-2 * math.log(0.05))
"""The standard deviations that hold 95% of a Gaussian in the plane."""
_VISIBLE_SHARE = 0.005  # of the map's extent; a smaller ellipse would hide behind its own dot
# Round enlargements, which are easy to read in the legend and to divide by.
_FACTORS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000])
_MAX_LABELS = 30  # more names than this would cover each other and the dots
_MAX_ENLARGED = 1000  # more enlarged ellipses than this would hide the colours of the flags
# The ellipsoid as the WGS 84 standard defines it; the radius is in metres.
_WGS84_RADIUS, _WGS84_ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3


def plot_trace(
    points: Iterable[Mapping[str, Any]],
    path: str | PathLike[str] | None = None,
    *,
    ax: "Axes | None" = None,
    against: str = "iteration",
) -> "Axes":
    """Draw the residuals of `job.trace()` on a log scale, by `iteration` or by `seconds`.

    A potential is a logarithm already, so it gets a linear scale on the right. With `path`, the
    figure is saved in the format that the suffix names.
    """
    points = list(points)
    ax = ax or _new_axes((8, 4.5), path)
    along = [point[against] for point in points]
    for name in dict.fromkeys(name for point in points for name in point["residuals"]):
        values = np.array([point["residuals"].get(name) for point in points], dtype=np.float64)
        ax.plot(along, np.where(values > 0, values, np.nan), ".-", markersize=3, label=name)
    if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        ax.set_ylim(1e-16, 1)
    ax.set(yscale="log", xlabel=against, ylabel="relative residual")
    lines = list(ax.lines)
    potential = np.array([point.get("potential") for point in points], dtype=np.float64)
    if np.isfinite(potential).any():
        right = ax.twinx()
        lines += right.plot(along, potential, "--", color=_DARK, label="potential")
        right.set_ylabel("potential")
    return _finished(ax, lines, path)


def plot_map(
    solution: Solution,
    path: str | PathLike[str] | None = None,
    *,
    ax: "Axes | None" = None,
    magnify: float | None = None,
) -> "Axes":
    """Draw a localization from above: anchors, sensors by flag, 95% ellipses and outlying ranges.

    Ellipses too small to see are enlarged, by a factor that the legend states; `magnify` sets it.
    With `path`, the figure is saved in the format that the suffix names.
    """
    if "sensors" not in solution:
        raise InputError("this solution has no sensors; plot_map draws a sensor network")
    ax = ax or _new_axes((8, 6), path)
    flat = _projection(solution, ax)
    placed = [sensor for sensor in solution.sensors.values() if sensor.position is not None]
    places = solution.positions | solution.anchors
    size = float(np.clip(2000 / max(len(places), 1), 1.5, 22))

    def dots(positions: Iterable[Any], label: str, **style: Any) -> None:
        x, y = flat(positions).T
        style = {"s": 22, "zorder": 4} | style
        ax.scatter(x, y, label=label, **style)

    for flag, colour in _FLAG_COLOURS.items():
        if found := [s.position for s in placed if s.flag == flag]:
            background = {"s": size, "zorder": 2} if flag == "ok" else {}
            dots(found, f"{flag} ({len(found):,})", c=colour, linewidths=0, **background)
    if solution.anchors:
        dots(solution.anchors.values(), "anchor", s=30 + 2 * size, c=_DARK, marker="^", zorder=5)
    if mirrored := [s for s in placed if s.get("alternative") is not None]:
        here, there = [s.position for s in mirrored], [s.alternative for s in mirrored]
        colour = _FLAG_COLOURS["ambiguous"]
        ax.plot(*_segments(flat(here), flat(there)), ":", color=colour, linewidth=0.8)
        dots(there, "alternative", facecolors="none", edgecolors=colour)
    if outliers := [r for r in solution.outlier_ranges if {r["from"], r["to"]} <= places.keys()]:
        ends = (flat(places[outlier[end]] for outlier in outliers) for end in ("from", "to"))
        label = f"outlying range ({len(outliers):,})"
        ax.plot(*_segments(*ends), color=_OUTLIER_COLOUR, linewidth=1, label=label, zorder=3)
    _draw_ellipses(ax, solution, flat, magnify)
    if len(places) <= _MAX_LABELS:
        for name, place in zip(places, flat(places.values()), strict=True):
            ax.annotate(name[:24], place, (5, 5), textcoords="offset points", parse_math=False)
    if missing := len(solution.sensors) - len(placed):
        ax.plot([], [], " ", label=f"disconnected, not shown ({missing:,})")
    ax.set_aspect("equal", adjustable="datalim")
    return _finished(ax, ax.get_legend_handles_labels()[0], path)


def _projection(solution: Solution, ax: "Axes") -> Callable[[Iterable[Any]], Array]:
    """From positions to the plane of the map. Degrees become metres from the first anchor."""

    def plane(positions: Iterable[Any]) -> Array:
        return np.array([position[:2] for position in positions]).reshape(-1, 2)

    if solution.coordinates != "wgs84":
        ax.set(xlabel="x", ylabel="y")
        return plane
    origin = plane(solution.anchors.values())[0]
    ax.set(xlabel=f"metres east of {origin[1]:.5f}°", ylabel=f"metres north of {origin[0]:.5f}°")
    latitude = math.radians(origin[0])
    squeeze = 1 - _WGS84_ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    radii = np.array([(1 - _WGS84_ECCENTRICITY_SQUARED) / squeeze, math.cos(latitude)])
    metres = np.radians(radii * _WGS84_RADIUS / math.sqrt(squeeze))
    return lambda positions: (((plane(positions) - origin + 180) % 360 - 180) * metres)[:, ::-1]


def _draw_ellipses(
    ax: "Axes", solution: Solution, flat: Callable[[Iterable[Any]], Array], magnify: float | None
) -> None:
    from matplotlib.collections import EllipseCollection

    known = [sensor for sensor in solution.sensors.values() if sensor.covariance is not None]
    if not known:
        return
    covariances = np.nan_to_num([sensor["covariance"][:2, :2] for sensor in known])
    variances, directions = np.linalg.eigh(covariances)
    radii = _RADIUS_95 * np.sqrt(np.maximum(variances, 0))
    if magnify is None:
        magnify = _enlargement(radii[:, 1], max(ax.dataLim.size))
    colours = [_FLAG_COLOURS[sensor.flag] for sensor in known]
    ellipses = EllipseCollection(
        2 * magnify * radii[:, 1],
        2 * magnify * radii[:, 0],
        np.degrees(np.arctan2(directions[:, 1, 1], directions[:, 0, 1])),
        units="xy",
        offsets=flat(sensor.position for sensor in known),
        offset_transform=ax.transData,
        facecolors=[colour + "22" for colour in colours],
        edgecolors=[colour + "88" for colour in colours],
        linewidths=0.6,
    )
    ax.add_collection(ellipses, autolim=False)
    label = "95% region" + (f", enlarged {magnify:g} times" if magnify != 1 else "")
    blue = _FLAG_COLOURS["ok"]
    ax.scatter([], [], s=90, facecolors=blue + "22", edgecolors=blue + "88", label=label)


def _enlargement(radii: Array, extent: float) -> float:
    """The least round factor that makes the median ellipse visible.

    It is 1 on a crowded map, and where no factor is enough, as after an exact fit.
    """
    visible = np.median(radii) * _FACTORS >= _VISIBLE_SHARE * extent
    return float(_FACTORS[visible.argmax()]) if radii.size <= _MAX_ENLARGED else 1.0


def _segments(starts: Array, ends: Array) -> Array:
    """The x and y of separate segments as one line with gaps."""
    return np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1).reshape(-1, 2).T


def _new_axes(size: tuple[float, float], path: object) -> "Axes":
    """A figure that is only saved stays out of pyplot, and so needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need Matplotlib: install coneserve-client[plots]") from None
    if path is not None:
        return Figure(size, layout="constrained").add_subplot()
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def _finished(ax: "Axes", handles: list[Any], path: str | PathLike[str] | None) -> "Axes":
    ax.grid(color=_GRID_COLOUR, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if handles:
        ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    if path is not None:
        figure: Any = ax.figure
        figure.savefig(path, dpi=150)
    return ax
