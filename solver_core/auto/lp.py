"""`auto` for linear programs: Newton steps where they are cheap, first-order steps elsewhere.

How many first-order steps a problem needs cannot be known in advance, but the cost of Newton's can.
So `halpern` goes first for a share of that cost, `predictor_corrector` follows if it fits the
limits, and `halpern` resumes if that stalls.

Free variables and long columns, which modelling tools write, suit the normal equations badly. So a
small problem of that kind first takes Newton steps on the KKT system of a quadratic program. That
system rounds differently, so it is also the second try wherever the normal equations stall.

Smaller problems still are solved sooner than they are presolved or costed. They first get
`primal_simplex`, or Newton steps on the problem as it stands.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import takewhile

import numpy as np

from solver_core.auto import conic
from solver_core.auto.stages import NEGLIGIBLE, FirstOrder, beyond
from solver_core.forms.presolve import Presolved
from solver_core.linalg.gram import BYTES_AN_ENTRY
from solver_core.linalg.normal_equations import NormalEquations
from solver_core.method import Blocks, Context, Progress, Run, Stage
from solver_core.methods import primal_simplex
from solver_core.methods.halpern import lp as halpern
from solver_core.methods.predictor_corrector.conic.system import KktForm
from solver_core.methods.predictor_corrector.lp import NewtonSystem, run_newton
from solver_core.problems.lp import LinearProgram
from solver_core.problems.qp import QuadraticProgram
from solver_core.runs.lp import TINY, prepare, run_lp
from solver_core.solution import worst

# Seconds on a modest core. Only their rough size matters.
_PER_FLOP, _PER_ENTRY, _PER_ROW_OR_COLUMN, _PER_ORDERED_ENTRY = 5e-11, 3e-9, 6e-7, 4e-7
_NEWTON_STEPS = 35  # typical of a large problem, and all but independent of its size
_SPARE_DIGITS = 3  # past the tolerance, where steps are all but free
_SOLVES_PER_STEP = 6  # the direction of τ, predictor, corrector, two more correctors, a refinement
_FREE_SHARE, _LONG_COLUMN = 0.2, 100  # few of Netlib's problems reach either, and fits of data do
_SMALL = 200_000  # a size whose KKT system is ordered in a negligible time
_UNSHRUNK = 5000  # up to this size, presolve takes longer than all of Newton's steps
_TABLEAU_WORK = 1e7  # its entries times the variables, up to which pivots beat Newton steps


def plan(problem: LinearProgram, context: Context) -> Iterator[Stage]:
    if context.backend.name == "cpu" and context.warm_start is None and problem.A.nnz:
        yield from _without_presolve(problem, context)
    yield from _by_cost(problem, context)


def _without_presolve(problem: LinearProgram, context: Context) -> Iterator[Stage]:
    (rows, columns), aim = problem.A.shape, beyond(context.tolerance, _SPARE_DIGITS)
    as_given = Presolved(problem.minimisation())

    def pivots(context: Context) -> Blocks:
        return takewhile(is_exact, run_lp(problem, as_given, primal_simplex.steps, context))

    def is_exact(progress: Progress) -> bool:
        """An optimum that rounding has blurred is left to Newton steps, for its spare digits."""
        return not aim < worst(progress.residuals) <= context.tolerance

    if (
        rows * columns * (rows + columns) <= _TABLEAU_WORK
        and primal_simplex.memory(problem) <= context.memory_limit
        and 2 * primal_simplex.most_pivots(problem) <= context.max_iterations
    ):
        yield Stage("primal_simplex", partial(Run, pivots))
    fits = 2 * BYTES_AN_ENTRY * rows**2 <= context.memory_limit
    if fits and TINY < problem.size <= _UNSHRUNK and not _is_awkward(problem):
        newton = partial(run_newton, problem, as_given, [])
        yield Stage("predictor_corrector", lambda _: Run(newton, replace(context, tolerance=aim)))


def _by_cost(problem: LinearProgram, context: Context) -> Iterator[Stage]:
    kkt = cache(lambda: KktForm(QuadraticProgram.of(problem), context))
    small = context.backend.name == "cpu" and TINY < problem.size <= _SMALL
    if kkt_first := small and _is_awkward(problem) and conic.newton_seconds(kkt()) <= NEGLIGIBLE:
        yield conic.newton_stage(kkt(), context, _SPARE_DIGITS)

    presolved = prepare(problem, context)
    reduced = presolved.problem
    keen = replace(context, tolerance=beyond(context.tolerance, _SPARE_DIGITS))
    halpern_steps = partial(run_lp, problem, presolved, halpern.steps)
    first_order = FirstOrder(halpern_steps, context).stage
    if context.backend.name != "cpu" or reduced.A.nnz == 0:
        yield first_order()
        return
    if context.warm_start is not None and problem.size <= TINY:
        yield Stage("halpern", lambda _: Run(halpern_steps, keen), steps=1000)
    elif context.warm_start is not None:
        yield first_order(NEGLIGIBLE)

    entries = NormalEquations(reduced.A).gram.entries
    if (ordering := _PER_ORDERED_ENTRY * entries) > NEGLIGIBLE:
        yield first_order(ordering * max(1.0, ordering))
    if BYTES_AN_ENTRY * entries < context.memory_limit and 3 * ordering < context.seconds_left():
        system = NewtonSystem(reduced, context)
        seconds = _newton_seconds(reduced, system.equations)
        if seconds > NEGLIGIBLE:
            yield first_order(seconds * (1.0 if context.tolerance > 1e-7 else 0.3))
        memory = BYTES_AN_ENTRY * entries + system.equations.gram.analysis.memory
        if memory < context.memory_limit and seconds < 2 * context.seconds_left():
            cold = replace(keen if seconds <= NEGLIGIBLE else context, warm_start=None)
            newton = partial(run_newton, problem, presolved, [system])
            yield Stage("predictor_corrector", lambda _: Run(newton, cold))
            if not kkt_first and conic.is_affordable(kkt(), context):
                yield conic.newton_stage(kkt(), context, _SPARE_DIGITS)
    yield first_order()


def _is_awkward(lp: LinearProgram) -> bool:
    lengths, free = np.bincount(lp.A.indices), np.isinf(lp.lower) & np.isinf(lp.upper)
    return bool(free.mean() > _FREE_SHARE or lengths @ lengths > _LONG_COLUMN * lp.A.nnz)


def _newton_seconds(lp: LinearProgram, equations: NormalEquations) -> float:
    gram, solves = equations.gram, _SOLVES_PER_STEP + equations.dense_columns
    entries = gram.products / 2 + solves * gram.analysis.nonzeros + 3 * _SOLVES_PER_STEP * lp.A.nnz
    step = _PER_FLOP * gram.analysis.flops + _PER_ENTRY * entries
    return _NEWTON_STEPS * (step + _PER_ROW_OR_COLUMN * sum(lp.A.shape))
