"""`halpern` on the GPU: a block of steps is one graph, and a check copies out one `Sums`."""

from functools import partial
from pathlib import Path
from typing import Any

import cupy

from solver_core.arrays import Vector
from solver_core.backends.cuda.backend import CudaBackend
from solver_core.backends.cuda.kernels import record, upload
from solver_core.backends.cuda.matrix import Matrix
from solver_core.methods.halpern.kernels import ScaledLp, Sums
from solver_core.problems.lp import LpPoint

_LONGEST_GRAPH = 256  # steps; there is a graph for each length in use, so this bounds their number


def code() -> str:
    """The kernels, after an enum of the fields of `Sums`, so that both agree on their order."""
    fields = f"enum Sum {{ {', '.join(Sums._fields).upper()}, SUMS }};\n"
    return fields + Path(__file__).with_name("kernels.cu").read_text()


class _Side:
    """The columns with their x, or the rows with their y. Its arrays only ever change in place."""

    def __init__(self, matrix: Matrix, lower: Vector, upper: Vector, start: Vector) -> None:
        self.matrix = matrix
        self.lower, self.upper, self.value = upload(lower), upload(upper), upload(start)
        self.anchor, self.proposal, self.best = (self.value.copy() for _ in range(3))
        self.move, self.passed, self.product, self.anchor_product = (
            cupy.zeros(start.size) for _ in range(4)
        )

    def launch(self, kernel: str, *arguments: Any) -> None:
        """Run a kernel whose parameters start with SIDE."""
        points = self.value, self.anchor, self.proposal, self.move, self.passed
        self.matrix.launch(kernel, self.lower, self.upper, *points, *arguments)

    def sum_up(self, kernel: str, other: "_Side", *arguments: Any) -> None:
        self.launch(kernel, other.proposal, self.product, self.anchor_product, *arguments)

    def rays(self) -> tuple[Vector, ...]:
        return tuple(map(cupy.asnumpy, (self.move, self.proposal - self.anchor, self.proposal)))


class CudaHalpern:
    def __init__(self, backend: CudaBackend, scaled: ScaledLp) -> None:
        lp, start = scaled.problem, scaled.start
        self._kernels = kernels = backend.kernels(code())
        self._columns = columns = _Side(
            Matrix(kernels, lp.A.T.tocsr()), lp.lower, lp.upper, start.x
        )
        self._rows = rows = _Side(Matrix(kernels, lp.A), lp.row_lower, lp.row_upper, start.y)
        columns.matrix.launch("multiply", rows.anchor, columns.anchor_product)
        rows.matrix.launch("multiply", columns.anchor, rows.anchor_product)
        self._cost, self._column_weights = upload(lp.c), upload(scaled.column_weights)
        self._row_weights = tuple(
            map(upload, (scaled.row_weights, scaled.unit_row_weights, lp.row_bound_sizes))
        )
        self._schedule = cupy.empty(3)
        self._shares = cupy.empty((columns.matrix.blocks + rows.matrix.blocks, len(Sums._fields)))
        self._sums = cupy.empty(len(Sums._fields))
        self._graphs: dict[int, cupy.cuda.Graph] = {}
        self._check = record(self._launch_sums)

    def step(self, count: int, since_restart: int, primal_step: float, dual_step: float) -> None:
        for done in range(0, count, _LONGEST_GRAPH):
            length = min(count - done, _LONGEST_GRAPH)
            if length not in self._graphs:
                self._graphs[length] = record(partial(self._launch_steps, length))
            schedule = int(since_restart + done), float(primal_step), float(dual_step)
            self._kernels.launch("set_schedule", (1,), self._schedule, *schedule)
            self._graphs[length].launch()

    def measure(self) -> Sums:
        self._check.launch()
        return Sums(*cupy.asnumpy(self._sums).tolist())

    def restart(self) -> None:
        for side in (self._columns, self._rows):
            cupy.copyto(side.value, side.proposal)
            cupy.copyto(side.anchor, side.proposal)
            cupy.copyto(side.anchor_product, side.product)

    def focus(self) -> float:
        """Every row and column stays in: the graphs are recorded for the whole matrix."""
        return 1.0

    def remember(self) -> None:
        for side in (self._columns, self._rows):
            cupy.copyto(side.best, side.proposal)

    def point(self) -> LpPoint:
        x_rays, y_rays = self._columns.rays(), self._rows.rays()
        return LpPoint(x_rays[-1], y_rays[-1], x_rays, y_rays)

    def best(self) -> LpPoint:
        return LpPoint(cupy.asnumpy(self._columns.best), cupy.asnumpy(self._rows.best))

    def _launch_steps(self, count: int) -> None:
        columns, rows = self._columns, self._rows
        for step in range(count):
            timing = self._schedule, step, step == count - 1
            columns.launch("column_pass", self._cost, rows.value, *timing)
            rows.launch("row_pass", columns.passed, *timing)

    def _launch_sums(self) -> None:
        columns, rows, shares = self._columns, self._rows, self._shares
        columns.sum_up("column_sums", rows, shares, self._cost, self._column_weights)
        rows.sum_up("row_sums", columns, shares[columns.matrix.blocks :], *self._row_weights)
        self._kernels.launch("add_shares", (1,), shares, len(shares), self._sums)
