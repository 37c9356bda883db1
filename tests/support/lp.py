"""Random linear programs, full of what presolve looks for, and HiGHS's word on them."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from solver_core.problems.lp import LinearProgram


def awkward_lp(seed, rows=14, columns=18):
    """Mostly solvable; about one in eight is infeasible and as many are unbounded."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < rng.uniform(0.1, 0.4))
    A = A.astype(float)
    for _ in range(2):
        A[rng.integers(rows)] = rng.choice([-2, 0.5, 1]) * A[rng.integers(rows)]
        A[:, rng.integers(columns)] = rng.choice([-1, 1, 3]) * A[:, rng.integers(columns)]

    def around(centre):
        room = rng.choice([0, 0, 1, 3, np.inf, np.inf], (2, centre.size))
        return centre - room[0], centre + room[1]

    def pressing(lower, upper):
        pull = rng.integers(-2, 3, lower.size)
        return pull * np.isfinite(np.where(pull > 0, lower, upper))

    x = rng.integers(-3, 4, columns)
    (lower, upper), (row_lower, row_upper) = around(x), around(A @ x)
    c = A.T @ pressing(row_lower, row_upper) + pressing(lower, upper)
    if rng.random() < 0.3:
        shift = rng.integers(-4, 5, rows) * (rng.random(rows) < 0.3)
        row_lower, row_upper = row_lower + shift, row_upper + shift
    if rng.random() < 0.3:
        c = c + rng.integers(-2, 3, columns)
    sign = rng.choice([-1, 1])
    return LinearProgram.create(
        sign * c,
        A,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=lower,
        upper=upper,
        offset=1.5,
        sense="min" if sign > 0 else "max",
    )


def highs(lp):
    """The status, the objective, and for a minimisation x and y."""
    low, high = np.isfinite(lp.row_lower), np.isfinite(lp.row_upper)
    model = {
        "A_ub": sp.vstack([-lp.A[low], lp.A[high]]),
        "b_ub": np.concatenate([-lp.row_lower[low], lp.row_upper[high]]),
        "bounds": np.column_stack([lp.lower, lp.upper]),
    }
    result = linprog(lp.sign * lp.c, **model)
    if result.status != 0:
        feasible = linprog(0 * lp.c, **model).status == 0
        return "unbounded" if feasible else "infeasible", None, None, None
    y = np.zeros(low.size)
    y[low] -= result.ineqlin.marginals[: low.sum()]
    y[high] += result.ineqlin.marginals[low.sum() :]
    return "optimal", lp.sign * result.fun + lp.offset, result.x, y


def covering_lp(rows, columns, seed=0):
    """Set covering: wide, with most variables at zero in the end."""
    rng = np.random.default_rng(seed)
    places = rng.integers(rows, size=4 * columns), np.repeat(np.arange(columns), 4)
    A = sp.coo_array((np.ones(4 * columns), places), shape=(rows, columns))
    return LinearProgram.create(rng.uniform(1, 3, columns), A, row_lower=1, upper=1)
