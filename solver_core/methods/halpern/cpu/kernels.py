"""`halpern` on the CPU, stepping only the working set: the columns and rows that are not at rest.

Every check looks at the whole problem, and brings back what has begun to move. A smaller matrix
also allows longer steps, which on wide problems saves more than the shorter passes do.
"""

from functools import partial
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Long, Sparse, Vector
from solver_core.backends.cpu import relay
from solver_core.backends.cpu.matrix import Matrix, multiply
from solver_core.methods.halpern.cpu import passes as part
from solver_core.methods.halpern.cpu import sums as whole
from solver_core.methods.halpern.cpu import tiles, working_set
from solver_core.methods.halpern.cpu.passes import Offsets
from solver_core.methods.halpern.kernels import ScaledLp, Sums
from solver_core.problems.lp import LpPoint

_WORK_PER_THREAD = 15_000  # a thread's least share of a pass that outweighs passing it on
_SMALL = 3_000  # with less work than this, a working set costs more than it saves
_WORTH_COPYING = 0.8  # a working set replaces the last, or the whole, if it is this much smaller
_LONGEST_STEP = 100.0  # times the typical one; an all but empty column or row would leap
_NOTHING = Offsets(*(np.empty(0, kind) for kind in ("u4", "u4", "f4", "u2", "f4")))


