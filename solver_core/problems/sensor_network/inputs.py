"""From the positions and settings of a request to arrays. Each refusal names its entry."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from solver_core.arrays import NO_BOUND, Dense, first
from solver_core.errors import ProblemError

CALIBRATIONS = ("offset", "scale", "anchor_offsets")
LARGEST = 1e30
"""The limit on a coordinate, a range, a sigma and its reciprocal, so that no square overflows."""


def require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise ProblemError(f"{name} is {value!r:.40}; expected {' or '.join(map(str, choices))}")


def by_id(name: str, values: Mapping[Any, Any] | None) -> dict[str, Any]:
    """Key the entries by string id. Outside `anchors`, None stands for no entry."""
    if values is not None and not isinstance(values, Mapping):
        raise ProblemError(f"{name} is a {type(values).__name__}; expected a mapping from ids")
    entries = (values or {}).items()
    return {str(key): value for key, value in entries if value is not None or name == "anchors"}


def listing(shown: list[str], total: int) -> str:
    return ", ".join(shown) + (f" and {total - len(shown)} more" if total > len(shown) else "")


def point_rows(name: str, values: Mapping[str, Any], dim: int, geodetic: bool) -> Dense:
    limits = (90.0, 360.0, LARGEST) if geodetic else (LARGEST,) * 3
    points = []
    for key, value in values.items():
        try:
            point = [float(number) for number in value]
        except (TypeError, ValueError, OverflowError):
            point = [math.nan] * dim
        if len(point) != dim:
            raise ProblemError(f"{name}[{key!r:.40}] has {len(point)} coordinates; expected {dim}")
        points.append(point)
    array = np.array(points, dtype=np.float64).reshape(-1, dim)
    if (index := first(np.sum(np.abs(array) <= limits[:dim], axis=1) < dim)) is not None:
        expected = "latitude within ±90, then longitude" if geodetic else "finite numbers"
        raise ProblemError(
            f"{name}[{list(values)[index]!r:.40}] is {points[index]}; expected {expected}"
        )
    return array


def per_sensor(
    name: str,
    values: Mapping[str, Any],
    node: Mapping[str, int],
    shape: tuple[int, ...],
    geodetic: bool,
    notes: list[str],
) -> Dense:
    """Return a row for each sensor, NaN where `values` has none. Other ids are named in `notes`."""
    count, width = shape
    numbers = np.array([node.get(key, count) for key in values], dtype=np.intp)
    known = numbers < count
    rows = np.full(shape, np.nan)
    rows[numbers[known]] = point_rows(name, values, width, geodetic)[known]
    if others := [f"{key!r:.40}" for key in values if node.get(key, count) >= count]:
        notes.append(f"Ignored in {name}, as not sensors: {listing(others[:5], len(others))}.")
    return rows


def box(bounds: Mapping[str, Any] | None, dim: int) -> Dense | None:
    """Return the lower corner above the upper one, with infinities where there is no bound."""
    if bounds is None:
        return None
    _require_keys("bounds", bounds, ("lower", "upper"))
    corners = np.empty((2, dim))
    for corner, name, none in zip(corners, ("lower", "upper"), (-np.inf, np.inf), strict=True):
        given = [None] * dim if bounds.get(name) is None else bounds[name]
        try:
            values = np.array([none if value is None else float(value) for value in given])
        except (TypeError, ValueError, OverflowError):
            raise ProblemError(f"bounds.{name} is {given!r:.40}; expected {dim} numbers") from None
        if len(values) != dim:
            raise ProblemError(f"bounds.{name} has {len(values)} coordinates; expected {dim}")
        if (axis := first(~(values * np.sign(none) > -NO_BOUND))) is not None:
            raise ProblemError(f"bounds.{name}[{axis}] is {values[axis]:g}; expected a number")
        corner[:] = np.where(np.abs(values) < NO_BOUND, values, none)
    if (axis := first(corners[0] > corners[1])) is not None:
        raise ProblemError(
            f"bounds.lower[{axis}] is {corners[0, axis]:g}; expected at most "
            f"bounds.upper[{axis}], which is {corners[1, axis]:g}"
        )
    return corners


def calibration_terms(calibrate: Iterable[str] | str | None) -> tuple[str, ...] | None:
    """Return the terms that are asked for, or `("auto",)`."""
    if calibrate is None:
        return None
    if isinstance(calibrate, str) or not isinstance(calibrate, Iterable):
        if calibrate != "auto":
            raise ProblemError(
                f"calibrate is {calibrate!r:.40}; expected auto or a list out of "
                + ", ".join(CALIBRATIONS)
            )
        return ("auto",)
    terms = list(calibrate)
    for index, term in enumerate(terms):
        require_choice(f"calibrate[{index}]", term, CALIBRATIONS)
    return tuple(term for term in CALIBRATIONS if term in terms)


def motion_model(motion: Mapping[str, Any] | str) -> float | str:
    """Return `auto`, `static` or the standard deviation of the acceleration."""
    if not isinstance(motion, Mapping):
        if motion not in ("auto", "static"):
            raise ProblemError(
                f"motion is {motion!r:.40}; expected auto, static "
                "or an object with acceleration_std"
            )
        return motion
    _require_keys("motion", motion, ("acceleration_std",))
    return _number("motion.acceleration_std", motion.get("acceleration_std"), 0.0, LARGEST)


def path_loss_constants(path_loss: Mapping[str, Any] | None) -> tuple[float | None, float | None]:
    """Return the power at 1 m and the exponent, each None where it is to be fitted."""
    if path_loss is None:
        return None, None
    _require_keys("path_loss", path_loss, ("power_at_1m", "exponent"))
    power, exponent = path_loss.get("power_at_1m"), path_loss.get("exponent")
    return (
        None if power is None else _number("path_loss.power_at_1m", power, -1000.0, 1000.0),
        None if exponent is None else _number("path_loss.exponent", exponent, 0.1, 100.0),
    )


def _require_keys(name: str, given: Any, keys: tuple[str, ...]) -> None:
    expected = f"expected {' and '.join(keys)}"
    if not isinstance(given, Mapping):
        raise ProblemError(f"{name} is a {type(given).__name__}; {expected}")
    if unknown := [key for key in given if key not in keys]:
        raise ProblemError(f"{name} has a field {unknown[0]!r:.40}; {expected}")


def _number(name: str, value: Any, least: float, most: float) -> float:
    if not (isinstance(value, int | float | np.number) and least <= value <= most):
        raise ProblemError(f"{name} is {value!r:.40}; expected a number from {least:g} to {most:g}")
    return float(value)
