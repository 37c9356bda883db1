"""The scaled standard form, min c·x with 𝒜x = b over the cone, for methods that hold X in full."""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Vector, clipped, compressed, norm, owners
from solver_core.backends import Backend
from solver_core.cones import Block
from solver_core.forms.sdp.operator import DenseOperator, Operator
from solver_core.forms.sdp.rank_one import factored
from solver_core.forms.sdp.slacks import Slacks
from solver_core.problems.sdp import BlockValue, SemidefiniteProgram
from solver_core.problems.sdp.layout import Layout
from solver_core.problems.sdp.point import inner_products
from solver_core.problems.sdp.scaling import index_scales, or_one

_SMALL_ORDER, _FEW_ROWS = 28, 120  # within both, the zeros cost less than the calls that skip them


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
    objective_error: float
    """How far off the objective may be, relative to its size, however small the residuals are."""


class SdpForm:
    """X is scaled to D⁻¹XD⁻¹, each row to norm 1, and b and c to entries of about 1.

    With `whole`, X is held as a single piece and its constraints in full, which suits a problem
    that `is_small`.
    """

    def __init__(self, problem: SemidefiniteProgram, backend: Backend, whole: bool = False) -> None:
        self.problem, self._backend = problem, backend
        self._rows = (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)).nonzero()[0]
        lower, upper = problem.row_lower[self._rows], problem.row_upper[self._rows]
        demands = np.abs(clipped(0.0, lower, upper))
        A = problem.A if whole and lower.size == problem.A.count else problem.A.selected(self._rows)
        A = A if whole else factored(A)
        diagonal = index_scales(A)
        A = A.scaled(np.ones(A.count), diagonal)
        self._row_units = units = np.where(A.norms > 0, A.norms, or_one(demands))
        lower, upper = lower / units, upper / units
        self._x_unit = _typical_size(lower, upper)
        self._slacks = Slacks(lower / self._x_unit, upper / self._x_unit)
        self.A = self._slacks.append_to(A.scaled(1 / units, np.ones(A.order)))

        row, col = owners(problem.C), problem.C.indices
        costs = problem.sign * problem.C.data * diagonal[row] * diagonal[col]
        self._c_unit = norm(costs) / problem.order**0.5 or 1.0
        indptr = np.concatenate([problem.C.indptr, np.full(self._slacks.count, costs.size)])
        C = compressed(costs / self._c_unit, col, indptr, (self.A.order, self.A.order))
        self.layout = Layout.whole(self.A.order) if whole else Layout.of(C, self.A)
        self.operator = (
            DenseOperator(self.A, backend) if whole else Operator(self.A, self.layout, backend)
        )
        self.b = backend.to_device(self._slacks.b)
        self.c, self._cost_size = backend.to_device(self.layout.flatten(C)), 1 + norm(C.data)

        diagonal = np.concatenate([diagonal, np.ones(self._slacks.count)])
        by_piece = (diagonal[stack.indices] for stack in self.layout.stacks)
        self._x_units = np.concatenate([(d[:, :, None] * d[:, None, :]).ravel() for d in by_piece])
        dual_weights = self._c_unit / (1 + norm(problem.C.data)) / self._x_units
        self._dual_weights = backend.to_device(dual_weights)
        self._x_units *= self._x_unit
        units = np.concatenate([units, units[self._slacks.ranges] / self._slacks.shares])
        self._primal_weights = backend.to_device(
            units * self._x_unit / (1 + norm(problem.bound_sizes))
        )
        self._demand = norm(demands / self._row_units) / self._x_unit + min(1.0, 1 / self._x_unit)

    def measure(self, point: Iterate) -> Quality:
        """The optimum lies near [d + x·r_d, p + y·r_p], with r_p and r_d the two residuals."""
        primal = self.b - self.operator.apply(point.x)
        dual = self.c - self.operator.adjoint(point.y) - point.s
        unit, offset = self._x_unit * self._c_unit, self.problem.sign * self.problem.offset
        p, d = unit * float(self.c.dot(point.x)), unit * float(self.b.dot(point.y))
        of_primal, of_dual = float(point.y.dot(primal)), float(point.x.dot(dual))
        error = max(abs(unit * of_primal), abs(p - d - unit * of_dual))
        residuals = {
            "primal": norm(primal * self._primal_weights),
            "scaled_primal": norm(primal) / self._demand,
            "dual": norm(dual * self._dual_weights),
            "gap": abs(p - d) / (1 + abs(p + offset) + abs(d + offset)),
        }
        size = min(1.0, unit) + min(abs(p), abs(p + offset))
        objective_error = max(4 * error / size, norm(dual) / self._cost_size)
        return Quality(self.problem.sign * (p + offset), residuals, objective_error)

    def blocks(self, x: Vector) -> list[BlockValue]:
        """The user's X."""
        return self.layout.unpack(self._backend.to_host(x) * self._x_units, self.problem.blocks)

    def multipliers(self, y: Vector, x: Vector | None = None) -> Vector:
        """The y of the user's rows. A ray has no `x`."""
        slacks = None
        if x is not None and self._slacks.ranges.size:
            at = np.arange(self.problem.order, self.A.order)
            slacks = self._backend.to_host(x)[self.layout.position(at, at)]
        found = np.zeros(self.problem.A.count)
        found[self._rows] = self._slacks.restrict(self._backend.to_host(y), slacks)
        found[self._rows] *= self._c_unit / self._row_units
        return found

    def scaled(self, blocks: list[BlockValue] | None, y: Vector) -> tuple[Vector, Vector]:
        """The user's X and y in this form, on the device."""
        x = np.zeros(self.layout.length)
        if blocks is not None:
            activity = inner_products(self.problem.A, blocks)[self._rows] / self._row_units
            slacks = self._slacks.values(activity / self._x_unit) * self._x_unit
            shapes = [*self.problem.blocks, Block("nonneg", slacks.size)]
            x = self.layout.pack([*blocks, {"diagonal": slacks}], shapes) / self._x_units
        y = self._slacks.extend(y[self._rows] * self._row_units / self._c_unit)
        return self._backend.to_device(x), self._backend.to_device(y)


def is_small(problem: SemidefiniteProgram) -> bool:
    """Each inequality counts toward the order, for its slack."""
    order = problem.order + np.count_nonzero(problem.row_lower < problem.row_upper)
    return bool(order <= _SMALL_ORDER and problem.A.count <= _FEW_ROWS)


def _typical_size(lower: Vector, upper: Vector) -> float:
    """Of X's entries: the most that a row demands, or else what the middling row allows."""
    if demand := float(np.abs(clipped(0.0, lower, upper)).max(initial=0.0)):
        return demand
    bounds = np.abs(np.append(lower, upper))
    limits = np.sort(bounds[np.isfinite(bounds) & (bounds > 0)])
    return float(limits[(limits.size - 1) // 2]) if limits.size else 1.0
