"""Rows and columns that are multiples of one another."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import Indices, Sparse, Vector, finite, product, row_lengths
from solver_core.forms.presolve.reduction import (
    Reduction,
    Tightening,
    all_but,
    difference,
    divided,
    shifted,
    spread,
    with_columns,
    with_rows,
)
from solver_core.problems.lp import LinearProgram


def duplicate_rows(lp: LinearProgram) -> Reduction | None:
    """Keep one row with the narrowest bounds. Its multiplier goes to the row that set the bound."""
    copies, originals, ratios = _parallel(lp.A)
    if not copies.size:
        return None
    implied = divided(lp.row_lower[copies], lp.row_upper[copies], ratios)
    bounds = Tightening.of(lp.row_lower, lp.row_upper, originals, implied)
    kept = all_but(copies[bounds.taken], lp.A.shape[0])

    def dual(y: Vector, ray: bool) -> Vector:
        y = spread(y, kept)
        moved = bounds.blame(originals, y[originals])
        y[originals[moved != 0]] = 0.0
        y[copies] += moved / ratios
        return y

    narrowed = replace(lp, row_lower=bounds.lower, row_upper=bounds.upper)
    return Reduction(with_rows(narrowed, kept), dual=dual)


def duplicate_columns(lp: LinearProgram) -> Reduction | None:
    """Fix columns that a cheaper twin with no bound can replace, and add up twins of one price."""
    copies, originals, ratios = _parallel(lp.A.T.tocsr())
    if not copies.size:
        return None
    # Every column in its original's units; one with no twin is its own original.
    size = lp.c.size
    family, ratio = np.arange(size), np.ones(size)
    family[copies], ratio[copies] = originals, ratios
    price, (low, high) = lp.c / ratio, divided(lp.lower, lp.upper, 1 / ratio)

    order = np.lexsort((np.isfinite(high), price, family))
    unlimited = np.flatnonzero(np.isinf(high[order]))
    cheapest = np.full(size, size)
    np.minimum.at(cheapest, family[order][unlimited], unlimited)
    replaced = (np.arange(size) > cheapest[family[order]]) & np.isfinite(low[order])
    fixed, order = order[replaced], order[~replaced]
    value = np.zeros(size)
    value[fixed] = np.where(ratio > 0, lp.lower, lp.upper)[fixed]

    stays, gone = order[:-1], order[1:]
    twins = (family[stays] == family[gone]) & (difference(price[stays], price[gone]) == 0)
    run_start = np.maximum.accumulate(np.where(twins, 0, np.arange(twins.size) + 1))
    twins &= (np.arange(twins.size) - run_start) % 2 == 0
    stays, gone = stays[twins], gone[twins]
    multiple = ratio[gone] / ratio[stays]
    limits = (
        lp.lower[stays],
        lp.upper[stays],
        *divided(lp.lower[gone], lp.upper[gone], 1 / multiple),
    )
    lower, upper = lp.lower.copy(), lp.upper.copy()
    lower[stays], upper[stays] = limits[0] + limits[2], limits[1] + limits[3]
    kept = all_but(np.concatenate([fixed, gone]), size)
    if kept.all():
        return None

    def primal(x: Vector, ray: bool) -> Vector:
        floor, ceiling, least, most = (v - finite(v) if ray else v for v in limits)
        x = spread(x, kept) + (0.0 if ray else value)
        share = np.clip(
            x[stays] - np.clip(x[stays] - np.clip(0.0, least, most), floor, ceiling), least, most
        )
        x[gone], x[stays] = share / multiple, x[stays] - share
        return x

    return Reduction(
        with_columns(replace(shifted(lp, value), lower=lower, upper=upper), kept), primal
    )


def _parallel(A: Sparse) -> tuple[Indices, Indices, Vector]:
    """Rows that copy another, the rows they copy, and the ratios.

    Candidates have the same product with a random vector, and are then compared entry by entry.
    """
    lengths = row_lengths(A)
    rows = np.flatnonzero(lengths)
    leading = np.ones(lengths.size)
    leading[rows] = A.data[A.indptr[rows]]
    marks = (product(A, np.random.default_rng(0).uniform(1, 2, A.shape[1])) / leading)[rows]
    order = np.argsort(marks)
    rows, marks = rows[order], marks[order]
    fresh = np.concatenate([[True], difference(marks[1:], marks[:-1]) != 0])[: rows.size]
    heads = rows[np.flatnonzero(fresh)[np.cumsum(fresh) - 1]]
    alike = ~fresh & (lengths[rows] == lengths[heads])
    copies, originals = rows[alike], heads[alike]
    ratios = leading[copies] / leading[originals]
    if not copies.size:
        return copies, originals, ratios
    left, right = A[copies], A[originals]
    expected = right.data * np.repeat(ratios, lengths[copies])
    equal = (left.indices == right.indices) & (
        np.abs(left.data - expected) <= 1e-15 * np.abs(expected)
    )
    same = np.logical_and.reduceat(equal, left.indptr[:-1])
    return copies[same], originals[same], ratios[same]
