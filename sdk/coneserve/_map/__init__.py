"""The picture of a localization. Matplotlib is imported on first use."""

from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from coneserve._errors import InputError
from coneserve._map import marks, regions, tracks
from coneserve._map.scene import Scene
from coneserve._plots import finished, new_figure
from coneserve._records import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_map(
    solution: Solution,
    path: str | PathLike[str] | None = None,
    *,
    ax: "Axes | None" = None,
    magnify: float | None = None,
) -> "Axes":
    """Draw a localization from above: anchors, sensors by flag, tracks, 95% regions and outliers.

    Regions too small to see are enlarged, by a factor that the legend states; `magnify` sets it.
    Unless `ax` is given, tracks in three dimensions get a second panel, of height against time.
    With `path`, the figure is saved in the format that the suffix names.
    """
    if "sensors" not in solution:
        raise InputError("this solution has no sensors; plot_map draws a sensor network")
    scene = Scene(solution)
    if ax is None and scene.tracks and solution.dim == 3:
        above, below = np.ravel(new_figure((8, 8), path).subplots(2, height_ratios=[3, 1]))
        tracks.draw_heights(below, scene)
        ax = above
    ax = ax or new_figure((8, 6), path).add_subplot()
    ax.set(xlabel=scene.axis_labels[0], ylabel=scene.axis_labels[1])
    tracks.draw_paths(ax, scene)
    marks.draw_nodes(ax, scene)
    marks.draw_outliers(ax, scene)
    regions.draw(ax, scene, magnify)
    marks.draw_bounds(ax, scene)
    marks.draw_names(ax, scene)
    ax.set_aspect("equal", adjustable="datalim")
    return finished(ax, ax.get_legend_handles_labels()[0], path)
