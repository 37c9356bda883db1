"""The warnings that tell a user that the data, not the solver, needs a look."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from solver_core.arrays import Vector
from solver_core.problems.sensor_network import wgs84
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.measurements import RANGE
from solver_core.problems.sensor_network.placement import (
    ASSUMED_NOISE,
    ASSUMED_SHADOWING,
    UNDERDETERMINED,
    Assessment,
)
from solver_core.problems.sensor_network.scaled import median

if TYPE_CHECKING:
    from solver_core.problems.sensor_network.problem import SensorNetwork

UNASSESSED = (
    "The solve stopped before the positions were assessed, so they have no std and are all "
    "flagged ambiguous."
)


def about_anchors(problem: "SensorNetwork") -> Iterator[str]:
    if problem.coordinates == "cartesian" and _look_like_degrees(problem):
        yield (
            "The anchors look like degrees of latitude and longitude, and the ranges like metres. "
            'If so, set coordinates to "wgs84" and give latitude first.'
        )
    between_anchors = (np.minimum(*problem.ends.T) >= len(problem.sensor_ids)).nonzero()[0]
    if not len(between_anchors):
        return
    first, second = problem.anchors[problem.ends[between_anchors].T - len(problem.sensor_ids)]
    if problem.coordinates == "wgs84":
        first, second = wgs84.to_local(first, second), np.zeros_like(second)
    true, measured = np.linalg.norm(first - second, axis=1), problem.distance[between_anchors]
    if np.median(np.abs(measured - true)) > 0.3 * np.median(true):
        yield "The ranges between anchors disagree with the anchors' positions. Check the units."


def about_fit(frame: Frame, found: Assessment, misfit: Vector) -> Iterator[str]:
    problem, ranged, noise = frame.problem, frame.rows.kind == RANGE, found.noise[RANGE]
    if problem.loss == "robust":
        ranged[found.outliers] = False
    missed, distance = misfit[ranged], frame.rows.value[ranged]
    relative = float(np.sqrt(missed @ missed / max(distance @ distance, 1e-12)))
    if relative > (0.4 if problem.loss == "log" else 0.15):
        yield (
            f"The ranges cannot all be met: the best fit found misses them by {relative:.0%} of "
            "their length. Check the units, the ids and the anchors, or try the robust or log loss."
        )
    elif frame.stated_noise and noise and noise > 2 * frame.stated_noise:
        yield (
            f"The residuals are {noise / frame.stated_noise:.3g} times the stated sigma, so "
            "std follows the residuals."
        )
    if len(found.outliers) and problem.loss == "squared":
        yield 'The outliers pull on this fit. Set loss to "robust" to discount them.'
    kinds = np.bincount(frame.rows.kind).tolist()
    unknown = any(rows and level is None for rows, level in zip(kinds, found.noise, strict=False))
    if unknown and not (found.flag == UNDERDETERMINED).all():
        yield (
            f"No range is spare, so the noise is unknown, and std assumes {ASSUMED_NOISE:.0%} of "
            "the median range. Give each range a sigma."
            if (frame.rows.kind == RANGE).all()
            else "No measurement is spare, so the noise is unknown, and std assumes "
            f"{ASSUMED_NOISE:.0%} of a typical distance, or {ASSUMED_SHADOWING:g} dB for signals."
        )
    if np.inf in found.calibration_variance.tolist():
        yield "There are too few ranges to tell the offset from the positions."


def _look_like_degrees(problem: "SensorNetwork") -> bool:
    """Tell if the anchors could be degrees, and lie far closer than the ranges are long."""
    horizontal = problem.anchors[:, :2]
    if len(horizontal) < 2 or not len(problem.distance):
        return False
    if median(problem.distance) <= 100 * abs(horizontal[0, 0] - horizontal[1, 0]):  # as most are
        return False
    largest, extent = np.abs(horizontal).max(axis=0), np.ptp(horizontal, axis=0).max()
    plausible = largest.max() <= 180 and largest.min() <= 90 and 0 < extent < largest.max()
    return bool(plausible and np.median(problem.distance) > 100 * extent)
