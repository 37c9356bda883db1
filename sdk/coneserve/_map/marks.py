"""The map's anchors, flags, outliers, bounds and names."""

from typing import TYPE_CHECKING, Any

import numpy as np

from coneserve._map.scene import FLAG_COLOURS, RED, Scene
from coneserve._plots import DARK
from coneserve._records import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LABELS = 30  # more names than this would cover each other and the dots
_MAX_TRACK_DOTS = 300  # more `ok` dots than this would only thicken the tracks' lines
_MAX_VECTOR_DOTS = 20_000  # more are drawn as pixels, or an SVG or PDF would be slow to open
_MAX_WHOLE_OUTLIERS = 12  # along tracks, more lines than this would hide the tracks
_MAX_TICKS = 200  # enough to show where a track's outliers gather
_TICK_SHARE = 0.02  # of the map's extent: long enough to show which way the anchor lies
_OUTLIER_ENDS = {
    "range": ("from", "to"),
    "difference": ("tag", "anchor"),
    "signal": ("from", "to"),
}


def draw_nodes(ax: "Axes", scene: Scene) -> None:
    """Dots by flag, for sensors and for the entries of tracks; anchors; and mirror images."""
    size = float(np.clip(2000 / max(len(scene.places), 1), 1.5, 22))
    tracks = scene.tracks.values()
    for flag, colour in FLAG_COLOURS.items():
        alone = scene.flat(sensor.position for sensor in scene.untracked if sensor.flag == flag)
        entries = [scene.flat(track.position[track.flag == flag]) for track in tracks]
        along = np.concatenate([alone[:0], *entries])
        if not (count := len(alone) + len(along)):
            continue
        style: dict[str, Any] = {"c": colour, "linewidths": 0}
        if flag == "ok":
            style |= {"s": size, "zorder": 2}
        elif flag == "inconsistent":
            style |= {"s": 40, "marker": "X"}
        _dots(ax, alone, f"{flag} ({count:,})", **style)
        if flag != "ok" and len(along):
            _dots(ax, along, None, **style | {"s": float(np.clip(1000 / len(along), 5, 30))})
    if sum(len(track.time) for track in tracks) <= _MAX_TRACK_DOTS:
        for name, track in scene.tracks.items():
            points = scene.flat(track.position[track.flag == "ok"])
            _dots(ax, points, None, s=10, c=scene.colours[name], linewidths=0, zorder=2)
    if anchors := scene.solution.anchors.values():
        _dots(ax, scene.flat(anchors), "anchor", s=30 + 2 * size, c=DARK, marker="^", zorder=5)
    if mirrored := [s for s in scene.solution.sensors.values() if s.get("alternative") is not None]:
        here, there = (scene.flat(s[end] for s in mirrored) for end in ("position", "alternative"))
        colour = FLAG_COLOURS["ambiguous"]
        ax.plot(*_segments(here, there), ":", color=colour, linewidth=0.8)
        _dots(ax, there, "alternative", facecolors="none", edgecolors=colour)


def draw_outliers(ax: "Axes", scene: Scene) -> None:
    """A line for each outlier. Many along tracks become short ticks towards their other ends."""
    for kind, ends in _OUTLIER_ENDS.items():
        records = scene.solution.get(f"outlier_{kind}s", [])
        records = [record for record in records if all(record[end] in scene.places for end in ends)]
        if not records:
            continue
        label = f"outlying {kind} ({len(records):,})"
        ticks = len(records) > _MAX_WHOLE_OUTLIERS and bool(scene.tracks)
        if ticks:
            records = records[:: -(-len(records) // _MAX_TICKS)]
        pairs = [
            sorted((record[end] for end in ends), key=lambda name: name not in scene.tracks)
            for record in records
        ]
        times = [record.get("time") for record in records]
        starts, stops = (
            scene.flat(map(scene.place_at, names, times)) for names in zip(*pairs, strict=True)
        )
        if ticks:
            length = _TICK_SHARE * max(ax.dataLim.size)
            whole = np.linalg.norm(stops - starts, axis=1, keepdims=True)
            stops = starts + (stops - starts) * length / np.maximum(whole, length)
        width = 0.6 if scene.tracks else 1
        ax.plot(*_segments(starts, stops), color=RED, linewidth=width, label=label, zorder=1.8)


def draw_bounds(ax: "Axes", scene: Scene) -> None:
    """The box's sides. One that is absent, or far from everything else, stays out of view."""
    if "bounds" not in scene.solution or not scene.places:
        return
    from matplotlib.patches import Rectangle

    given = np.array([scene.solution.bounds[side][:2] for side in ("lower", "upper")])
    finite = np.isfinite(given)
    if not finite.any():
        return
    seen, extent = ax.dataLim.get_points().copy(), max(ax.dataLim.size) or 1.0
    outside = seen + 100 * extent * np.array([[-1], [1]])
    corners = scene.flat(np.where(finite, given, scene.origin))
    corners = np.where(finite[:, ::-1] if scene.geodetic else finite, corners, outside)
    ax.update_datalim(np.where(np.abs(corners - seen) <= extent, corners, seen))
    low, high = np.clip(corners, *outside)
    style: dict[str, Any] = {"color": DARK, "linestyle": "--", "linewidth": 0.8}
    ax.add_artist(Rectangle(tuple(low), *(high - low), fill=False, **style))
    ax.plot([], [], label="bounds", **style)


def draw_names(ax: "Axes", scene: Scene) -> None:
    """The ids, if they are few, and a count of the sensors that have no place on the map."""
    places = scene.places
    if len(places) <= _MAX_LABELS:
        for name, place in zip(places, scene.flat(places.values()), strict=True):
            ax.annotate(
                name[:24], place, (5, 5), textcoords="offset points", parse_math=False, zorder=6
            )
    if missing := len(scene.solution.sensors.keys() - places.keys()):
        ax.plot([], [], " ", label=f"disconnected, not shown ({missing:,})")


def _dots(ax: "Axes", points: Array, label: str | None, **style: Any) -> None:
    style = {"s": 22, "zorder": 4, "rasterized": len(points) > _MAX_VECTOR_DOTS} | style
    ax.scatter(points[:, 0], points[:, 1], label=label, **style)


def _segments(starts: Array, ends: Array) -> Array:
    """The x and y of separate segments as one line with gaps."""
    return np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1).reshape(-1, 2).T
