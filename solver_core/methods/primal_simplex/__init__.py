"""The primal simplex method with bounded variables (Dantzig), for small linear programs.

It needs no factorisation and next to no set-up, so it is done before another method has begun.
`tableau.py` holds the step.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from solver_core.arrays import Vector, clipped
from solver_core.method import Blocks, Context, Method, Progress, Variant, starting_at
from solver_core.options import Params
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp.check import DataNorms
from solver_core.runs.lp import examples, prepare, run_lp

_LARGEST = 1_000_000  # entries of the tableau: a pivot then takes milliseconds
_PATIENCE = 5  # pivots for each variable; a run that needs more than one is rare, or is cycling
_SLICE = 20_000_000  # pivots times entries between checkpoints: a few hundredths of a second


def steps(lp: LinearProgram, norms: DataNorms, context: Context) -> Blocks:
    from solver_core.methods.primal_simplex import tableau
    from solver_core.runs.lp_errors import ErrorMeter

    (m, n), units = lp.A.shape, _units(lp, context)
    lower = np.concatenate([lp.lower, lp.row_lower]) / units
    upper = np.concatenate([lp.upper, lp.row_upper]) / units
    state = tableau.Tableau(
        entries=lp.A.toarray() * units[:n] / units[n:, None],
        basic=np.arange(n, n + m),
        nonbasic=np.arange(n),
        lower=lower,
        upper=upper,
        costs=np.concatenate([lp.c, np.zeros(m)]) * units,
        values=clipped(0.0, lower, upper),
        y=np.zeros(m),
        edge=np.zeros(n + m),
    )
    yield starting_at(lp.origin)
    left, outcome, meter = most_pivots(lp), tableau.RUNNING, ErrorMeter(lp)
    while left and outcome == tableau.RUNNING:
        most = min(context.block_length(), left, 1 + _SLICE // (m * n))
        count, outcome = tableau.pivots(state, most)
        left -= count
        x, y = state.values[:n] * units[:n], state.y / units[n:]
        primal_rays = (state.edge[:n] * units[:n],) if outcome == tableau.UNBOUNDED else ()
        dual_rays = (y,) if outcome == tableau.INFEASIBLE else ()
        errors = meter.measure(x, y)
        yield Progress(
            count,
            errors.objective,
            norms.residuals(errors),
            promising=outcome != tableau.RUNNING,
            point=partial(LpPoint, x, y, primal_rays, dual_rays),
        )


def _units(lp: LinearProgram, context: Context) -> Vector:
    """Of x and then of the rows. They are powers of two, so that scaling rounds nothing."""
    from solver_core.linalg.equilibration import GEOMETRIC, equilibrate

    rows, columns = equilibrate(lp.A, (GEOMETRIC, GEOMETRIC), context.checkpoint)
    return np.asarray(np.ldexp(1.0, np.frexp(np.concatenate([columns, 1 / rows]))[1]))


def iterate(problem: LinearProgram, params: Params, context: Context) -> Blocks:
    if context.warm_start is not None:
        context.warn("primal_simplex starts from the slack basis and ignores warm_start.")
        context = replace(context, warm_start=None)
    return run_lp(problem, prepare(problem, context, shrink=False), steps, context)


def most_pivots(problem: LinearProgram) -> int:
    return _PATIENCE * sum(problem.A.shape)


def _objection(problem: LinearProgram, params: Params) -> str | None:
    rows, columns = problem.A.shape
    if rows * columns > _LARGEST:
        return f"its dense tableau would have over {_LARGEST:,} entries"
    return None


def memory(problem: LinearProgram) -> float:
    rows, columns = problem.A.shape
    return float(8 * rows * columns + 40 * problem.A.nnz + 300 * (rows + columns))


METHOD = Method(
    summary="Pivots on a dense tableau: the quickest and most exact for a small linear program.",
    variants={"lp": Variant(iterate, memory, examples, _objection)},
    devices=("cpu",),
)
