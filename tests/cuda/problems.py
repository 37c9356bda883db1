"""Seeded problems large enough to reach every way of dealing rows out to threads."""

import numpy as np
import scipy.sparse as sp

from solver_core.problems.lp import LinearProgram

ROW_LENGTHS = [0, 1, 16, 17, 128, 129, 2048, 2049]
"""On either side of each change in the number of threads for a row."""


def ragged_matrix(lengths, columns, seed=0):
    rng = np.random.default_rng(seed)
    indices = [np.sort(rng.choice(columns, length, replace=False)) for length in lengths]
    entries = rng.normal(size=sum(lengths)), np.concatenate(indices), np.cumsum([0, *lengths])
    return sp.csr_array(entries, shape=(len(lengths), columns))


def ragged_lp(outcome="optimal", columns=2100, seed=0):
    """Long and short rows, a long column, and every kind of bound."""
    rng = np.random.default_rng(seed)
    lengths = [min(length, columns - 1) for length in [*ROW_LENGTHS, *rng.integers(2, 9, 140)]]
    long_column = rng.normal(size=(len(lengths), 1))
    A = sp.hstack([ragged_matrix(lengths, columns - 1, seed), long_column], format="csr")

    def bounds_and_multipliers(centre):
        room = rng.choice([0.0, 0.0, 1.0, np.inf], (2, centre.size))
        pull = rng.normal(size=centre.size)
        return centre - room[0], centre + room[1], pull * (np.where(pull > 0, *room) == 0)

    x = rng.normal(size=columns)
    lower, upper, reduced_costs = bounds_and_multipliers(x)
    row_lower, row_upper, y = bounds_and_multipliers(A @ x)
    c = A.T @ y + reduced_costs
    if outcome == "infeasible":  # a sum of three capped rows is asked to pass the sum of their caps
        capped = np.flatnonzero(np.isfinite(row_upper))[3:6]
        A = sp.vstack([A, A[capped].sum(axis=0)[None]], format="csr")
        row_lower = np.append(row_lower, row_upper[capped].sum() + 10)
        row_upper = np.append(row_upper, np.inf)
    if outcome == "unbounded":  # three new columns add up to nothing, and together they pay
        pair = rng.normal(size=(len(lengths), 2))
        A = sp.hstack([A, pair, -pair.sum(axis=1, keepdims=True)], format="csr")
        c, lower, upper = (
            np.append(v, [new] * 3) for v, new in ((c, -1), (lower, 0), (upper, np.inf))
        )
    return LinearProgram.create(
        c, A, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper
    )
