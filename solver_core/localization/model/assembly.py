"""The compiled sums over measurements that make up the information matrix.

The matrix is held as a dim × dim block for each entry of a CSR pattern over the states. A band
needs no pattern: its block (i, i − k) is number i·depth + k, if a point depends on `depth` states.
"""

import numpy as np
from numba.extending import register_jitable

from solver_core.arrays import Dense, Indices, Mask, Short, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.problems.sensor_network.measurements import (
    FIRST_ANCHOR,
    Linearisation,
    Measurements,
)
from solver_core.problems.sensor_network.model import Estimate, Model
from solver_core.problems.sensor_network.residuals import common_slots

Pattern = tuple[Short, Short]
_BAND: Pattern = np.zeros(0, np.int32), np.zeros(0, np.int32)


def band_width(model: Model) -> int:
    return int(model.motion.basis.shape[1]) * model.dim


def blocks(
    model: Model, terms: Linearisation, damping: Vector | float, pattern: Pattern = _BAND
) -> Dense:
    """Sum the measurements' information."""
    motion, dim = model.motion, model.dim
    out = np.zeros((len(pattern[1]) or len(motion.knot) * motion.basis.shape[1], dim, dim))
    by_row = damping + np.zeros(len(terms.weight))
    _add_rows(
        model.rows.ends,
        terms.gradient,
        terms.weight,
        by_row,
        motion.first,
        motion.basis,
        pattern,
        out,
    )
    return out


def finish(
    blocks: Dense, model: Model, held: Mask, regularisation: Dense | float, pattern: Pattern = _BAND
) -> None:
    """Add the motion prior and the regularisation, and cut the `held` entries off, in place."""
    motion, shape = model.motion, model.lower.shape
    roughness = motion.roughness_band if motion.any else np.zeros((shape[0], 1))
    precision = model.state_prior.precision if model.state_prior else np.zeros(shape[0])
    prior = roughness, model.smoothness[motion.owner], precision
    _finish(*prior, held.reshape(shape), regularisation + np.zeros(shape), pattern, blocks)


def band(blocks: Dense, model: Model) -> Dense:
    """Rearrange the blocks of a band as `linalg.banded` takes them."""
    out = np.zeros((model.lower.size, band_width(model)))
    _unblock(blocks, out)
    return out


def point_blocks(inverse: Dense, model: Model) -> Dense:
    """Return each point's covariance, from the band of the states' covariance."""
    out = np.zeros((len(model.motion.sensor), model.dim, model.dim))
    _point_blocks(inverse, model.motion.first, model.motion.basis, out)
    return out


def calibration_border(
    model: Model, estimate: Estimate, terms: Linearisation
) -> tuple[Dense, Dense]:
    """Return the information between the free slots and the states, and among the free slots."""
    free, motion = model.prior.free, model.motion
    border, own = np.zeros((len(free), *model.lower.shape)), np.zeros((len(free), len(free)))
    if len(free):
        column = np.full(max(free.max(), model.rows.slots.max(), FIRST_ANCHOR) + 1, -1)
        column[free] = np.arange(len(free))
        _add_border(model.rows, terms, column, motion.first, motion.basis, border, own)
        if motion.any and (place := column[model.gain[0]]) >= 0:
            costs, pull = model.motion_prior(estimate.states)
            border[place] += pull / model.gain[1]
            own[place, place] += 2 * costs.sum() / model.gain[1] ** 2
    return border.reshape(len(free), model.lower.size), own


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _place(pattern: Pattern, depth: int, row: int, column: int) -> int:
    """Return the number of a block, or −1 if it is not stored."""
    indptr, indices = pattern
    if not indptr.size:
        return row * depth + row - column if 0 <= row - column < depth else -1
    low, high = np.int64(indptr[row]), np.int64(indptr[row + 1]) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if indices[middle] < column else (low, middle)
    return int(low) if indices[low] == column else -1