class _Side:
    """All the columns, or all the rows, and the part of them that is being stepped."""

    def __init__(
        self, matrix: Sparse, is_columns: bool, *bounds_cost_start: Vector | float
    ) -> None:
        size = matrix.shape[0]
        self.matrix, self.is_columns = Matrix.of(matrix), is_columns
        self.state = state = np.zeros((whole.FIELDS, size))
        state[whole.LOWER], state[whole.UPPER], state[whole.COST], start = bounds_cost_start
        state[[whole.VALUE, whole.ANCHOR, whole.PROPOSAL, whole.CENTRE]] = start
        state[whole.STEP_FACTOR], self._margin = 1.0, 1.0
        self.included, self.wanted = np.ones((2, size), dtype=bool)
        self.full_work = self.work = self.wanted_work = matrix.nnz + 4 * size
        # Runs of equal length let the processor predict the loops; windows keep locality.
        self._order = np.lexsort((np.diff(matrix.indptr), np.arange(size) // 2048))

    def choose(self, everything: bool) -> None:
        self.included[:] = everything or self.wanted
        self.work = self.full_work if everything else self.wanted_work
        self.index = self._order if everything else self._order[self.included[self._order]]
        self.part = _NOTHING  # so that two copies of the matrix never stand together

    def adopt(self, matrix: Any, factor: Vector | float) -> None:
        """Step the working set from now on, with its float32 matrix, which this may reorder."""
        offsets = np.empty((part.PASSED + 1, self.index.size), np.float32)
        self.state[whole.STEP_FACTOR, self.index] = offsets[part.STEP_FACTOR] = factor
        self.state[whole.MOVE] = 0.0
        pattern = matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32)
        width = sum(matrix.shape) - self.index.size
        tiled = tiles.scattered(pattern[1], width)
        places = np.empty(matrix.nnz if tiled else 0, np.uint16)
        tiles.arrange(*pattern, matrix.data, width, places)
        self.part = Offsets(*pattern, matrix.data, places, offsets)

    def multiply(self, other: "_Side") -> None:
        product, source = self.state[whole.PRODUCT], other.state[whole.PROPOSAL]
        if 2 * other.work < other.full_work:
            product[:] = 0.0
            working_set.multiply_transposed(other.matrix, source, product)
        else:
            multiply(self.matrix, source, 0, product)

    def review(self) -> bool:
        """Whether a column or row outside the working set must join it now."""
        self.wanted_work, pressing, late = working_set.review(
            self.state,
            self.matrix.indptr,
            self.is_columns,
            self.included,
            self.wanted,
            self._margin,
        )
        # The margin narrows until some begin to join late.
        change = 2.0 if late > 1e-3 * self.index.size else 0.85
        self._margin = min(max(change * self._margin, 0.1), 4.0)
        return pressing > 0

    def cuts(self, threads: int) -> Long:
        if threads == 1:
            return np.array([0, self.index.size])
        work = self.part.indptr + 4 * np.arange(self.index.size + 1)
        cuts = np.searchsorted(work, np.linspace(0, work[-1], threads + 1))
        if self.part.places.size:
            cuts[:-1] = np.minimum(np.round(cuts[:-1] / tiles.ROWS) * tiles.ROWS, cuts[-1])
        return cuts


class CpuHalpern:
    def __init__(self, scaled: ScaledLp) -> None:
        lp, start = scaled.problem, scaled.start
        self._scaled, self._best = scaled, start
        self._columns = _Side(lp.A.T.tocsr(), True, lp.lower, lp.upper, lp.c, start.x)
        self._rows = _Side(lp.A, False, lp.row_lower, lp.row_upper, 0.0, start.y)
        self._both = self._columns, self._rows
        self._multiply()
        for side in self._both:
            state = side.state
            state[whole.ANCHOR_PRODUCT] = state[whole.CENTRE_PRODUCT] = state[whole.PRODUCT]
        self._rebuild(everything=True)
        self._copy_out()
        self._diverging = False

    def step(self, count: int, since_restart: int, primal_step: float, dual_step: float) -> None:
        block = part.Block(count, since_restart, primal_step, dual_step)
        steps = partial(part.steps, self._columns.part, self._rows.part, self._cuts, block)
        relay.run(steps, threads=self._cuts.shape[1] - 1)

    def measure(self) -> Sums:
        scaled = self._scaled
        for side in self._both:
            working_set.copy_back(side.state, side.index, side.is_columns, side.part.state)
        self._multiply()
        row_weights = scaled.row_weights, scaled.unit_row_weights, scaled.problem.row_bound_sizes
        of_columns = whole.column_sums(self._columns.state, scaled.column_weights)
        sums = Sums(*map(float.__add__, of_columns, whole.row_sums(self._rows.state, *row_weights)))
        self._diverging = sums.follow_a_ray(0.5 if self._diverging else 0.02)
        return sums

    def restart(self) -> None:
        for side in self._both:
            state = side.state
            state[whole.VALUE] = state[whole.ANCHOR] = state[whole.PROPOSAL]
            state[whole.ANCHOR_PRODUCT] = state[whole.PRODUCT]

    def focus(self) -> float:
        columns, rows = self._both
        pressing = columns.review() | rows.review()
        wanted, full = columns.wanted_work + rows.wanted_work, columns.full_work + rows.full_work
        if self._diverging:  # a ray depends on the step sizes, and settles only if they stay
            if columns.work + rows.work < full:
                self._rebuild(everything=True)
        elif full > _SMALL and (pressing or wanted < _WORTH_COPYING * (columns.work + rows.work)):
            self._rebuild(everything=wanted > _WORTH_COPYING * full)
        self._copy_out()
        return float((columns.work + rows.work) / full)

    def remember(self) -> None:
        self._best = LpPoint(*(side.state[whole.PROPOSAL].copy() for side in self._both))

    def point(self) -> LpPoint:
        states = (side.state[[whole.MOVE, whole.ANCHOR, whole.PROPOSAL]] for side in self._both)
        x_rays, y_rays = ((move, point - anchor, point) for move, anchor, point in states)
        return LpPoint(x_rays[-1], y_rays[-1], x_rays, y_rays)

    def best(self) -> LpPoint:
        return self._best

    def _rebuild(self, everything: bool) -> None:
        for side in self._both:
            side.choose(everything)
        source, other = sorted(self._both, key=lambda side: side.work)
        place = np.full(other.included.size, -1)
        place[other.index] = np.arange(other.index.size)
        indptr, indices = (
            np.zeros(source.index.size + 1, np.int32),
            np.empty(source.work + 1, np.int32),
        )
        data = np.empty(indices.size, np.float32)
        working_set.select(source.matrix, source.index, place, (indptr, indices, data))
        kept = sp.csr_array((data, indices, indptr), shape=(source.index.size, other.index.size))
        factors = [1.0, 1.0] if everything else _step_factors(kept, self._scaled.norm)
        for side, matrix, factor in zip(
            (source, other), (kept, kept.tocsc()), factors, strict=True
        ):
            side.adopt(matrix, factor)
        useful = min(side.work for side in self._both) // _WORK_PER_THREAD
        threads = min(useful, numba.get_num_threads()) if useful > 1 else 1
        self._cuts = np.array([side.cuts(threads) for side in self._both])

    def _copy_out(self) -> None:
        for side in self._both:
            working_set.copy_out(side.state, side.index, side.is_columns, side.part.state)

    def _multiply(self) -> None:
        self._columns.multiply(self._rows)
        self._rows.multiply(self._columns)


def _step_factors(matrix: Any, whole_norm: float) -> list[Vector | float]:
    """Multipliers of the step 1/‖A‖ that are safe on the working set, for its rows and its columns.

    For each, one over its ℓ₁ norm is always a safe step (Pock and Chambolle). The
    gain is shared evenly between rows and
    columns, so that the primal weight keeps its meaning.
    """
    sizes = sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)
    ones = [np.ones(size, np.float32) for size in matrix.shape]
    norms = sizes @ ones[1], ones[0] @ sizes
    typical = [float(np.exp(np.log(v[v > 0]).sum() / max(1, np.count_nonzero(v)))) for v in norms]
    gain = whole_norm * (typical[0] * typical[1]) ** -0.5
    if gain < 1.2:
        return [1.0, 1.0]
    return [
        gain * t / np.maximum(v, t / _LONGEST_STEP) for v, t in zip(norms, typical, strict=True)
    ]
