"""A localization as things to draw: points in a plane, seen from above, and their colours."""

import math
from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np

from coneserve._records import Array, Solution

RED = "#d6334c"
FLAG_COLOURS = {
    "ok": "#2166ac",
    "ambiguous": "#e08214",
    "underdetermined": "#8e44ad",
    "inconsistent": RED,
}
_TRACK_COLOURS = ("#2166ac", "#1a7f4b", "#7a5c3e", "#1596ad", "#76801a", "#5f6b7a")
"""None of them is the colour of a doubtful flag."""
# The ellipsoid as the WGS 84 standard defines it; the radius is in metres.
_WGS84_RADIUS, _WGS84_ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3


class Scene:
    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.places: dict[str, Array] = solution.positions | solution.anchors
        """Every anchor's and sensor's position, which for a track is its last."""
        self.tracks = {
            name: track
            for name, track in solution.get("tracks", {}).items()
            if _moves(track.position)
        }
        """The tracks that move. Any other sensor is drawn as one point."""
        self.colours = dict(zip(self.tracks, cycle(_TRACK_COLOURS)))
        self.untracked = [
            sensor
            for name, sensor in solution.sensors.items()
            if sensor.position is not None and name not in self.tracks
        ]
        self.geodetic = solution.coordinates == "wgs84"
        self.origin = next(iter(solution.anchors.values()))[:2] if self.geodetic else np.zeros(2)

    @property
    def axis_labels(self) -> tuple[str, str]:
        if not self.geodetic:
            return "x", "y"
        return f"metres east of {self.origin[1]:.5f}°", f"metres north of {self.origin[0]:.5f}°"

    def flat(self, positions: Iterable[Any]) -> Array:
        """From positions to the plane of the map. Degrees become metres from the first anchor."""
        rows = positions if isinstance(positions, np.ndarray) else np.array(list(positions))
        plane: Array = rows[:, :2] if len(rows) else np.empty((0, 2))
        if not self.geodetic:
            return plane
        latitude = math.radians(self.origin[0])
        squeeze = 1 - _WGS84_ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        radii = np.array([(1 - _WGS84_ECCENTRICITY_SQUARED) / squeeze, math.cos(latitude)])
        metres = np.radians(radii * _WGS84_RADIUS / math.sqrt(squeeze))
        return np.asarray(((plane - self.origin + 180) % 360 - 180) * metres)[:, ::-1]

    def place_at(self, name: str, time: float | None) -> Array:
        """Where a node was at one of its own times."""
        if time is None or name not in self.tracks:
            return self.places[name]
        track = self.tracks[name]
        return np.asarray(track.position[np.searchsorted(track.time[:-1], time)])


def _moves(positions: Array) -> bool:
    known = positions[np.isfinite(positions).all(axis=-1)]
    return bool((known != known[:1]).any())


def tint(colour: str, strength: float) -> str:
    """The colour mixed with white. Unlike a transparent one, it gets no darker by overlapping."""
    parts = (round(255 - strength * (255 - part)) for part in bytes.fromhex(colour[1:]))
    return "#" + bytes(parts).hex()
