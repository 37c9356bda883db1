"""The scaled standard form, min c·x with 𝒜x = b over the cone, for methods that hold X in full."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Vector
from solver_core.backends import Backend
from solver_core.cones import Block
from solver_core.problems.lp import finite
from solver_core.problems.sdp import BlockValue, SemidefiniteProgram
from solver_core.problems.sdp.layout import Layout
from solver_core.problems.sdp.matrices import MatrixList, owners
from solver_core.problems.sdp.operator import Operator, norm
from solver_core.problems.sdp.point import inner_products
from solver_core.problems.sdp.rank_one import factored
from solver_core.problems.sdp.scaling import index_scales, or_one


@dataclass(frozen=True)
class Iterate:
    """A point of the standard form on the device: x and the dual slack s are in the cone."""

    x: Vector
    y: Vector
    s: Vector


@dataclass(frozen=True)
class Quality:
    """An iterate's objective and residuals in the user's units."""

    objective: float
    residuals: dict[str, float]
    doubt: float
    """Above the tolerance while the objective may be off by more, however small the residuals."""


class StandardForm:
    """An inequality gains a nonnegative slack, and a range gains a second slack and a second row.

    X is scaled to D⁻¹XD⁻¹, each row to norm 1, and b and c to entries of about 1.
    """

    def __init__(self, problem: SemidefiniteProgram, backend: Backend) -> None:
        self.problem, self._backend = problem, backend
        lower, upper = problem.row_lower, problem.row_upper
        self._rows = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        lower, upper = lower[self._rows], upper[self._rows]
        given = factored(problem.A.selected(self._rows))
        diagonal = index_scales(given)
        given = given.scaled(np.ones(given.count), diagonal)
        units = np.where(given.norms > 0, given.norms, or_one(np.abs(np.clip(0.0, lower, upper))))
        given = given.scaled(1 / units, np.ones(given.order))
        A, b = _with_slacks(given, lower / units, upper / units)
        norms = or_one(A.norms)
        self.A = A.scaled(1 / norms, np.ones(A.order))
        self._row_units = units * norms[: units.size]
        self._slack_count = A.order - problem.order

        row, col = owners(problem.C), problem.C.indices
        costs = problem.sign * problem.C.data * diagonal[row] * diagonal[col]
        self._b_unit = float(np.abs(np.clip(0.0, lower, upper) / units).max(initial=0.0)) or 1.0
        self._c_unit = float(np.linalg.norm(costs) / np.sqrt(problem.order)) or 1.0
        C = sp.csr_array((costs / self._c_unit, (row, col)), (A.order, A.order))
        self.layout = Layout.of(C, self.A)
        self.operator = Operator(self.A, self.layout, backend)
        self.b = backend.to_device(b / norms / self._b_unit)
        self.c = backend.to_device(self.layout.flatten(C))

        diagonal = np.append(diagonal, np.ones(self._slack_count))
        by_piece = (diagonal[stack.indices] for stack in self.layout.stacks)
        self._x_units = np.concatenate([(d[:, :, None] * d[:, None, :]).ravel() for d in by_piece])
        self._dual_weights = backend.to_device(
            self._c_unit / (1 + np.linalg.norm(problem.C.data)) / self._x_units
        )
        bounds = np.maximum(np.abs(finite(lower)), np.abs(finite(upper)))
        row_units = np.append(self._row_units, units[np.isfinite(upper - lower) & (lower < upper)])
        self._primal_weights = backend.to_device(
            row_units * self._b_unit / (1 + np.linalg.norm(bounds))
        )
        self._demand = float(np.linalg.norm(np.clip(0.0, lower, upper) / units)) / self._b_unit

    def measure(self, point: Iterate) -> Quality:
        """The optimum lies near [d + x·r_d, p + y·r_p], with r_p and r_d the two residuals."""
        primal = self.b - self.operator.apply(point.x)
        dual = self.c - self.operator.adjoint(point.y) - point.s
        unit, offset = self._b_unit * self._c_unit, self.problem.sign * self.problem.offset
        p, d = unit * float(self.c @ point.x), unit * float(self.b @ point.y)
        error = max(abs(unit * float(point.y @ primal)), abs(p - d - unit * float(point.x @ dual)))
        residuals = {
            "primal": norm(primal * self._primal_weights),
            "scaled_primal": norm(primal) / (min(1.0, 1 / self._b_unit) + self._demand),
            "dual": norm(dual * self._dual_weights),
            "gap": abs(p - d) / (1 + abs(p + offset) + abs(d + offset)),
        }
        size = min(1.0, unit) + min(abs(p), abs(p + offset))
        doubt = max(4 * error / size, norm(dual) / (1 + norm(self.c)))
        return Quality(self.problem.sign * (p + offset), residuals, doubt)

    def blocks(self, x: Vector) -> list[BlockValue]:
        """The user's X."""
        unscaled = self._backend.to_host(x) * self._x_units * self._b_unit
        return self.layout.unpack(unscaled, self.problem.blocks)

    def multipliers(self, y: Vector) -> Vector:
        """The y of the user's rows."""
        found = np.zeros(self.problem.A.count)
        found[self._rows] = self._backend.to_host(y)[: self._rows.size] / self._row_units
        return found * self._c_unit

    def scaled(self, blocks: list[BlockValue] | None, y: Vector) -> tuple[Vector, Vector]:
        """The user's X and y in this form, on the device, with the slacks that fit X best."""
        x, shapes = np.zeros(self.layout.length), [*self.problem.blocks]
        if blocks is not None:
            if self._slack_count:
                shapes.append(Block("nonneg", self._slack_count))
                blocks = [*blocks, {"diagonal": self._slacks(blocks)}]
            x = self.layout.pack(blocks, shapes) / self._x_units / self._b_unit
        multipliers = np.zeros(self.A.count)
        multipliers[: self._rows.size] = y[self._rows] * self._row_units / self._c_unit
        return self._backend.to_device(x), self._backend.to_device(multipliers)

    def _slacks(self, blocks: list[BlockValue]) -> Vector:
        units = self._row_units / np.sqrt(2)  # a row with a slack had norm √2
        lower, upper = self.problem.row_lower[self._rows], self.problem.row_upper[self._rows]
        activity = np.clip(inner_products(self.problem.A, blocks)[self._rows], lower, upper)
        room = np.abs(activity - _nearer(lower, upper)) / units
        rest = (upper - lower) / units - room
        return np.append(room[lower < upper], rest[np.isfinite(rest) & (lower < upper)])


