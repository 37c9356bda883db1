"""Measurements of all kinds in one table, and the calibration that they depend on.

Each kind is a shift plus a factor times a function of the distances d from a sensor:

    kind         shift                          factor     function
    RANGE        offset + the anchor's offset   scale      d
    DIFFERENCE   one anchor's offset less       scale      d to the anchor − d to the reference
                 the other's
    SIGNAL       power + the anchor's gain      exponent   −10 log₁₀ d

A calibration is one vector: the slots below, each anchor's offset, then each anchor's gain.
"""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Short, Vector

RANGE, DIFFERENCE, SIGNAL = KINDS = range(3)
ZERO, OFFSET, SCALE, POWER, EXPONENT, FIRST_ANCHOR = range(6)
"""`ZERO` always holds 0. It is the slot of an end that is no anchor."""


class Measurements(NamedTuple):
    """Measurements as the kernels take them, in the network's unit, sorted by their first end."""

    kind: Short
    ends: Short
    """The sensor, the other end, and the reference of a difference: three rows of a layout."""
    slots: Short
    """The calibration slots of the two ends, or of a difference's anchor and reference."""
    value: Vector
    weight: Vector
    scale: Vector
    """The residual at which a robust loss begins to discount the measurement."""
    loss: int
    unit: float
    """The network's unit in metres, since the power is that at 1 m."""

    def select(self, chosen: Mask | Indices) -> "Measurements":
        kind, ends, slots = self.kind[chosen], self.ends[chosen], self.slots[chosen]
        value, weight, scale = self.value[chosen], self.weight[chosen], self.scale[chosen]
        return Measurements(kind, ends, slots, value, weight, scale, self.loss, self.unit)


class Linearisation(NamedTuple):
    """Each measurement's residual, fitted less measured, with its derivatives."""

    residual: Vector
    gradient: Dense
    """By the position of the first end. By that of the second it is the opposite."""
    curvature: Vector
    """The second derivative across the line of sight."""
    by_shift: Vector
    by_factor: Vector
    length: Vector
    """The distance between the first two ends."""
    cost: Vector
    weight: Vector
    """Its weight, times the discount that the loss gives it."""


def no_calibration(anchors: int) -> Vector:
    calibration = np.zeros(FIRST_ANCHOR + 2 * anchors)
    calibration[SCALE] = 1.0
    return calibration


def anchor_slots(kind: int, anchors: int) -> Indices:
    """Return the slots of the anchors' offsets, or for signals those of their gains."""
    first = FIRST_ANCHOR + anchors * (kind == SIGNAL)
    return np.arange(first, first + anchors)
