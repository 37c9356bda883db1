"""`halpern` on the CPU."""

import numpy as np

from solver_core.arrays import Sparse, Vector
from solver_core.backends.cpu import halpern_passes as passes
from solver_core.backends.cpu.halpern_passes import Side
from solver_core.backends.cpu.matrix import Matrix
from solver_core.backends.halpern import ScaledLp, Sums
from solver_core.problems.lp import LpPoint


class CpuHalpern:
    def __init__(self, scaled: ScaledLp) -> None:
        lp, start = scaled.problem, scaled.start
        self._scaled = scaled
        self._columns = _side(lp.A.T.tocsr(), lp.lower, lp.upper, lp.c, start.x)
        self._rows = _side(lp.A, lp.row_lower, lp.row_upper, np.empty(0), start.y)
        self._products = self._columns.matrix @ start.y, self._rows.matrix @ start.x
        self._anchor_products = tuple(product.copy() for product in self._products)
        self._best = start

    def step(self, count: int, since_restart: int, primal_step: float, dual_step: float) -> None:
        passes.steps(self._columns, self._rows, count, since_restart, primal_step, dual_step)

    def measure(self) -> Sums:
        columns, rows, scaled = self._columns, self._rows, self._scaled
        passes.multiply(columns.matrix, rows.proposal, self._products[0])
        passes.multiply(rows.matrix, columns.proposal, self._products[1])
        of_columns, of_rows = zip(self._products, self._anchor_products, strict=True)
        row_weights = scaled.row_weights, scaled.unit_row_weights, scaled.problem.row_bound_sizes
        shares = (
            passes.column_sums(columns, *of_columns, scaled.column_weights),
            passes.row_sums(rows, *of_rows, *row_weights),
        )
        return Sums(*map(float.__add__, *shares))

    def restart(self) -> None:
        for side in (self._columns, self._rows):
            side.value[:] = side.anchor[:] = side.proposal
        for kept, product in zip(self._anchor_products, self._products, strict=True):
            kept[:] = product

    def focus(self) -> None:
        pass

    def remember(self) -> None:
        self._best = LpPoint(self._columns.proposal.copy(), self._rows.proposal.copy())

    def point(self) -> LpPoint:
        x_rays, y_rays = (
            (side.move.copy(), side.proposal - side.anchor, side.proposal.copy())
            for side in (self._columns, self._rows)
        )
        return LpPoint(x_rays[-1], y_rays[-1], x_rays, y_rays)

    def best(self) -> LpPoint:
        return self._best


def _side(matrix: Sparse, lower: Vector, upper: Vector, cost: Vector, start: Vector) -> Side:
    points = start.copy(), start.copy(), start.copy()
    return Side(Matrix.of(matrix), lower, upper, cost, *points, *np.zeros((2, start.size)))
