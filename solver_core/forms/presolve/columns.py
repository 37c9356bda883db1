"""Reductions that remove columns by looking at each alone."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import Vector, finite, product
from solver_core.forms.presolve.reduction import (
    Reduction,
    all_but,
    difference,
    divided,
    shifted,
    signed_parts,
    spread,
    with_columns,
)
from solver_core.problems.lp import LinearProgram


def settled_columns(lp: LinearProgram) -> Reduction | None:
    """Fixed columns, and those that neither their cost nor any row keeps from a finite bound."""
    positive, negative = signed_parts(lp.A)
    floors, ceilings = 1.0 * np.isfinite(lp.row_lower), 1.0 * np.isfinite(lp.row_upper)
    falls = (lp.c >= 0) & (floors @ positive == ceilings @ negative)
    rises = (lp.c <= 0) & (ceilings @ positive == floors @ negative)
    value = np.where(rises, lp.upper, lp.lower)
    value = np.where(falls & rises, np.clip(0.0, lp.lower, lp.upper), value)
    kept = ~((falls | rises | (lp.lower == lp.upper)) & np.isfinite(value))
    if kept.all():
        return None
    value[kept] = 0.0
    return Reduction(
        with_columns(shifted(lp, value), kept),
        primal=lambda x, ray: spread(x, kept) + (0.0 if ray else value),
    )


def singleton_columns(lp: LinearProgram) -> Reduction | None:
    """A column with one entry is its row's slack, if it costs nothing or is free in an equation.

    Other costly slacks stay: moving a large penalty into the row would put y far from zero.
    """
    A = lp.A
    entries = np.flatnonzero((np.bincount(A.indices, minlength=lp.c.size) == 1)[A.indices])
    rows, columns = np.searchsorted(A.indptr, entries, side="right") - 1, A.indices[entries]
    free = np.isinf(lp.lower[columns]) & np.isinf(lp.upper[columns])
    solvable = (lp.row_lower == lp.row_upper)[rows]
    usable = np.flatnonzero((lp.c[columns] == 0) | (free & solvable))
    if not usable.size:
        return None
    chosen = usable[np.unique(rows[usable], return_index=True)[1]]
    rows, columns, entry = rows[chosen], columns[chosen], A.data[entries[chosen]]
    kept, block, prices = all_but(columns, lp.c.size), A[rows], lp.c[columns] / entry
    limits = lp.row_lower[rows], lp.row_upper[rows], lp.lower[columns], lp.upper[columns]

    least, most = divided(limits[2], limits[3], 1 / entry)
    row_lower, row_upper = lp.row_lower.copy(), lp.row_upper.copy()
    row_lower[rows], row_upper[rows] = difference(limits[0], most), difference(limits[1], least)
    smaller = replace(
        lp,
        c=difference(lp.c, product(prices, block)),
        offset=lp.offset + float(prices @ finite(limits[0])),
        row_lower=row_lower,
        row_upper=row_upper,
    )

    def primal(x: Vector, ray: bool) -> Vector:
        floor, ceiling, lower, upper = (v - finite(v) if ray else v for v in limits)
        x = spread(x, kept)
        rest = block @ x
        wanted = np.clip(rest + entry * np.clip(0.0, lower, upper), floor, ceiling)
        x[columns] = np.clip((wanted - rest) / entry, lower, upper)
        return x

    def dual(y: Vector, ray: bool) -> Vector:
        y = y.copy()
        y[rows] += 0.0 if ray else prices
        return y

    return Reduction(with_columns(smaller, kept), primal, dual)
