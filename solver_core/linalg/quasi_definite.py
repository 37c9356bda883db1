"""Symmetric quasi-definite systems, such as KKT systems, some of whose entries keep changing.

A small regularisation makes the matrix safe to factor in any order. That factor then only
preconditions GMRES on the matrix itself. Importing this module loads Numba.
"""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Indices, Short, Vector, compressed
from solver_core.backends.cpu.jit import dense_kernel, kernel
from solver_core.backends.cpu.matrix import Matrix
from solver_core.linalg.cholesky import analyse
from solver_core.linalg.orderings import ORDERINGS
from solver_core.linalg.panels import Panels

_ROUNDING = 1e-15  # of a diagonal entry: a pivot that has shrunk so far has no digit left
_SECONDS_AN_ENTRY = 2e-6  # of nested dissection
_DISSECTION = 8000  # multiplications for an entry, from which 15 factorisations repay that time
_GAIN, _PATIENCE = 0.7, 2  # two steps that each leave this much of the error have met its floor


class QuasiDefinite:
    """Entries are listed once for both triangles, and repeats add up.

    The first of them have the `constant` values. `signs` are those of the diagonal.
    """

    def __init__(self, signs: Vector, row: Indices, col: Indices, constant: Vector) -> None:
        size, self._signs = signs.size, signs
        row, col = (np.concatenate([v, np.arange(size)], dtype=np.int32) for v in (row, col))
        indptr, indices, slots = _symmetric_pattern(size, row, col)
        self._constant = np.zeros(indices.size)
        _add_entries(self._constant, slots[: constant.size], constant)
        self._changing = slots[constant.size : row.size - size].copy()
        self._diagonal = slots[row.size - size :, 0].astype(np.intp)
        self._sparse = compressed(self._constant.copy(), indices, indptr, (size, size))
        self._matrix = Matrix.of(self._sparse)
        self.analysis = analyse(self._sparse, ORDERINGS[:1])
        worthwhile = len(ORDERINGS) > 1 and self.analysis.flops > _DISSECTION * indices.size
        self.dissection_seconds = _SECONDS_AN_ENTRY * indices.size * worthwhile
        """About what `dissect` would take."""

    def dissect(self) -> None:
        """Look for a better order by nested dissection, if the factor is dear enough for that."""
        if self.dissection_seconds:
            self.analysis = analyse(self._sparse, ORDERINGS[1:], self.analysis)
            self.dissection_seconds = 0.0

    def factor(self, changing: Vector, shifts: Vector, checkpoint: Callable[[], None]) -> None:
        """Factor with the diagonal moved away from zero by `shifts`."""
        data = self._sparse.data
        data[:] = self._constant
        _add_entries(data, self._changing, changing)
        diagonal = data[self._diagonal]
        data[self._diagonal] = diagonal + self._signs * shifts
        factor = self.analysis.factor(self._sparse, checkpoint, _ROUNDING, self._signs)
        data[self._diagonal], self._panels = diagonal, factor.panels

    def solve(self, b: Vector, weights: Vector, most_steps: int) -> Vector:
        """Refines x until `weights` times its residual has a norm under 1, if that is possible."""
        return _gmres(self._matrix, self._panels, b, weights, most_steps)


@kernel
def _symmetric_pattern(size: int, row: Short, col: Short) -> tuple[Short, Short, Short]:
    """`indptr` and `indices` of both triangles, and the two places of each entry in them."""
    ends = np.zeros(size + 1, np.int32)
    for entry in range(row.size):
        ends[row[entry] + 1] += 1
        ends[col[entry] + 1] += 1
    for line in range(size):
        ends[line + 1] += ends[line]
    listed = np.empty(2 * row.size, np.int32)  # twice the entry, and one more for its mirror image
    for entry in range(row.size):
        for side, line in ((0, row[entry]), (1, col[entry])):
            listed[ends[line]] = 2 * entry + side
            ends[line] += 1
    indptr, slots = np.zeros(size + 1, np.int32), np.empty((row.size, 2), np.int32)
    latest, first, count = np.zeros(size, np.int32), 0, 0
    for line in range(size):
        for place in range(first, ends[line]):
            entry, side = listed[place] >> 1, listed[place] & 1
            other = row[entry] if side else col[entry]
            if latest[other] <= indptr[line]:  # the list turns into `indices` as it is read
                listed[count], count = other, count + 1
                latest[other] = count
            slots[entry, side] = latest[other] - 1
        first, indptr[line + 1] = ends[line], count
    return indptr, listed[:count], slots


@kernel
def _add_entries(data: Vector, slots: Short, values: Vector) -> None:
    for entry in range(values.size):
        one, other = np.uint32(slots[entry, 0]), np.uint32(slots[entry, 1])
        data[one] = data[other] = data[one] + values[entry]


@dense_kernel
def _dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for place in range(left.size):
        total += left[place] * right[place]
    return total


@kernel
def _add(target: Vector, multiple: float, source: Vector) -> None:
    for place in range(target.size):
        target[place] += multiple * source[place]


@kernel
def _gmres(matrix: Matrix, inverse: Panels, b: Vector, weights: Vector, most_steps: int) -> Vector:
    """In the form of generalised conjugate residuals, which has the iterate at every step."""
    x = inverse @ b
    residual, plain = matrix @ x, np.empty(b.size)
    for place in range(b.size):
        residual[place] = weights[place] * (b[place] - residual[place])
    error, idle, steps = np.sqrt(_dot(residual, residual)), 0, 1
    directions, images = [x][:0], [x][:0]
    while error > 1 and idle < _PATIENCE and steps <= most_steps:
        for place in range(b.size):
            plain[place] = residual[place] / weights[place]
        direction, steps = inverse @ plain, steps + 1
        image = matrix @ direction
        for place in range(b.size):
            image[place] *= weights[place]
        for earlier in range(len(images)):
            overlap = _dot(image, images[earlier]) / _dot(images[earlier], images[earlier])
            _add(image, -overlap, images[earlier])
            _add(direction, -overlap, directions[earlier])
        length = _dot(residual, image) / _dot(image, image)
        if not np.isfinite(length):
            break
        _add(x, length, direction)
        _add(residual, -length, image)
        directions.append(direction)
        images.append(image)
        before, error = error, np.sqrt(_dot(residual, residual))
        idle = 0 if error < _GAIN * before else idle + 1
    return x
