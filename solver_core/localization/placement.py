"""The point that a localization run offers: a fit, and what is known about it."""

from dataclasses import dataclass
from typing import Any

from solver_core.arrays import Dense, Indices, Mask
from solver_core.localization.frame import Frame
from solver_core.localization.network import Model


@dataclass(frozen=True, eq=False)
class Assessment:
    """How far a fit can be trusted, in the network's numbering and unit."""

    flexible: Mask
    ambiguous: Mask
    alternative: Dense
    """NaN, except for sensors that have exactly one other position."""
    covariance: Dense
    offset_variance: float
    noise: float | None
    """The standard deviation of a range of weight 1; None if nothing tells it."""
    outliers: Indices


@dataclass(frozen=True, eq=False)
class Placement:
    frame: Frame
    x: Dense
    model: Model
    start: str | None
    relaxation: dict[str, Any] | None = None
    assessment: Assessment | None = None
    """None until the search has run to its end."""
