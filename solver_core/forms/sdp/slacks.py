"""The nonnegative variables that turn a semidefinite program's inequalities into equalities."""

from dataclasses import replace
from typing import Any

import numpy as np

from solver_core.arrays import Vector, compressed
from solver_core.problems.sdp.matrices import MatrixList

_WIDE = 1e3  # times the typical row: across such a range, noise in a multiplier spoils the gap


class Slacks:
    """Row k becomes ⟨Aₖ, X⟩ ± s = its bound nearer to zero, and a range adds share·s + t = width.

    A range wider than 1 is scaled to that width, so that a huge idle bound makes nothing huge.
    """

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self._lower, self._upper = lower, upper
        self._near = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
        self._inequalities = (lower < upper).nonzero()[0]
        self._signs = np.where(self._near == lower, -1.0, 1.0)
        self.ranges = (np.isfinite(upper - lower) & (lower < upper)).nonzero()[0]
        widths = (upper - lower)[self.ranges]
        self._widths = np.minimum(widths, 1.0)
        self.shares = self._widths / widths
        self.count = self._inequalities.size + self.ranges.size
        self.b = np.concatenate([self._near, self._widths])

    def append_to(self, A: MatrixList) -> MatrixList:
        """The rows of the equality form: the slacks follow X, and the added rows follow A's."""
        if self.count == 0:
            return A
        count, order = self.b.size, A.order + self.count
        first, second = np.split(np.arange(A.order, order), [self._inequalities.size])
        added = np.arange(A.count, count)
        at = np.concatenate(
            [first, first[np.searchsorted(self._inequalities, self.ranges)], second]
        )
        values = np.concatenate([self._signs[self._inequalities], self.shares, np.ones(added.size)])
        slacks = (np.concatenate([self._inequalities, added, added]), at, at, values)
        entries: list[Any] = [
            np.concatenate(pair) for pair in zip(A.entries(), slacks, strict=True)
        ]
        indptr = np.concatenate([A.vectors.indptr, np.full(added.size, A.vectors.nnz)])
        vectors = compressed(A.vectors.data, A.vectors.indices, indptr, (count, order))
        weights = np.append(A.weights, np.zeros(added.size))
        return replace(MatrixList.of(count, order, *entries), vectors=vectors, weights=weights)

    def values(self, activity: Vector) -> Vector:
        """The slacks that fit these row values best."""
        room = np.abs(np.clip(activity, self._lower, self._upper) - self._near)
        return np.append(room[self._inequalities], self._widths - self.shares * room[self.ranges])

    def extend(self, y: Vector) -> Vector:
        """The multipliers of the equality form."""
        return np.append(y, -np.maximum(self._signs * y, 0.0)[self.ranges] / self.shares)

    def restrict(self, y: Vector, slacks: Vector | None) -> Vector:
        """The multipliers of the original rows, without noise that presses on a far, idle bound."""
        y = y[: self._near.size].copy()
        if slacks is not None:
            idle = (_WIDE * self.shares < 1) & (
                slacks[self._inequalities.size :] > self._widths / 2
            )
            rows = self.ranges[idle]
            y[rows] *= self._signs[rows] * y[rows] < 0
        return y
