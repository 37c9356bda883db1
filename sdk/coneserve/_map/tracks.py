"""The lines of tracks: from above, and as height against time."""

from typing import TYPE_CHECKING

import numpy as np

from coneserve._map.regions import largest_of_runs
from coneserve._map.scene import FLAG_COLOURS, Scene, tint
from coneserve._plots import DARK, add_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEVIATIONS_95 = 1.96  # hold 95% of a Gaussian on a line
_HEIGHT_STEPS = 1200  # the panel's width in pixels, beyond which a band shows no more
_DENSE_ENTRIES = 20_000  # so many entries make a tangle that only a thin line keeps legible


def draw_paths(ax: "Axes", scene: Scene) -> None:
    """Each track as a line from a hollow square at its start to a dot at its end."""
    if not scene.tracks:
        return
    from matplotlib.collections import LineCollection

    paths = [scene.flat(track.position) for track in scene.tracks.values()]
    colours = list(scene.colours.values())
    width = 0.5 if sum(map(len, paths)) > _DENSE_ENTRIES else 1.1
    label = "track" if len(paths) == 1 else f"tracks ({len(paths):,})"
    ax.add_collection(LineCollection(paths, colors=colours, linewidths=width, label=label))
    known = [path[np.isfinite(path[:, 0])] for path in paths]
    size = float(np.clip(2000 / len(paths), 2, 36))
    for label, end, marker, faces in (("start", 0, "s", "white"), ("end", -1, "o", colours)):
        x, y = np.array([path[end] for path in known]).T
        ax.scatter(x, y, size, faces, marker=marker, edgecolors=colours, label=label, zorder=3)


def draw_heights(ax: "Axes", scene: Scene) -> None:
    """Each track's height with its 95% interval, which a view from above cannot show."""
    start = min(track.time[0] for track in scene.tracks.values())
    for name, track in scene.tracks.items():
        time, height, colour = track.time - start, track.position[:, 2], scene.colours[name]
        margin = _DEVIATIONS_95 * np.sqrt(np.maximum(track.covariance[:, 2, 2], 0))
        top, bottom = (
            largest_of_runs(np.nan_to_num(edge, nan=-np.inf), _HEIGHT_STEPS)
            for edge in (height + margin, margin - height)
        )
        low, high = (height - margin)[bottom], (height + margin)[top]
        ax.fill_between(time[top], low, high, color=tint(colour, 0.17), linewidth=0, zorder=0.3)
        ax.plot(time, height, "." if len(time) == 1 else "-", color=colour, linewidth=0.9)
        for flag in FLAG_COLOURS.keys() & set(track.flag) - {"ok"}:
            rows = track.flag == flag
            ax.scatter(time[rows], height[rows], 5, FLAG_COLOURS[flag], zorder=3, rasterized=True)
    if "bounds" in scene.solution:
        ax.set_ylim(ax.get_ylim())
        for limit in (side[2] for side in scene.solution.bounds.values()):
            if np.isfinite(limit):
                ax.axhline(limit, color=DARK, linestyle="--", linewidth=0.8)
    since = f" since {start:.13g}" if start else ""
    ax.set(xlabel=f"seconds{since}", ylabel="height, m" if scene.geodetic else "z")
    add_grid(ax)
