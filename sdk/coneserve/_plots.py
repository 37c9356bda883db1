"""The picture of a solve, and what all pictures share. Matplotlib is imported on first use."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DARK, _GRID_COLOUR = "#1c2530", "#e3e7ec"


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
    ax = ax or new_figure((8, 4.5), path).add_subplot()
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
        lines += right.plot(along, potential, "--", color=DARK, label="potential")
        right.set_ylabel("potential")
    return finished(ax, lines, path)


def new_figure(size: tuple[float, float], path: object) -> "Figure":
    """A figure that is only saved stays out of pyplot, and so needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need Matplotlib: install coneserve-client[plots]") from None
    if path is not None:
        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def add_grid(ax: "Axes") -> None:
    ax.grid(color=_GRID_COLOUR, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def finished(ax: "Axes", handles: list[Any], path: str | PathLike[str] | None) -> "Axes":
    add_grid(ax)
    if handles:
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "columnspacing": 1}
        ax.legend(handles=handles, ncols=3 if len(handles) <= 9 else 4, frameon=False, **place)
    if path is not None:
        figure: Any = ax.figure
        figure.savefig(path, dpi=150)
    return ax
