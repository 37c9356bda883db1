"""Reductions that remove rows by looking at each alone."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import Vector, row_lengths
from solver_core.forms.presolve.reduction import (
    Reduction,
    Tightening,
    all_but,
    difference,
    divided,
    reduced_costs,
    signed_parts,
    spread,
    with_rows,
)
from solver_core.problems.lp import LinearProgram

_FAR = 1e200  # stands in for infinity in products with a stored zero


def singleton_rows(lp: LinearProgram) -> Reduction | None:
    """A row with one entry is a bound. It takes over the reduced cost that presses on it."""
    rows = np.flatnonzero(row_lengths(lp.A) == 1)
    if not rows.size:
        return None
    columns, entries = lp.A.indices[lp.A.indptr[rows]], lp.A.data[lp.A.indptr[rows]]
    implied = divided(lp.row_lower[rows], lp.row_upper[rows], entries)
    bounds = Tightening.of(lp.lower, lp.upper, columns, implied)
    kept, costs = all_but(rows[bounds.taken], lp.A.shape[0]), reduced_costs(lp, columns)

    def dual(y: Vector, ray: bool) -> Vector:
        y = spread(y, kept)
        y[rows] += bounds.blame(columns, costs(y, ray)) / entries
        return y

    return Reduction(
        replace(with_rows(lp, kept), lower=bounds.lower, upper=bounds.upper), dual=dual
    )


def bounded_rows(lp: LinearProgram) -> Reduction | None:
    """Rows that the bounds on x settle: empty, idle, or forcing every variable to one bound.

    A forcing row gets the smallest multiplier that gives its variables' reduced costs their sign.
    """
    positive, negative = signed_parts(lp.A)
    low, high = np.maximum(lp.lower, -_FAR), np.minimum(lp.upper, _FAR)
    least, most = positive @ low + negative @ high, positive @ high + negative @ low
    idle = (difference(least, lp.row_lower) >= 0) & (difference(most, lp.row_upper) <= 0)
    push = 1.0 * (difference(most, lp.row_lower) == 0) - (difference(least, lp.row_upper) == 0)
    push[idle] = 0.0
    if not (idle.any() or push.any()):
        return None

    forcing = np.flatnonzero(push)
    block = lp.A[forcing]
    rising = block.data * np.repeat(push[forcing], row_lengths(block)) > 0
    lower, upper = lp.lower.copy(), lp.upper.copy()
    lower[block.indices[rising]] = lp.upper[block.indices[rising]]
    upper[block.indices[~rising]] = lp.lower[block.indices[~rising]]
    if not forcing.size or np.any(lower > upper):
        kept = ~idle
        return Reduction(with_rows(lp, kept), dual=lambda y, ray: spread(y, kept))
    kept, costs = ~idle & (push == 0), reduced_costs(lp, block.indices)
    signs = push[forcing]

    def dual(y: Vector, ray: bool) -> Vector:
        y = spread(y, kept)
        needed = costs(y, ray) / block.data * np.repeat(signs, row_lengths(block))
        y[forcing] = signs * np.maximum(np.maximum.reduceat(needed, block.indptr[:-1]), 0.0)
        return y

    return Reduction(replace(with_rows(lp, kept), lower=lower, upper=upper), dual=dual)
