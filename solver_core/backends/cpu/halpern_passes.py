"""The fused Numba passes of `halpern`; `solver_core.backends.halpern` states their formulas.

A step is bound by memory traffic, so the passes work in float32, on offsets from a float64 centre
that moves at every check. Rounding is then relative to one block's movement, not to the point, and
the method still converges to full double precision, as iterative refinement does.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from solver_core.backends.cpu.matrix import Unsigned
from solver_core.linalg.elimination import Long
from solver_core.linalg.jit import kernel, threaded_kernel

Single = NDArray[np.float32]

LOWER, UPPER, BIAS, REACH, VALUE, ANCHOR, PROPOSAL, MOVE, PASSED = range(9)
"""The rows of `Offsets.state`. BIAS is the centre's reduced cost for a column and minus its
multiplier for a row. REACH multiplies the step size. PASSED is x̄, or A x̄."""

_CHUNK = 512  # products are taken a chunk at a time, so that the update after them is vectorised


class Offsets(NamedTuple):
    """The columns or the rows that are being stepped, with their part of Aᵀ or A."""

    indptr: Unsigned
    indices: Unsigned
    data: Single
    state: Single


@kernel
def _pass(
    lines: Offsets,
    is_columns: bool,
    source: Single,
    start: int,
    end: int,
    step: np.float32,
    pull: np.float32,
    last: bool,
) -> None:
    indptr, indices, data, state = lines
    one, two = np.uint64(1), np.uint64(2)
    sums, proposals = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    for head in range(start, end, _CHUNK):
        first, count = np.uint64(head), np.uint64(min(_CHUNK, end - head))
        entry = np.uint64(indptr[first])
        for k in range(count):
            stop, even, odd = np.uint64(indptr[first + k + one]), np.float32(0), np.float32(0)
            while entry + one < stop:  # two sums, so that one addition need not wait for the last
                even += data[entry] * source[indices[entry]]
                odd += data[entry + one] * source[indices[entry + one]]
                entry += two
            if entry < stop:
                even += data[entry] * source[indices[entry]]
            entry, sums[k] = stop, even + odd

        for k in range(count):
            at = first + k
            z, size, bias = state[VALUE, at], step * state[REACH, at], state[BIAS, at]
            lower, upper = state[LOWER, at], state[UPPER, at]
            if is_columns:
                proposals[k] = min(max(z - size * (bias - sums[k]), lower), upper)
            else:
                low, high = z + size * (lower - sums[k]), z + size * (upper - sums[k])
                proposals[k] = min(max(bias, low), high)
        if last:
            for k in range(count):
                at = first + k
                state[PROPOSAL, at], state[PASSED, at] = proposals[k], sums[k]
                state[MOVE, at] = proposals[k] - state[VALUE, at]
        values, anchors, passed = state[VALUE, head:], state[ANCHOR, head:], state[PASSED, head:]
        for k in range(count):
            mirror = proposals[k] + proposals[k] - values[k]
            values[k] = mirror + pull * (anchors[k] - mirror)
            if is_columns:
                passed[k] = mirror


@threaded_kernel
def steps(
    columns: Offsets,
    rows: Offsets,
    cuts: Long,
    count: int,
    done: int,
    primal_step: float,
    dual_step: float,
) -> None:
    """`cuts[0]` shares the columns out among the threads, and `cuts[1]` the rows."""
    threads = cuts.shape[1] - 1
    for half in range(2 * count):
        is_columns, k, own = half % 2 == 0, half // 2, cuts[half % 2]
        indptr, indices, data, state = lines = columns if is_columns else rows
        source = rows.state[VALUE] if is_columns else columns.state[PASSED]
        step = np.float32(primal_step if is_columns else dual_step)
        pull, last = np.float32(1 / (done + k + 2)), k == count - 1
        if threads == 1:
            _pass(lines, is_columns, source, own[0], own[1], step, pull, last)
        else:
            for thread in prange(threads):
                mine = Offsets(indptr, indices, data, state)
                _pass(mine, is_columns, source, own[thread], own[thread + 1], step, pull, last)
