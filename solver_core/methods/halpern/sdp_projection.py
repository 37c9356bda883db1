"""Projection on the cone of a layout, from no more of each spectrum than it needs."""

import numpy as np
import scipy.linalg

from solver_core.arrays import Dense, Vector
from solver_core.method import Context
from solver_core.problems.sdp.layout import Layout

_ONE_BY_ONE = 40
"""From this size, pieces are decomposed one at a time; below it, a stack is one batched call."""

_FEW = 0.12
"""With at most this share of the eigenvalues on one side, finding only those is cheaper."""


class Projection:
    """Remembers how many eigenvalues of each large piece were positive the last time."""

    def __init__(self, layout: Layout, context: Context) -> None:
        self._layout, self._xp, self._checkpoint = layout, context.backend.xp, context.checkpoint
        self._has_partial_solver = context.backend.name == "cpu"
        self._positive: dict[tuple[int, int], int] = {}

    def __call__(self, z: Vector) -> Vector:
        x: Vector = self._xp.empty_like(z)
        for stack in self._layout.stacks:
            pieces, projected = stack.view(z), stack.view(x)
            if stack.size == 1:
                projected[...] = np.maximum(pieces, 0.0)
            elif stack.size < _ONE_BY_ONE:
                spectrum, vectors = self._xp.linalg.eigh(pieces)
                kept = vectors * np.maximum(spectrum, 0.0)[:, None, :]
                projected[...] = kept @ vectors.transpose(0, 2, 1)
            else:
                for number in range(stack.count):
                    self._checkpoint()
                    projected[number] = self._large(pieces[number], (stack.size, number))
        return x

    def _large(self, matrix: Dense, key: tuple[int, int]) -> Dense:
        size = matrix.shape[0]
        positive = self._positive.get(key, size // 2)
        side = 1.0 if 2 * positive <= size else -1.0
        if self._has_partial_solver and min(positive, size - positive) <= _FEW * size:
            spectrum, vectors = scipy.linalg.eigh(
                side * matrix, subset_by_value=(0.0, np.inf), overwrite_a=True, check_finite=False
            )
        else:
            spectrum, vectors = self._xp.linalg.eigh(side * matrix)
        skipped = int((spectrum <= 0).sum())
        factor = vectors[:, skipped:] * np.sqrt(spectrum[skipped:])
        self._positive[key] = factor.shape[1] if side > 0 else size - factor.shape[1]
        part: Dense = factor @ factor.T
        return part if side > 0 else matrix + part
