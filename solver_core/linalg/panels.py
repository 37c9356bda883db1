"""The numeric phase of a Cholesky factorisation: left-looking, a supernode at a time."""

import operator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba import extending, types

from solver_core.arrays import Long, Short, Vector
from solver_core.backends.cpu.jit import dense_kernel, kernel

DEPENDENT = 1e100
"""The diagonal entry that stands for a lost pivot. It makes that unknown zero in every solve."""

_SMALL = 2000  # multiplications under which a loop beats a call to BLAS
_STRIP = 16  # columns factored by plain loops; a wider strip would keep work away from BLAS

# Bound by name, not by address, so that Numba can cache the kernels that call it.
binding.add_symbol(
    "coneserve_dgemm", extending.get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)
_dgemm: Any = types.ExternalFunction("coneserve_dgemm", types.void(*[types.uintp] * 13))


class Panels(NamedTuple):
    """A lower triangular L with L Lᵀ = M[order][:, order].

    Supernode s has the columns `starts[s]:starts[s + 1]` and the rows
    `rows[row_starts[s]:row_starts[s + 1]]`, its own columns first. Its dense panel lies column by
    column at `values[value_starts[s]:]`.
    """

    order: Long
    starts: Long
    row_starts: Long
    rows: Short
    value_starts: Long
    values: Vector

    def __matmul__(self, b: Vector) -> Vector:
        return solve(self, np.ascontiguousarray(b))


class Workspace(NamedTuple):
    position: Long
    """The inverse of the order."""
    owner: Long
    """Each column's supernode."""
    waiting: Long
    """By supernode: the first finished supernode that has yet to update it, or -1."""
    following: Long
    """The next in that list."""
    used: Long
    """How many of a finished supernode's rows are dealt with."""
    local: Long
    """A row's place in the panel at hand."""
    update: Vector
    floors: Vector
    """By position: a pivot at or under this is lost."""


@kernel
def _subtract_product(
    height: int,
    width: int,
    depth: int,
    source: Vector,
    source_stride: int,
    target: Vector,
    target_stride: int,
) -> None:
    """target -= S · S[:width]ᵀ for the height × depth block S at the head of `source`."""
    if height * width * depth < _SMALL:
        for column in range(width):
            out = target[column * target_stride :]
            for inner in range(depth):
                part = source[inner * source_stride :]
                multiplier = part[column]
                for row in range(height):
                    out[row] -= multiplier * part[row]
        return
    whole, real = np.empty(7, np.int32), np.empty(2)
    whole[0], whole[1], whole[2], whole[3], whole[4] = 78, 84, height, width, depth  # "N", "T"
    whole[5], whole[6], real[0], real[1] = source_stride, target_stride, -1.0, 1.0
    at, block = whole.ctypes.data, source.ctypes.data
    _dgemm(
        at, at + 4, at + 8, at + 12, at + 16, real.ctypes.data, block, at + 20, block, at + 20,
        real[1:].ctypes.data, target.ctypes.data, at + 24,
    )  # fmt: skip
    target[0] += 0.0 * real[0] * whole[0]  # keeps the argument arrays alive through the call


@kernel
def _factor_panel(panel: Vector, height: int, width: int, floors: Vector) -> int:
    lost = 0
    for strip in range(0, width, _STRIP):
        end = min(strip + _STRIP, width)
        corner = panel[strip * height + strip :]
        _subtract_product(height - strip, end - strip, strip, panel[strip:], height, corner, height)
        for column in range(strip, end):
            below = panel[column * height + column : (column + 1) * height]
            for earlier in range(strip, column):
                part = panel[earlier * height + column :]
                multiplier = part[0]
                for row in range(below.size):
                    below[row] -= multiplier * part[row]
            sound = below[0] > floors[column]
            scale = 1.0 / np.sqrt(below[0]) if sound else 0.0
            for row in range(below.size):
                below[row] *= scale
            if not sound:
                below[0] = DEPENDENT
                lost += 1
    return lost


