"""The objective that box and simplex problems share: f(x) = ½‖Ax − b‖² + ½xᵀQx + c·x."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solver_core.arrays import (
    MatrixLike,
    Sparse,
    Vector,
    absolute,
    as_matrix,
    as_vector,
    row_lengths,
    zeros,
)
from solver_core.errors import ProblemError
from solver_core.linalg.compact import Compact, compact, is_small
from solver_core.problems.convexity import Convexity

ROUNDING = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class QuadraticPoint:
    x: Vector
    rays: tuple[Vector, ...] = ()
    """Directions in which the objective may fall for ever."""


@dataclass(frozen=True, eq=False)
class Quadratic:
    """An absent term is stored empty: A with no rows, Q with no entries, c as zeros."""

    A: Sparse
    b: Vector
    Q: Sparse
    """Symmetric."""
    c: Vector
    warnings: tuple[str, ...]

    @property
    def size(self) -> int:
        return int(self.A.nnz + self.Q.nnz + sum(self.A.shape))

    @cached_property
    def least_squares(self) -> bool:
        """Whether f is ½‖Ax − b‖² alone."""
        return self.Q.nnz == 0 and not np.count_nonzero(self.c)

    @cached_property
    def matrices(self) -> tuple[Compact, Compact]:
        """A and Q, for products."""
        return compact(self.A), compact(self.Q)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        """f and its gradient."""
        A, Q = self.matrices
        residual = A.dot(x) - self.b
        value, gradient = residual.dot(residual) / 2, A.T.dot(residual)
        if self.least_squares:
            return float(value), gradient
        Qx = Q.dot(x)
        return float(value + x.dot(Qx / 2 + self.c)), gradient + Qx + self.c

    def hessian_times(self, direction: Vector) -> Vector:
        A, Q = self.matrices
        return np.asarray(A.T.dot(A.dot(direction)) + Q.dot(direction))

    @cached_property
    def magnitudes(self) -> tuple[Compact, Compact]:
        """|A| and |Q|, which measure the rounding in products with A and Q."""
        A, Q = self.matrices
        return _magnitude(A), _magnitude(Q)

    @cached_property
    def curvature(self) -> Vector:
        """The size of f's curvature along each variable; zero where it enters linearly.

        This is the Hessian's diagonal if Q is positive semidefinite. Otherwise it is raised as far
        as keeps every entry of Q within the geometric mean of its row's and its column's.
        """
        Q, sizes = self.Q, np.abs(self.Q.data)
        diagonal = np.abs(self.matrices[1].diagonal())
        diagonal += np.bincount(self.A.indices, self.A.data**2, self.c.size)
        if sizes.size:
            filled = np.flatnonzero(row_lengths(Q))
            needed = sizes * (sizes / np.maximum(diagonal[Q.indices], sizes))
            diagonal[filled] = np.maximum(
                diagonal[filled], np.maximum.reduceat(needed, Q.indptr[filled])
            )
        return np.asarray(diagonal, dtype=np.float64)

    @cached_property
    def convexity(self) -> Convexity:
        return Convexity(self.A, self.Q, self.curvature)

    def is_convex(self, checkpoint: Callable[[], None] = lambda: None) -> bool:
        """Whether f is shown to be convex on the feasible set. Only the first call costs."""
        return self.convexity.holds(checkpoint)

    def check_start(self, start: Mapping[str, Any]) -> None:
        if self.given_start(start) is None:
            raise ProblemError("warm_start has no x")

    def given_start(self, start: Mapping[str, Any] | None) -> Vector | None:
        x = (start or {}).get("x")
        return None if x is None else as_vector("warm_start.x", x, self.c.size)


def read_terms(
    A: MatrixLike | None,
    b: ArrayLike | None,
    Q: MatrixLike | None,
    c: ArrayLike | None,
    size: int | None = None,
) -> tuple[Sparse, Vector, Sparse, Vector, tuple[str, ...]]:
    """The fields of a `Quadratic`. `size` is the number of variables if no term gives it."""
    if A is None and b is not None:
        raise ProblemError("A is missing, but b is given")
    cost = None if c is None else as_vector("c", c)
    columns = None if cost is None else cost.size
    if A is not None:
        A = as_matrix("A", A, None, columns)
        columns = A.shape[1]
    if Q is not None:
        Q = as_matrix("Q", Q, columns, columns)
        if Q.shape[0] != Q.shape[1]:
            raise ProblemError(f"Q is {Q.shape[0]} by {Q.shape[1]}; expected a square matrix")
        columns = Q.shape[1]
    if not (columns := size if columns is None else columns):
        raise ProblemError("there are no variables; give at least one of A, Q and c")
    A = zeros(0, columns) if A is None else A
    rows = A.shape[0]
    b = 0.0 if b is None else b
    target = as_vector("b", np.full(rows, b) if np.ndim(b) == 0 else b, rows)
    Q, warnings = (zeros(columns, columns), ()) if Q is None else _symmetric(Q)
    return A, target, Q, np.zeros(columns) if cost is None else cost, warnings


def relative_gap(gap: float, value: float, unit: float) -> float:
    """|p − d| / (unit + |p| + |d|), for the objective p and the bound d that is `gap` below it."""
    return 1.0 if gap == np.inf else gap / (unit + abs(value) + abs(value - gap))


def _magnitude(matrix: Compact) -> Compact:
    """That of a sparse matrix shares its index arrays."""
    return np.abs(matrix) if is_small(matrix) else absolute(matrix)


def _symmetric(Q: Sparse) -> tuple[Sparse, tuple[str, ...]]:
    """The symmetric part, which has the same xᵀQx, and a warning if it differs visibly."""
    given = compact(Q)
    skew = abs(given - given.T)
    if not (skew.size and (largest := skew.max())):
        return Q, ()
    symmetric = as_matrix("Q", (given + given.T) / 2)
    if largest <= 1e-10 * np.abs(Q.data).max():
        return symmetric, ()
    row, column = divmod(int(skew.argmax()), Q.shape[1])
    return symmetric, (
        f"Q[{row}][{column}] differs from Q[{column}][{row}]. ½xᵀQx is taken as written, which "
        "amounts to (Q + Qᵀ)/2; if Q is one triangle of a symmetric matrix, send both.",
    )
