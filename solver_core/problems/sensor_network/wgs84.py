"""Latitude, longitude and height, to and from metres east, north and up of an origin.

Every point comes with its own origin. In two dimensions points lie on the ellipsoid, and are drawn
straight onto the origin's tangent plane.

pymap3d is imported on first use, since every process imports this module and few need it.
"""

import numpy as np

from solver_core.arrays import Dense, Vector

_EARTH_RADIUS = 6_371_008.8  # the mean radius of the ellipsoid, in metres
_ROUNDING = 1e-10  # metres, which is less than a latitude can tell


def to_local(points: Dense, origins: Dense) -> Dense:
    import pymap3d

    local = pymap3d.geodetic2enu(*_columns(points), *_columns(origins))
    return np.column_stack(local[: points.shape[1]])


def from_local(local: Dense, origins: Dense) -> Dense:
    import pymap3d

    east, north, up = _columns(local)
    if local.shape[1] == 3:
        return np.column_stack(pymap3d.enu2geodetic(east, north, up, *_columns(origins)))
    slope = np.hypot(east, north) / _EARTH_RADIUS
    up = -_EARTH_RADIUS * slope**2 / 2
    for _ in range(4):  # lower each point from the plane until it meets the ellipsoid
        latitude, longitude, height = pymap3d.enu2geodetic(east, north, up, *_columns(origins))
        if not (np.abs(height) * slope > _ROUNDING).any():
            break
        up = up - height
    return np.column_stack([latitude, longitude])


def surface_distances(first: Dense, second: Dense) -> Vector:
    """Measure along the ellipsoid, as the arc over the chord: within a millimetre up to 50 km."""
    import pymap3d

    chord = np.linalg.norm(
        np.subtract(*(pymap3d.geodetic2ecef(*_columns(end)) for end in (first, second))), axis=0
    )
    arcs: Vector = 2 * _EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * _EARTH_RADIUS), 1.0))
    return arcs


def metres_per_unit(points: Dense) -> Dense:
    """Return about how far a point moves for each unit of its latitude, longitude and height."""
    degree = np.radians(_EARTH_RADIUS)
    rates = np.column_stack(
        np.broadcast_arrays(degree, degree * np.cos(np.radians(points[:, 0])), 1.0)
    )
    return rates[:, : points.shape[1]]


def _columns(points: Dense) -> tuple[Vector, Vector, Vector]:
    third = points[:, 2] if points.shape[1] == 3 else np.zeros(len(points))
    return points[:, 0], points[:, 1], third
