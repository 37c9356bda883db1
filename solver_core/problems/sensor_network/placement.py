"""The point that a localization run offers: a fit, and what is known about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from solver_core.arrays import Dense, Indices, Vector
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.model import Estimate, Model

ASSUMED_NOISE = 0.01
"""The noise, relative to the median range, when neither sigmas nor redundant ranges tell it.

It is a convention, which a warning states: 10 cm in 10 m, as with ultra-wideband radios.
"""
ASSUMED_SHADOWING = 4.0
"""The same for signal strength, in dB. It is typical of shadowing indoors."""
FLAGS = ("ok", "ambiguous", "inconsistent", "underdetermined", "disconnected")
OK, AMBIGUOUS, INCONSISTENT, UNDERDETERMINED, DISCONNECTED = range(5)


@dataclass(frozen=True, eq=False)
class Assessment:
    """How far each point of a fit can be trusted, in the model's numbering and unit."""

    flag: Indices
    alternative: Dense
    """It is NaN, except for points that have exactly one other position."""
    covariance: Dense
    calibration_variance: Vector
    """For each free slot of the calibration."""
    noise: tuple[float | None, ...]
    """For each kind, the standard deviation of a typical reading; None if nothing tells it."""
    outliers: Indices


@dataclass(frozen=True, eq=False)
class Placement:
    """An estimate of a model's unknowns, with the name of the start that led to it."""

    frame: Frame
    model: Model
    estimate: Estimate
    start: str | None
    relaxation: dict[str, Any] | None = None
    assessment: Assessment | None = None
    """It is None until the search has run to its end."""
    earlier: Mapping[str, Any] | None = None
    """The solution that this one continues."""
