"""Linear programs in general form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from solver_core.arrays import (
    MatrixLike,
    Sparse,
    Vector,
    as_bounds,
    as_matrix,
    as_row_bounds,
    as_vector,
    largest_in_rows,
    starting_vectors,
)
from solver_core.errors import ProblemError
from solver_core.problems.bounds import bound_sizes
from solver_core.solution import Verdict


@dataclass(frozen=True, eq=False)
class LpPoint:
    """A primal and a dual point, with any rays that may prove there is no optimum.

    `y` belongs to the problem written as a minimisation, so it is positive where a row presses on
    its lower bound. The checker turns it into the user's sense.
    """

    x: Vector
    y: Vector
    primal_rays: tuple[Vector, ...] = ()
    """Directions of x in which the objective may improve for ever."""
    dual_rays: tuple[Vector, ...] = ()
    """Row multipliers that may prove the constraints contradictory."""


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Optimise `c·x + offset` with `row_lower ≤ A x ≤ row_upper` and `lower ≤ x ≤ upper`."""

    kind: ClassVar[str] = "lp"

    c: Vector
    A: Sparse
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    offset: float = 0.0
    sense: Literal["min", "max"] = "min"
    row_names: tuple[str, ...] | None = None
    column_names: tuple[str, ...] | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def create(
        cls,
        c: ArrayLike,
        A: MatrixLike | None = None,
        *,
        b: ArrayLike | None = None,
        row_lower: ArrayLike | None = None,
        row_upper: ArrayLike | None = None,
        lower: ArrayLike | None = 0.0,
        upper: ArrayLike | None = None,
        offset: float = 0.0,
        sense: Literal["min", "max"] = "min",
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
        warnings: Sequence[str] = (),
    ) -> "LinearProgram":
        cost = as_vector("c", c)
        if cost.size == 0:
            raise ProblemError("c is empty; expected a cost for each variable")
        if sense not in ("min", "max"):
            raise ProblemError("sense must be 'min' or 'max'")
        bounded = any(bound is not None for bound in (b, row_lower, row_upper))
        if A is None and any(np.size(v) for v in (b, row_lower, row_upper) if v is not None):
            raise ProblemError("A is missing, but b, row_lower or row_upper is given")
        matrix = as_matrix("A", np.zeros((0, cost.size)) if A is None else A, None, cost.size)
        rows = matrix.shape[0]
        if rows and not bounded:
            warnings = (*warnings, "A constrains nothing: give b, row_lower or row_upper.")
        return cls(
            cost,
            matrix,
            *as_row_bounds(b, row_lower, row_upper, rows),
            *as_bounds(("lower", "upper"), lower, upper, cost.size),
            float(as_vector("offset", [offset])[0]),
            sense,
            _names("row_names", row_names, rows),
            _names("column_names", column_names, cost.size),
            tuple(warnings),
        )

    @property
    def size(self) -> int:
        return int(self.A.nnz + sum(self.A.shape))

    @property
    def sign(self) -> float:
        """What turns the objective into one to minimise."""
        return 1.0 if self.sense == "min" else -1.0

    @cached_property
    def row_norms(self) -> Vector:
        """Each row's largest entry in size. An empty row takes its bound's size, or 1."""
        norms = largest_in_rows(self.A)
        norms = np.where(norms > 0, norms, self.row_bound_sizes)
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def row_bound_sizes(self) -> Vector:
        """The size of each row's larger finite bound: the `b` of the primal residual."""
        return bound_sizes(self.row_lower, self.row_upper)

    def minimisation(self) -> "LinearProgram":
        if self.sense == "min":
            return self
        return replace(self, c=-self.c, offset=-self.offset, sense="min")

    def start(self, warm_start: Mapping[str, Any] | None) -> LpPoint:
        """A warm start as a point within the bounds; what it does not give is zero."""
        x, y = starting_vectors(warm_start, self.c.size, self.row_lower.size)
        return LpPoint(np.clip(x, self.lower, self.upper), self.sign * y)

    def origin(self) -> LpPoint:
        return self.start(None)

    def check(self, point: LpPoint, tolerance: float) -> Verdict:
        from solver_core.problems.lp.check import check

        return check(self, point, tolerance)

    def check_start(self, start: Mapping[str, Any]) -> None:
        self.start(start)


def _names(field: str, names: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    if names is not None and len(names) != size:
        raise ProblemError(f"{field} has {len(names)} entries; expected {size}")
    return None if names is None else tuple(names)
