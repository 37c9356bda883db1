"""Limited-memory BFGS: the product of the inverse Hessian estimate with a gradient.

This is the two-loop recursion (Nocedal and Wright, Algorithm 7.4) with each loop written as matrix
products, after Byrd, Nocedal and Schnabel. Let the rows of S be the last steps, those of Y the
changes of the gradient, and R the triangle of SYᵀ in which the step is the older of the two. Then

    a = R⁻¹Sg,    r = H₀(g − Yᵀa),    Hg = r + SᵀR⁻ᵀ(diag(R)·a − Yr).

Both loops work in place, because on a few unknowns an allocation costs more than the arithmetic.
The caller applies its own first estimate H₀ to the vector between them.
"""

from types import ModuleType
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from solver_core.arrays import Dense, Vector
from solver_core.backends import portable

_SET, _SUBTRACT = False, True  # what a product does to its output


class History(NamedTuple):
    """A ring of pairs, updated in place. A slot is empty if its part of `inverse` is zero."""

    steps: Dense
    changes: Dense
    curvatures: Dense
    """diag(R)."""
    inverse: Dense
    """R⁻ᵀ, by slot."""
    shares: Vector
    """Room for a."""
    products: Vector
    """Room for one number a pair."""
    blas: Literal[True] | None = True
    """None asks for plain loops, which on small arrays compile and run faster than BLAS calls.

    It is None and not False because Numba then does not compile the other branch at all.
    """


def no_history(
    pairs: int, size: int, xp: ModuleType = np, dtype: DTypeLike = np.float64
) -> History:
    shapes = (pairs, size), (pairs, size), (pairs, pairs), (pairs, pairs), (pairs,), (pairs,)
    return History(*(xp.zeros(shape, dtype) for shape in shapes))


@portable
def remember(history: History, count: int, step: Vector, change: Vector) -> None:
    """Store pair number `count` in place of the oldest. `step @ change` must be positive."""
    steps, changes, curvatures, inverse, shares, products, blas = history
    slot = count % products.size
    _set_row(steps, slot, 1.0, step, blas)
    _set_row(changes, slot, 1.0, change, blas)
    _matvec(steps, change, products, _SET, blas)
    inverse[slot], inverse[:, slot] = 0.0, 0.0
    _vecmat(products, inverse, shares, _SET, blas)
    _set_row(inverse, slot, -1 / products[slot], shares, blas)
    inverse[slot, slot], curvatures[slot, slot] = 1 / products[slot], products[slot]


@portable
def forget(history: History) -> None:
    history.inverse[:] = 0.0


@portable
def first_loop(history: History, vector: Vector) -> None:
    """Turn g into g − Yᵀa, and leave a in `history.shares`."""
    steps, changes, _, inverse, shares, products, blas = history
    _matvec(steps, vector, products, _SET, blas)
    _vecmat(products, inverse, shares, _SET, blas)
    _vecmat(shares, changes, vector, _SUBTRACT, blas)


@portable
def second_loop(history: History, vector: Vector) -> None:
    """Turn r into Hg = r − SᵀR⁻ᵀ(Yr − diag(R)·a)."""
    steps, changes, curvatures, inverse, shares, products, blas = history
    _matvec(changes, vector, products, _SET, blas)
    _matvec(curvatures, shares, products, _SUBTRACT, blas)
    _matvec(inverse, products, shares, _SET, blas)
    _vecmat(shares, steps, vector, _SUBTRACT, blas)


@portable
def _matvec(matrix: Dense, vector: Vector, out: Vector, subtract: bool, blas: bool | None) -> None:
    """Write `matrix @ vector` to `out`, or subtract it from `out`."""
    if blas is None:
        for i in range(out.size):
            total = 0.0
            for j in range(vector.size):
                total += matrix[i, j] * vector[j]
            out[i] = out[i] - total if subtract else total
    elif subtract:
        out -= matrix @ vector
    else:
        out[:] = matrix @ vector


@portable
def _vecmat(vector: Vector, matrix: Dense, out: Vector, subtract: bool, blas: bool | None) -> None:
    """Write `vector @ matrix` to `out`, or subtract it from `out`."""
    if blas is None:
        for j in range(0 if subtract else out.size):
            out[j] = 0.0
        for i in range(vector.size):
            factor = -vector[i] if subtract else vector[i]
            for j in range(out.size):
                out[j] += factor * matrix[i, j]
    elif subtract:
        out -= vector @ matrix
    else:
        out[:] = vector @ matrix


@portable
def _set_row(matrix: Dense, row: int, factor: float, vector: Vector, blas: bool | None) -> None:
    if blas is None:
        for j in range(vector.size):
            matrix[row, j] = factor * vector[j]
    else:
        np.multiply(vector, factor, matrix[row])
