"""Equations in two variables, which eliminate one of them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Indices, Mask, Vector, row_lengths
from solver_core.forms.presolve.reduction import (
    ROUNDING,
    Reduction,
    Tightening,
    all_but,
    difference,
    divided,
    reduced_costs,
    shifted,
    spread,
    with_rows,
)
from solver_core.problems.lp import LinearProgram

_STEEPEST = 1e3  # a steeper slope would magnify the errors of the variable that stays


def doubleton_equations(lp: LinearProgram) -> Reduction | None:
    """Put x[gone] = slope·x[stays] + intercept wherever x[gone] stands.

    On the way back the equation's multiplier zeroes the reduced cost of the variable whose bound
    is not being pressed.
    """
    A, size = lp.A, lp.c.size
    rows = np.flatnonzero((row_lengths(A) == 2) & (lp.row_lower == lp.row_upper))
    if not rows.size:
        return None
    pairs = A.indptr[rows] + np.arange(2)[:, None]
    lengths, sizes = np.bincount(A.indices, minlength=size)[A.indices[pairs]], np.abs(A.data[pairs])
    even = sizes.max(axis=0) <= _STEEPEST * sizes.min(axis=0)
    pairs = np.where(
        np.where(even, lengths[0] < lengths[1], sizes[0] > sizes[1]), pairs[::-1], pairs
    )
    chosen = _independent(A.indices[pairs[0]], A.indices[pairs[1]], size)
    while True:
        rows, pairs = rows[chosen], pairs[:, chosen]
        (stays, gone), (staying_entry, gone_entry) = A.indices[pairs], A.data[pairs]
        slope, intercept = -staying_entry / gone_entry, lp.row_lower[rows] / gone_entry
        room = difference(lp.lower[gone], intercept), difference(lp.upper[gone], intercept)
        bounds = Tightening.of(lp.lower, lp.upper, stays, divided(*room, slope))
        if (chosen := bounds.taken).all():
            break

    kept_rows, kept = all_but(rows, A.shape[0]), all_but(gone, size)
    source, weight, constant = np.arange(size), np.ones(size), np.zeros(size)
    source[gone], weight[gone], constant[gone] = stays, slope, intercept
    place = (np.cumsum(kept) - 1)[source].astype(np.int32)
    expand = sp.csr_array(
        (weight, place, np.arange(size + 1, dtype=np.int32)), shape=(size, size - gone.size)
    )
    rest = shifted(with_rows(lp, kept_rows), constant)
    merged, terms = rest.A @ expand, abs(rest.A) @ abs(expand)
    if np.abs(merged.data).min(initial=np.inf) <= ROUNDING * terms.data.max(initial=0.0):
        merged = merged.multiply(abs(merged) > ROUNDING * terms).tocsr()
    merged.sort_indices()
    cost = difference(lp.c @ expand, np.zeros(expand.shape[1]), np.abs(lp.c) @ abs(expand))
    gone_costs, staying_costs = reduced_costs(lp, gone), reduced_costs(lp, stays)

    def dual(y: Vector, ray: bool) -> Vector:
        y = spread(y, kept_rows)
        y[rows] = gone_costs(y, ray) / gone_entry
        y[rows] += bounds.blame(stays, staying_costs(y, ray)) / staying_entry
        return y

    return Reduction(
        replace(rest, A=merged, c=cost, lower=bounds.lower[kept], upper=bounds.upper[kept]),
        lambda x, ray: expand @ x + (0.0 if ray else constant),
        dual,
    )


def _independent(stays: Indices, gone: Indices, size: int) -> Mask:
    """Equations that can be used at once: none holds a variable that another eliminates."""
    rank = np.random.default_rng(0).permutation(stays.size)
    keeper, remover = np.full((2, size), -1)
    np.maximum.at(keeper, stays, rank)
    np.maximum.at(remover, gone, rank)
    return np.asarray((rank == remover[gone]) & (rank > keeper[gone]) & (rank > remover[stays]))