@kernel
def factor_supernodes(
    indptr: Short, indices: Short, data: Vector, L: Panels, work: Workspace, first: int, budget: int
) -> tuple[int, int]:
    """Factor from supernode `first` on, for about `budget` multiplications.

    Returns the supernode to go on from and the number of pivots lost. `L.values` starts as zeros.
    """
    local, update, lost, node = work.local, work.update, 0, first
    while node < L.starts.size - 1 and budget > 0:
        start, width = L.starts[node], L.starts[node + 1] - L.starts[node]
        rows = L.rows[L.row_starts[node] : L.row_starts[node + 1]]
        panel, height = L.values[L.value_starts[node] :], rows.size
        for place in range(height):
            local[rows[place]] = place
        for column in range(width):
            original = L.order[start + column]
            for entry in range(indptr[original], indptr[original + 1]):
                row = work.position[indices[entry]]
                if row >= start + column:
                    panel[column * height + local[row]] += data[entry]

        source = work.waiting[node]
        while True:  # every waiting supernode updates this one, which is then factored
            if source < 0:
                lost += _factor_panel(panel, height, width, work.floors[start:])
                source, following, reach = node, -1, width
            else:
                following, reach = work.following[source], 0
            remaining = L.rows[L.row_starts[source] + work.used[source] : L.row_starts[source + 1]]
            if source != node:
                while reach < remaining.size and remaining[reach] < start + width:
                    reach += 1
                depth = L.starts[source + 1] - L.starts[source]
                stride = L.row_starts[source + 1] - L.row_starts[source]
                block = L.values[L.value_starts[source] + work.used[source] :]
                budget -= remaining.size * reach * (depth + 8)
                if remaining.size == height:
                    _subtract_product(height, width, depth, block, stride, panel, height)
                else:
                    tall = remaining.size
                    for place in range(tall * reach):
                        update[place] = 0.0
                    _subtract_product(tall, reach, depth, block, stride, update, tall)
                    for column in range(reach):
                        out = panel[(remaining[column] - start) * height :]
                        part = update[column * tall :]
                        for place in range(column, tall):
                            out[np.uint64(local[np.uint64(remaining[place])])] += part[place]
            work.used[source] += reach
            if reach < remaining.size:
                target = work.owner[remaining[reach]]
                work.following[source], work.waiting[target] = work.waiting[target], source
            if source == node:
                break
            source = following
        node += 1
    return node, lost


@dense_kernel
def solve(L: Panels, b: Vector) -> Vector:
    """M⁻¹b, by substitution forward and back."""
    starts, row_starts, value_starts, values = L.starts, L.row_starts, L.value_starts, L.values
    x, gathered = np.empty(b.size), np.empty(b.size)
    for place in range(b.size):
        x[place] = b[L.order[place]]
    for sweep in range(2 * (starts.size - 1)):
        forward = sweep < starts.size - 1
        node = sweep if forward else 2 * starts.size - 3 - sweep
        top, width = np.uint64(row_starts[node]), np.uint64(starts[node + 1] - starts[node])
        height, one = np.uint64(row_starts[node + 1]) - top, np.uint64(1)
        for row in range(height):
            gathered[row] = x[np.uint32(L.rows[top + row])]
        for turn in range(width):
            column = np.uint64(turn if forward else width - one - turn)
            base, known = np.uint64(value_starts[node]) + column * height, gathered[column]
            if forward:
                known /= values[base + column]
                for row in range(column + one, height):
                    gathered[row] -= known * values[base + row]
            else:
                for row in range(column + one, height):
                    known -= gathered[row] * values[base + row]
                known /= values[base + column]
            gathered[column] = known
        for row in range(height if forward else width):
            x[np.uint32(L.rows[top + row])] = gathered[row]
    for place in range(b.size):
        gathered[L.order[place]] = x[place]
    return gathered


@extending.overload(operator.matmul, strict=False)  # type: ignore[untyped-decorator]
def _compiled_matmul(L: Any, b: Any) -> Any:
    return (lambda L, b: solve(L, b)) if getattr(L, "instance_class", None) is Panels else None
