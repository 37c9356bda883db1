"""The record of the local minima that were found and not taken."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector


class LocalMinima(NamedTuple):
    """Other local minima, an entry for each sensor that lies elsewhere in one."""

    sensor: Indices
    shift: Dense
    gap: Vector
    """How much more that minimum costs."""
    exact: Mask
    """It is a mirror image in nodes that lie on a line or plane, so no noise level can tell."""

    @classmethod
    def none(cls, dim: int) -> "LocalMinima":
        return cls(np.zeros(0, np.int64), np.zeros((0, dim)), np.zeros(0), np.zeros(0, dtype=bool))

    @classmethod
    def one(cls, sensors: Indices, shift: Dense, gap: float) -> "LocalMinima":
        """Record a single minimum that is no exact mirror image."""
        return cls(sensors, shift, np.full(len(sensors), gap), np.zeros(len(sensors), dtype=bool))

    @classmethod
    def joined(cls, parts: Sequence["LocalMinima"]) -> "LocalMinima":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, chosen: Mask) -> "LocalMinima":
        return LocalMinima(
            self.sensor[chosen], self.shift[chosen], self.gap[chosen], self.exact[chosen]
        )
