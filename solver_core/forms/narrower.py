"""A quadratic or conic program as the box, simplex or linear program that it may be.

The papers' methods take only those types. Each form is a minimisation without the offset.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Indices, Vector, as_matrix, first, product, row_lengths
from solver_core.errors import ProblemError
from solver_core.problems.box import BoxProblem
from solver_core.problems.conic import KINDS, ConicPoint, ConicProgram
from solver_core.problems.conic.cone_list import NONNEG, ZERO
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.qp import QuadraticProgram
from solver_core.problems.quadratic import QuadraticPoint
from solver_core.problems.simplex import SimplexProblem

_NEEDS = {
    "box": "only bounds on single variables",
    "simplex": "only x ≥ 0 and one equation with positive terms",
    "lp": "no Q",
}


@dataclass(frozen=True, eq=False)
class Narrower:
    problem: BoxProblem | SimplexProblem | LinearProgram
    lift: Callable[[Any], dict[str, Vector]]
    """A point of the original, as a warm start."""
    restore: Callable[[Any], Any]


def narrowed(problem: QuadraticProgram | ConicProgram, kinds: Collection[str]) -> Narrower:
    """The problem as one of these types. A `ProblemError` says why it is none of them."""
    if isinstance(problem, QuadraticProgram):
        return _of_qp(replace(problem.minimisation(), offset=0.0), kinds)
    form = _of_qp(_with_linear_rows(problem.minimisation()), kinds)

    def restore(point: Any) -> ConicPoint:
        own = form.restore(point)
        return ConicPoint(own.x, -own.y, own.primal_rays, tuple(-y for y in own.dual_rays))

    return Narrower(form.problem, lambda point: form.lift(LpPoint(point.x, -point.y)), restore)


def _with_linear_rows(conic: ConicProgram) -> QuadraticProgram:
    cones = conic.cones
    if (run := first((cones.kinds > NONNEG) & (cones.sizes > 1) & (cones.counts > 0))) is not None:
        raise ProblemError(
            f"its steps keep to bounds, and cones[{run}] is of kind {KINDS[cones.kinds[run]]}"
        )
    lower, free = np.where(cones.row_kinds == ZERO, conic.b, -np.inf), np.full(conic.c.size, np.inf)
    return QuadraticProgram(conic.c, conic.A, lower, conic.b, -free, free, Q=conic.Q)


def _of_qp(qp: QuadraticProgram, kinds: Collection[str]) -> Narrower:
    if "lp" in kinds and qp.Q.nnz == 0:
        return Narrower(qp.linear_part(), lambda point: {"x": point.x, "y": point.y}, lambda p: p)
    bounds = _Bounds(qp)
    if bounds.other_rows.size == 0:
        return _as_box(qp, bounds)
    if "simplex" in kinds and (form := _as_simplex(qp, bounds)):
        return form
    needs = ", or ".join(need for kind, need in _NEEDS.items() if kind in kinds)
    raise ProblemError(f"row {bounds.other_rows[0]} is not a bound, and the method needs {needs}")


class _Bounds:
    """The bounds on the variables, with those that rows of one entry imply."""

    def __init__(self, qp: QuadraticProgram) -> None:
        A, lengths = qp.A, row_lengths(qp.A)
        low, high = (np.where(lengths == 0, 0.0, end) for end in (-np.inf, np.inf))
        binding = (qp.row_lower > low) | (qp.row_upper < high)
        self.other_rows: Indices = np.flatnonzero(binding & (lengths != 1))
        self._rows, self._height = np.flatnonzero(lengths == 1), lengths.size
        entries = A.indptr[self._rows]
        self._columns, self._entries = A.indices[entries], A.data[entries]
        ends = np.array([qp.row_lower[self._rows], qp.row_upper[self._rows]]) / self._entries
        self._ends = np.sort(ends, axis=0)
        self.lower, self.upper = qp.lower.copy(), qp.upper.copy()
        np.maximum.at(self.lower, self._columns, self._ends[0])
        np.minimum.at(self.upper, self._columns, self._ends[1])
        if (j := first(self.lower - self.upper > 4 * np.abs(np.spacing(self.upper)))) is not None:
            raise ProblemError(f"the bounds on x[{j}] leave it no point to start from")

    def multipliers(self, reduced_costs: Vector) -> Vector:
        """Each reduced cost goes to one of the rows that set the bound on which it presses."""
        own, y = reduced_costs[self._columns], np.zeros(self._height)
        pressed = np.where(own > 0, self.lower[self._columns], self.upper[self._columns])
        setting = np.flatnonzero(np.where(own > 0, *self._ends) == pressed)
        chosen = setting[np.unique(self._columns[setting], return_index=True)[1]]
        y[self._rows[chosen]] = (own / self._entries)[chosen]
        return y


def _as_box(qp: QuadraticProgram, bounds: _Bounds) -> Narrower:
    def restore(point: QuadraticPoint) -> LpPoint:
        return LpPoint(point.x, bounds.multipliers(product(qp.Q, point.x) + qp.c), point.rays)

    lower, upper = np.minimum(bounds.lower, bounds.upper), bounds.upper  # rounding may cross them
    box = BoxProblem(sp.csr_array((0, qp.c.size)), np.zeros(0), qp.Q, qp.c, (), lower, upper)
    return Narrower(box, lambda point: {"x": point.x}, restore)


def _as_simplex(qp: QuadraticProgram, bounds: _Bounds) -> Narrower | None:
    """a·x = b with x ≥ 0 is the unit simplex, once each xⱼ is counted in b/aⱼ."""
    row = bounds.other_rows[0]
    a, b = qp.A[[row]].toarray()[0], qp.row_lower[row]
    if bounds.other_rows.size > 1 or b != qp.row_upper[row] or not np.all(a * b > 0):
        return None
    units = b / a
    if bounds.lower.any() or np.any(bounds.upper < units):
        return None

    def restore(point: QuadraticPoint) -> LpPoint:
        gradient = product(qp.Q, units * point.x) + qp.c
        price = (gradient * units).min() / b
        y = bounds.multipliers(np.maximum(gradient - price * a, 0.0))
        y[row] = price
        return LpPoint(units * point.x, y)

    Q = as_matrix("Q", sp.diags_array(units) @ qp.Q @ sp.diags_array(units))
    simplex = SimplexProblem.create(Q=Q, c=units * qp.c)
    return Narrower(simplex, lambda point: {"x": point.x / units}, restore)
