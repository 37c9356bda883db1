"""The point that a localization run offers: a fit, and what is known about it."""

from dataclasses import dataclass
from typing import Any

from solver_core.arrays import Dense, Indices, Mask
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import ErrorModel

ASSUMED_NOISE = 0.01
"""The noise, relative to the median range, when neither sigmas nor redundant ranges tell it.

It is a convention, which a warning states: 10 cm in 10 m, as with ultra-wideband radios.
"""


@dataclass(frozen=True, eq=False)
class Assessment:
    """How far a fit can be trusted, in the network's numbering and unit."""

    underdetermined: Mask
    ambiguous: Mask
    alternative: Dense
    """It is NaN, except for sensors that have exactly one other position."""
    covariance: Dense
    offset_variance: float
    noise: float | None
    """The standard deviation of a range of weight 1; None if nothing tells it."""
    outliers: Indices


@dataclass(frozen=True, eq=False)
class Placement:
    """A layout `x` of the frame's network, with its error model and the name of its start."""

    frame: Frame
    x: Dense
    model: ErrorModel
    start: str | None
    relaxation: dict[str, Any] | None = None
    assessment: Assessment | None = None
    """It is None until the search has run to its end."""