@kernel
def _add_rows(
    ends: Short,
    gradient: Dense,
    weight: Vector,
    damping: Vector,
    first: Indices,
    basis: Dense,
    pattern: Pattern,
    blocks: Dense,
) -> None:
    (points, depth), dim = basis.shape, gradient.shape[1]
    for k in range(weight.size):
        isotropic = 0.0
        for a in range(dim):
            isotropic += damping[k] * gradient[k, a] ** 2
        for pair in range(4 if ends[k, 1] < points else 1):
            p, q = ends[k, pair % 2], ends[k, pair // 2]
            if p >= points or (p != q and not pattern[0].size):
                continue
            for i in range(depth):
                for j in range(depth if basis[p, i] else 0):
                    share = (weight[k] if p == q else -weight[k]) * basis[p, i] * basis[q, j]
                    place = _place(pattern, depth, first[p] + i, first[q] + j) if share else -1
                    for a in range(dim if place >= 0 else 0):
                        blocks[place, a, a] += share * isotropic
                        for b in range(dim):
                            blocks[place, a, b] += share * gradient[k, a] * gradient[k, b]


@kernel
def _finish(
    roughness: Dense,
    smoothness: Dense,
    precision: Vector,
    held: Mask,
    regularisation: Dense,
    pattern: Pattern,
    blocks: Dense,
) -> None:
    (states, depth), dim, (indptr, indices) = roughness.shape, held.shape[1], pattern
    for row in range(states):
        own, total = _place(pattern, depth, row, row), 1e-100
        for a in range(dim):
            total += blocks[own, a, a]
        begin, end = (indptr[row], indptr[row + 1]) if indptr.size else (own, own + depth)
        for place in range(begin, end):
            column = np.int64(indices[place]) if indptr.size else row - (place - own)
            apart = abs(row - column)
            for a in range(dim if column >= 0 else 0):
                if apart < depth:
                    later = row if row > column else column
                    blocks[place, a, a] += roughness[later, apart] * smoothness[row, a]
                for b in range(dim):
                    if held[row, a] or held[column, b]:
                        blocks[place, a, b] = 0.0
        for a in range(dim):
            blocks[own, a, a] += precision[row] + total * (regularisation[row, a] + held[row, a])


@kernel
def _unblock(blocks: Dense, band: Dense) -> None:
    dim = blocks.shape[1]
    depth = band.shape[1] // dim
    for state in range(len(band) // dim):
        for back in range(depth):
            for a in range(dim):
                for b in range(dim if back else a + 1):
                    band[state * dim + a, back * dim + a - b] = blocks[state * depth + back, a, b]


@kernel
def _point_blocks(band: Dense, first: Indices, basis: Dense, out: Dense) -> None:
    (points, depth), dim = basis.shape, out.shape[1]
    for p in range(points):
        for i in range(depth):
            for j in range(depth if basis[p, i] else 0):
                for a in range(dim if basis[p, j] else 0):
                    for b in range(dim):
                        row, column = (first[p] + i) * dim + a, (first[p] + j) * dim + b
                        entry = band[row if row > column else column, abs(row - column)]
                        out[p, a, b] += basis[p, i] * basis[p, j] * entry


@kernel
def _add_border(
    rows: Measurements,
    terms: Linearisation,
    column: Indices,
    first: Indices,
    basis: Dense,
    border: Dense,
    own: Dense,
) -> None:
    points, depth = basis.shape
    for k in range(rows.value.size):
        common, factor, sign = common_slots(rows.kind[k])
        columns = column[common], column[factor], column[rows.slots[k, 0]], column[rows.slots[k, 1]]
        by_shift = terms.by_shift[k]
        derivatives = by_shift, terms.by_factor[k], by_shift, sign * by_shift
        for s in range(4):
            if columns[s] < 0:
                continue
            weighted = terms.weight[k] * derivatives[s]
            for t in range(4):
                if columns[t] >= 0:
                    own[columns[s], columns[t]] += weighted * derivatives[t]
            for end in range(2):
                p = rows.ends[k, end]
                for i in range(depth if p < points else 0):
                    share = (1 - 2 * end) * weighted * basis[p, i]
                    for a in range(border.shape[2] if share else 0):
                        border[columns[s], first[p] + i, a] += share * terms.gradient[k, a]
