"""The fused Numba passes of `halpern`; `halpern.kernels` states their formulas.

A step is bound by memory traffic, so the passes work in float32, on offsets from a float64 centre
that moves at every check. Rounding is then relative to one block's movement, not to the point, and
the method still converges to full double precision, as iterative refinement does.
"""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Long
from solver_core.backends.cpu import relay
from solver_core.backends.cpu.jit import kernel
from solver_core.backends.cpu.matrix import Matrix, Unsigned, multiply
from solver_core.methods.halpern.cpu import tiles
from solver_core.methods.halpern.cpu.tiles import Places, Single

LOWER, UPPER, BIAS, STEP_FACTOR, VALUE, ANCHOR, PROPOSAL, MOVE, PASSED = range(9)
"""The rows of `Offsets.state`. BIAS is the centre's reduced cost for a column and minus its
multiplier for a row. STEP_FACTOR multiplies the step size. PASSED is x̄, or A x̄."""

_CHUNK = 512  # products are taken a chunk at a time, so that the update after them is vectorised


class Offsets(NamedTuple):
    """The columns or the rows that are being stepped, with their part of Aᵀ or A."""

    indptr: Unsigned
    indices: Unsigned
    data: Single
    places: Places
    """Each entry's row within its tile. Empty if the entries are in the order of their rows."""
    state: Single


class Block(NamedTuple):
    steps: int
    since_restart: int
    primal_step: float
    dual_step: float


@kernel
def _products(side: Offsets, source: Single, first: int, sums: Single) -> None:
    """The products of as many rows as fill `sums`: a whole tile, if the matrix is tiled."""
    indptr, indices, data, places, _ = side
    if places.size:
        sums[:] = 0
        for at in range(np.uint64(indptr[first]), np.uint64(indptr[first + sums.size])):
            sums[places[at]] += data[at] * source[indices[at]]
    else:
        multiply(Matrix(indptr, indices, data), source, first, sums)


@kernel
def _pass(
    side: Offsets,
    is_columns: bool,
    source: Single,
    start: int,
    end: int,
    step: np.float32,
    pull: np.float32,
    last: bool,
) -> None:
    state, chunk = side.state, tiles.ROWS if side.places.size else _CHUNK
    sums, proposals = np.empty(chunk, np.float32), np.empty(chunk, np.float32)
    for head in range(start, end, chunk):
        first, count = np.uint64(head), np.uint64(min(chunk, end - head))
        _products(side, source, head, sums[:count])
        for k in range(count):
            at = first + k
            z, size, bias = state[VALUE, at], step * state[STEP_FACTOR, at], state[BIAS, at]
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
            reflected = proposals[k] + proposals[k] - values[k]
            values[k] = reflected + pull * (anchors[k] - reflected)
            if is_columns:
                passed[k] = reflected


@kernel
def steps(
    columns: Offsets, rows: Offsets, cuts: Long, block: Block, ledger: Long, thread: int
) -> None:
    """One thread's part. `cuts[0]` divides the columns into shares, and `cuts[1]` the rows."""
    shares = cuts.shape[1] - 1
    for turn in range(2 * block.steps):
        is_columns, k, own = turn % 2 == 0, turn // 2, cuts[turn % 2]
        side = columns if is_columns else rows
        source = rows.state[VALUE] if is_columns else columns.state[PASSED]
        step = np.float32(block.primal_step if is_columns else block.dual_step)
        pull, last, taken = np.float32(1 / (block.since_restart + k + 2)), k == block.steps - 1, 0
        for later in range(shares):
            share = (thread + later) % shares  # its own first, which is still in its cache
            if relay.claim(ledger, share, turn):
                _pass(side, is_columns, source, own[share], own[share + 1], step, pull, last)
                taken += 1
        relay.finish(ledger, taken, (turn + 1) * shares)