def _nearer(lower: Vector, upper: Vector) -> Vector:
    """The bound from which a row's slack is measured."""
    return np.where(np.abs(lower) <= np.abs(upper), lower, upper)


def _with_slacks(A: MatrixList, lower: Vector, upper: Vector) -> tuple[MatrixList, Vector]:
    b = _nearer(lower, upper)
    loose = np.flatnonzero(lower < upper)
    if loose.size == 0:
        return A, b
    ranged = np.flatnonzero(np.isfinite((upper - lower)[loose]))
    count, order = A.count + ranged.size, A.order + loose.size + ranged.size
    first, second = A.order + np.arange(loose.size), np.arange(A.order + loose.size, order)
    added = np.arange(A.count, count)
    at = np.concatenate([first, first[ranged], second])
    signs = np.append(np.where(b == lower, -1.0, 1.0)[loose], np.ones(2 * ranged.size))
    slacks = (np.concatenate([loose, added, added]), at, at, signs)
    entries = (np.concatenate(pair) for pair in zip(A.entries(), slacks, strict=True))
    vectors = A.vectors.copy()
    vectors.resize((count, order))
    widened = replace(
        MatrixList.of(count, order, *entries),
        vectors=vectors,
        weights=np.append(A.weights, np.zeros(ranged.size)),
    )
    return widened, np.append(b, (upper - lower)[loose][ranged])
