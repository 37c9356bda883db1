"""The 95% regions: an ellipse for each sensor, and a band of ellipses along each track."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from coneserve._map.scene import FLAG_COLOURS, Scene, tint
from coneserve._records import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RADIUS_95 = math.sqrt(-2 * math.log(0.05))
"""The standard deviations that hold 95% of a Gaussian in the plane."""
_VISIBLE_SHARE = 0.005  # of the map's extent; a smaller ellipse would hide behind its own dot
# Round enlargements, which are easy to read in the legend and to divide by.
_FACTORS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000])
_MAX_ENLARGED = 1000  # more enlarged ellipses than this would hide the colours of the flags
# More than a few ellipses that would cover the map this many times would add up to a solid colour,
# so they get faint outlines only.
_FEW, _MAX_COVER = 10, 2
_BAND_ELLIPSES = 6000  # for all tracks together: they merge into a band, and are quick to draw
_MAX_VECTOR_ELLIPSES = 1000  # a band of more is drawn as pixels, to keep an SVG or PDF small
_OUTLINES = 60  # for all tracks together: few enough that each one's shape can be seen


def draw(ax: "Axes", scene: Scene, magnify: float | None) -> None:
    known = [sensor for sensor in scene.untracked if sensor.covariance is not None]
    covariances = np.nan_to_num([sensor["covariance"][:2, :2] for sensor in known])
    alone = _ellipses(scene.flat(sensor.position for sensor in known), covariances)
    bands = {name: _band(scene, name) for name in scene.tracks}
    long_radii = np.concatenate([alone, *bands.values()])[:, 2]
    if not long_radii.size:
        return
    if magnify is None:
        crowded = len(alone) + len(bands) > _MAX_ENLARGED
        magnify = 1.0 if crowded else _enlargement(long_radii, max(ax.dataLim.size))
    if known:
        covered = (
            np.pi * magnify**2 * (alone[:, 2] @ alone[:, 3]) / (max(ax.dataLim.size) or 1) ** 2
        )
        alphas = ("00", "44") if covered > _MAX_COVER and len(known) > _FEW else ("22", "88")
        faces, edges = ([FLAG_COLOURS[s.flag] + alpha for s in known] for alpha in alphas)
        _add(ax, alone, magnify, facecolors=faces, edgecolors=edges)
    if bands:
        _draw_bands(ax, scene, bands, magnify)
    label = "95% region" + (f", enlarged {magnify:g} times" if magnify != 1 else "")
    blue = FLAG_COLOURS["ok"]
    ax.scatter([], [], s=90, facecolors=blue + "22", edgecolors=blue + "88", label=label)


def _draw_bands(ax: "Axes", scene: Scene, bands: dict[str, Array], magnify: float) -> None:
    """Pale ellipses that merge along each track, and the outlines of a few at even steps."""
    ellipses = np.concatenate(list(bands.values()))
    owners = np.repeat(np.arange(len(bands)), [len(band) for band in bands.values()])
    faces, edges = (
        np.array([tint(scene.colours[name], strength) for name in bands])[owners]
        for strength in (0.17, 0.55)
    )
    as_pixels = len(ellipses) > _MAX_VECTOR_ELLIPSES
    _add(
        ax, ellipses, magnify, facecolors=faces, edgecolors="none", zorder=0.3, rasterized=as_pixels
    )
    few = slice(None, None, -max(math.ceil(len(ellipses) / _OUTLINES), 1))
    _add(ax, ellipses[few], magnify, facecolors="none", edgecolors=edges[few])


def _band(scene: Scene, name: str) -> Array:
    """A track's ellipses. A long track keeps the largest of each run, so no doubt is hidden."""
    track = scene.tracks[name]
    covariances = track.covariance[:, :2, :2]
    variance = np.trace(covariances, axis1=1, axis2=2)
    rows = np.flatnonzero(np.isfinite(variance))
    rows = rows[largest_of_runs(variance[rows], max(_BAND_ELLIPSES // len(scene.tracks), 1))]
    return _ellipses(scene.flat(track.position[rows]), covariances[rows])


def largest_of_runs(values: Array, runs: int) -> NDArray[np.intp]:
    """The index of the largest value in each of at most `runs` equal runs."""
    length = max(math.ceil(len(values) / runs), 1)
    padded = np.pad(values, (0, -len(values) % length), constant_values=-np.inf)
    starts = np.arange(0, len(values), length)
    return np.asarray(starts + padded.reshape(-1, length).argmax(axis=1))


def _ellipses(centres: Array, covariances: Array) -> Array:
    """A row for each: x, y, the long and the short radius, and the long one's angle in degrees."""
    variances, directions = np.linalg.eigh(covariances.reshape(-1, 2, 2))
    radii = _RADIUS_95 * np.sqrt(np.maximum(variances[:, ::-1], 0))
    angles = np.degrees(np.arctan2(directions[:, 1, 1], directions[:, 0, 1]))
    return np.column_stack([centres, radii, angles])


def _add(ax: "Axes", ellipses: Array, magnify: float, **style: Any) -> None:
    from matplotlib.collections import EllipseCollection

    widths, heights = 2 * magnify * ellipses[:, 2:4].T
    placing = {"units": "xy", "offsets": ellipses[:, :2], "offset_transform": ax.transData}
    style |= placing | {"linewidths": 0.6}
    ax.add_collection(EllipseCollection(widths, heights, ellipses[:, 4], **style), autolim=False)


def _enlargement(radii: Array, extent: float) -> float:
    """The least round factor that makes the median ellipse visible.

    It is 1 where no factor is enough, as after an exact fit.
    """
    visible = np.median(radii) * _FACTORS >= _VISIBLE_SHARE * extent
    return float(_FACTORS[visible.argmax()])
