"""Cholesky factorisation of a band matrix, and the entries of its inverse within the band.

Entry (i, k) of a band is entry (i, i − k) of the matrix. Time and memory are linear in the rows,
and unlike the sparse factorisation this needs no analysis, which dominates for a few rows.
"""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.backends.cpu.jit import kernel

_PIVOT_FLOOR = 1e-15
"""A pivot is kept above this share of its diagonal entry, below which it is mere rounding."""


@dataclass(frozen=True, eq=False)
class BandCholesky:
    band: Dense
    """The band of L, with the reciprocals of its diagonal in the first column."""

    @classmethod
    def of(cls, band: Dense) -> "BandCholesky":
        """Factor a positive semidefinite matrix in place."""
        _factor(band)
        return cls(band)

    def solve(self, b: Vector) -> Vector:
        _substitute(self.band, x := b.copy())
        return x

    def log_pivots(self) -> Vector:
        """They add up to the logarithm of the determinant."""
        return np.asarray(-2 * np.log(self.band[:, 0]))

    def inverse_band(self) -> Dense:
        _invert(self.band, inverse := np.zeros_like(self.band))
        return inverse


@kernel
def _factor(band: Dense) -> None:
    size, width = band.shape
    for i in range(size):
        reach = i if i < width else width - 1
        pivot = floor = band[i, 0]
        for k in range(reach, 0, -1):
            entry = band[i, k]
            for earlier in range(k + 1, reach + 1):
                entry -= band[i, earlier] * band[i - k, earlier - k]
            band[i, k] = entry = entry * band[i - k, 0]
            pivot -= entry * entry
        floor = _PIVOT_FLOOR * floor + 1e-300
        band[i, 0] = 1 / np.sqrt(pivot if pivot > floor else floor)


@kernel
def _substitute(L: Dense, x: Vector) -> None:
    size, width = L.shape
    for i in range(size):
        entry = x[i]
        for k in range(1, i + 1 if i < width else width):
            entry -= L[i, k] * x[i - k]
        x[i] = entry * L[i, 0]
    for i in range(size - 1, -1, -1):
        x[i] = entry = x[i] * L[i, 0]
        for k in range(1, i + 1 if i < width else width):
            x[i - k] -= L[i, k] * entry


@kernel
def _invert(L: Dense, Z: Dense) -> None:
    """Takahashi's recurrence, as in `selected_inverse`, a column at a time from the last."""
    size, width = L.shape
    for j in range(size - 1, -1, -1):
        reach = width if j + width <= size else size - j
        for a in range(reach - 1, -1, -1):
            entry = L[j, 0] if a == 0 else 0.0
            for b in range(1, reach):
                entry -= L[j + b, b] * (Z[j + a, a - b] if a > b else Z[j + b, b - a])
            Z[j + a, a] = entry * L[j, 0]
