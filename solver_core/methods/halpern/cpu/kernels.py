"""`halpern` on the CPU, stepping only the working set: the columns and rows that are not at rest.

Every check looks at the whole problem, and brings back what has begun to move. A smaller matrix
also allows longer steps, which on wide problems saves more than the shorter passes do.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from solver_core.arrays import Dense, Long, Sparse, Vector, row_lengths
from solver_core.backends.cpu import relay
from solver_core.backends.cpu.matrix import Matrix, Unsigned, multiply
from solver_core.methods.halpern.cpu import passes as part
from solver_core.methods.halpern.cpu import sums as whole
from solver_core.methods.halpern.cpu import tiles, working_set
from solver_core.methods.halpern.cpu.passes import Offsets
from solver_core.methods.halpern.cpu.terms import NO_CONES, NO_QUADRATIC, ConeTerm, QuadraticTerm
from solver_core.methods.halpern.kernels import DIVERGING, ScaledLp, Sums
from solver_core.methods.halpern.preconditioner import (
    Movement,
    remeasured,
    reweighted,
    step_factors,
)
from solver_core.problems.lp import LpPoint

_WORK_PER_THREAD = 15_000  # a thread's least share of a pass that outweighs passing it on
_SMALL = 3_000  # with less work than this, a working set costs more than it saves
_WORTH_COPYING = 0.8  # a working set replaces the last, or the whole, if it is this much smaller
_WORTHWHILE_GAIN = 1.2  # in the typical step, for which a working set gets steps of its own
_NOTHING = Offsets(*(np.empty(0, kind) for kind in ("u4", "u4", "f4", "u2", "f4")))


class _Side:
    """All the columns, or all the rows, and the part of them that is being stepped."""

    def __init__(
        self,
        matrix: Sparse,
        is_columns: bool,
        *bounds_cost_start: Vector | float,
        Q: Sparse | None = None,
        in_cones: int = 0,
        prices: Dense | None = None,
    ) -> None:
        size = matrix.shape[0]
        self.matrix, self.is_columns = Matrix.of(matrix), is_columns
        self.state = state = np.zeros((whole.FIELDS + (0 if prices is None else 2), size))
        if prices is not None:
            state[whole.LEAST :] = prices
        state[whole.LOWER], state[whole.UPPER], state[whole.COST], start = bounds_cost_start
        state[[whole.VALUE, whole.ANCHOR, whole.PROPOSAL, whole.CENTRE]] = start
        state[whole.STEP_FACTOR], self._margin = 1.0, 1.0
        self.weights = np.ones(size)
        self.included, self.wanted = np.ones((2, size), dtype=bool)
        self._entries: Unsigned = self.matrix.indptr
        if Q is not None:
            self._entries = self._entries + Matrix.of(Q).indptr
        self.full_work = self.work = self.wanted_work = int(self._entries[-1]) + 4 * size
        # Runs of equal length let the processor predict the loops; windows keep locality.
        self._order = np.lexsort((row_lengths(matrix), np.arange(size) // 2048))
        if in_cones:
            linear = self._order[self._order < size - in_cones]
            self._order = np.append(linear, np.arange(linear.size, size))

    def choose(self, everything: bool) -> None:
        self.included[:] = everything or self.wanted
        self.work = self.full_work if everything else self.wanted_work
        self.index = self._order if everything else self._order[self.included[self._order]]
        self.part = _NOTHING  # so that two copies of the matrix never stand together

    def adopt(self, matrix: Any) -> None:
        """Step the working set from now on, with its float32 matrix, which this may reorder."""
        offsets = np.empty(
            (part.LEAST + len(self.state) - whole.LEAST, self.index.size), np.float32
        )
        self.state[whole.MOVE] = 0.0
        pattern = matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32)
        width = sum(matrix.shape) - self.index.size
        tiled = tiles.scattered(pattern[1], width)
        places = np.empty(matrix.nnz if tiled else 0, np.uint16)
        tiles.arrange(*pattern, matrix.data, width, places)
        self.part = Offsets(*pattern, matrix.data, places, offsets)

    def set_factors(self, factors: Vector | float) -> None:
        self.state[whole.STEP_FACTOR, self.index] = self.part.state[part.STEP_FACTOR] = factors

    def movement(self) -> Movement:
        state = self.state
        shift = state[whole.PROPOSAL] - state[whole.ANCHOR]
        return Movement(state[whole.MOVE], shift, state[whole.STEP_FACTOR])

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
            self._entries,
            self.is_columns,
            self.included,
            self.wanted,
            self._margin,
        )
        # The margin narrows until some begin to join late.
        change = 2.0 if late > 1e-3 * self.index.size else 0.85
        self._margin = min(max(change * self._margin, 0.1), 4.0)
        return pressing > 0

    def cuts(self, threads: int, more: Unsigned | int = 0) -> Long:
        """Shares of equal work. `more` is the `indptr` of a second matrix that a pass reads."""
        if threads == 1:
            return np.array([0, self.index.size])
        work = 4 * np.arange(self.index.size + 1) + self.part.indptr + more
        cuts = np.searchsorted(work, np.linspace(0, work[-1], threads + 1))
        if self.part.places.size:
            cuts[:-1] = np.minimum(np.round(cuts[:-1] / tiles.ROWS) * tiles.ROWS, cuts[-1])
        return cuts


class CpuHalpern:
    def __init__(self, scaled: ScaledLp, checkpoint: Callable[[], None] = lambda: None) -> None:
        lp, start, hessian, cones = scaled.problem, scaled.start, scaled.hessian, scaled.cones
        Q, in_cones = hessian.Q if hessian else None, cones.rows if cones else 0
        self._scaled, self._best = scaled, start
        self._columns = _Side(lp.A.T.tocsr(), True, lp.lower, lp.upper, lp.c, start.x, Q=Q)
        self._rows = _Side(
            lp.A,
            False,
            lp.row_lower,
            lp.row_upper,
            0.0,
            start.y,
            in_cones=in_cones,
            prices=scaled.prices,
        )
        self._quadratic = QuadraticTerm(hessian, self._columns.state) if hessian else None
        self._cones = ConeTerm(cones, self._rows.state, checkpoint) if cones else None
        self._both = self._columns, self._rows
        self._multiply()
        for side in self._both:
            state = side.state
            state[whole.ANCHOR_PRODUCT] = state[whole.CENTRE_PRODUCT] = state[whole.PRODUCT]
        self._rebuild(everything=True)
        self._copy_out()
        self._diverging = False

    def step(
        self,
        count: int,
        since_restart: int,
        primal_step: float,
        dual_step: float,
        hessian_step: float = 1.0,
    ) -> None:
        block = part.Block(count, since_restart, primal_step, dual_step, hessian_step)
        columns, rows = self._columns.part, self._rows.part
        quadratic, cones = self._quadratic, self._cones
        if quadratic:
            quadratic.shorten_steps(columns.state, block)
        terms = quadratic.part if quadratic else NO_QUADRATIC, cones.part if cones else NO_CONES
        steps = partial(part.steps, columns, rows, *terms, self._cuts)
        threads = self._cuts.shape[1] - 1
        if not (cones and cones.table.matrices):
            relay.run(partial(steps, block), threads)
            return
        for k in range(since_restart, since_restart + count):
            single = block._replace(steps=1, since_restart=k)
            relay.run(partial(steps, single), threads)
            cones.step_matrices(rows.state, single)

    def measure(self) -> Sums:
        scaled = self._scaled
        for side in self._both:
            working_set.copy_back(side.state, side.index, side.is_columns, side.part.state)
        if self._quadratic:
            self._quadratic.copy_back()
        self._multiply()
        outside = self._cones.outside() if self._cones else np.empty((3, 0))
        row_weights = scaled.row_weights, scaled.unit_row_weights, scaled.problem.row_bound_sizes
        of_columns = whole.column_sums(self._columns.state, scaled.column_weights)
        of_rows = whole.row_sums(self._rows.state, *row_weights, outside)
        sums = Sums(*map(float.__add__, of_columns, of_rows))
        if self._quadratic:
            sums = self._quadratic.added_to(sums, scaled.column_weights)
        self._diverging = sums.follow_a_ray(0.5 if self._diverging else DIVERGING)
        return sums

    def precondition(self, sums: Sums) -> Sums:
        for side, cones in zip(self._both, (None, self._scaled.cones), strict=True):
            side.weights = reweighted(side.weights, side.movement().shift, cones)
        self._set_factors()
        return remeasured(sums, *(side.movement() for side in self._both))

    def restart(self) -> None:
        for side in self._both:
            state = side.state
            state[whole.VALUE] = state[whole.ANCHOR] = state[whole.PROPOSAL]
            state[whole.ANCHOR_PRODUCT] = state[whole.PRODUCT]
        if self._quadratic:
            self._quadratic.restart()

    def focus(self) -> float:
        columns, rows = self._both
        pressing = columns.review() | rows.review()
        wanted = self._work(columns.wanted_work, rows.wanted_work)
        now, full = (
            self._work(columns.work, rows.work),
            self._work(columns.full_work, rows.full_work),
        )
        if self._diverging:
            if now < full:
                self._rebuild(everything=True)
        elif full > _SMALL and (pressing or wanted < _WORTH_COPYING * now):
            self._rebuild(everything=wanted > _WORTH_COPYING * full)
        self._copy_out()
        return self._work(columns.work, rows.work) / full

    def remember(self) -> None:
        self._best = LpPoint(*(side.state[whole.PROPOSAL].copy() for side in self._both))

    def point(self) -> LpPoint:
        states = (side.state[[whole.MOVE, whole.ANCHOR, whole.PROPOSAL]] for side in self._both)
        x_rays, y_rays = ((move, point - anchor, point) for move, anchor, point in states)
        return LpPoint(x_rays[-1], y_rays[-1], x_rays, y_rays)

    def best(self) -> LpPoint:
        return self._best

    def _work(self, of_columns: int, of_rows: int) -> float:
        """A step's cost. With a Q or cones, one side often stays whole as the other dwindles."""
        if self._scaled.adaptive:
            return 2 * math.sqrt((of_columns + 1.0) * (of_rows + 1.0))
        return float(of_columns + of_rows)

    def _rebuild(self, everything: bool) -> None:
        for side in self._both:
            side.choose(everything)
        source, other = sorted(self._both, key=lambda side: side.work)
        width, room = other.included.size, source.work + 1
        kept = working_set.submatrix(source.matrix, source.index, other.index, width, room)
        for side, matrix in zip((source, other), (kept, kept.tocsc()), strict=True):
            side.adopt(matrix)
        self._set_factors(even=everything and not self._scaled.adaptive)
        if self._quadratic:
            self._quadratic.choose(self._columns.index, room=self._columns.work + 1)
        useful = min(side.work for side in self._both) // _WORK_PER_THREAD
        threads = min(useful, numba.get_num_threads()) if useful > 1 else 1
        more = self._quadratic.part.matrix.indptr if self._quadratic else 0
        cuts = [self._columns.cuts(threads, more), self._rows.cuts(threads)]
        self._cuts = np.array([*cuts, self._cones.cuts(threads)] if self._cones else cuts)

    def _set_factors(self, even: bool = False) -> None:
        """Multipliers of the step 1/‖A‖ that are safe on the working set."""
        scaled = self._scaled
        if not even:
            weights: list[Any] = [side.weights[side.index].astype("f4") for side in self._both]
            sums = [np.zeros_like(own) for own in weights]
            for side, own, others in zip(self._both, sums, reversed(weights), strict=True):
                part.absolute_sums(side.part, others, own)
            factors, gain = step_factors(sums, weights, scaled.cones)
            even = not scaled.adaptive and scaled.norm * gain < _WORTHWHILE_GAIN
        for k, side in enumerate(self._both):
            side.set_factors(1.0 if even else scaled.norm * factors[k])

    def _copy_out(self) -> None:
        for side in self._both:
            working_set.copy_out(side.state, side.index, side.is_columns, side.part.state)
        if self._quadratic:
            self._quadratic.copy_out(self._columns.part.state)
        if self._cones:
            self._cones.copy_out()

    def _multiply(self) -> None:
        self._columns.multiply(self._rows)
        self._rows.multiply(self._columns)
        if self._quadratic:
            self._quadratic.multiply()
