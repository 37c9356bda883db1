"""`auto` for linear programs: Newton steps where they are cheap, first-order steps elsewhere.

How many first-order steps a problem needs cannot be known in advance, but the cost of Newton's can.
So `halpern` goes first for a share of that cost, `predictor_corrector` follows if it fits the
limits, and `halpern` resumes if that stalls.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

from solver_core.linalg.gram import BYTES_AN_ENTRY
from solver_core.linalg.normal_equations import NormalEquations
from solver_core.method import Context, Run, Stage
from solver_core.methods.halpern import lp as halpern
from solver_core.methods.predictor_corrector.lp import NewtonSystem, run_newton
from solver_core.problems.lp import LinearProgram
from solver_core.runs.lp import TINY, prepare, run_lp

# Seconds on a modest core. Only their rough size matters.
_PER_FLOP, _PER_ENTRY, _PER_ROW_OR_COLUMN, _PER_ORDERED_ENTRY = 5e-11, 3e-9, 6e-7, 4e-7
_NEWTON_STEPS = 35  # typical of a large problem, and all but independent of its size
_SOLVES_PER_STEP = 6  # the direction of τ, predictor, corrector, two more correctors, a refinement
_NEGLIGIBLE = 0.3  # seconds: a cost so small that nothing else is tried first


def plan(problem: LinearProgram, context: Context) -> Iterator[Stage]:
    presolved = prepare(problem, context)
    reduced = presolved.problem
    # Where steps are all but free, go on for a few digits more than were asked.
    keen = replace(context, tolerance=min(context.tolerance, max(context.tolerance / 1e3, 1e-9)))
    start_halpern = partial(Run, partial(run_lp, problem, presolved, halpern.steps))
    resume_halpern = cache(lambda: start_halpern(context))

    def first_order(seconds: float = float("inf")) -> Stage:
        return Stage("halpern", lambda _: resume_halpern(), seconds)

    if context.backend.name != "cpu" or reduced.A.nnz == 0:
        yield first_order()
        return
    if problem.size <= TINY:  # a thousand compiled steps cost less than setting up Newton's
        yield Stage("halpern", lambda _: start_halpern(keen), steps=1000)
    elif context.warm_start is not None:
        yield first_order(_NEGLIGIBLE)

    entries = NormalEquations(reduced.A).gram.entries
    if (ordering := _PER_ORDERED_ENTRY * entries) > _NEGLIGIBLE:
        yield first_order(ordering * max(1.0, ordering))
    if BYTES_AN_ENTRY * entries < context.memory_limit and 3 * ordering < context.seconds_left():
        system = NewtonSystem(reduced, context)
        seconds = _newton_seconds(reduced, system.equations)
        if seconds > _NEGLIGIBLE:
            yield first_order(seconds * (1.0 if context.tolerance > 1e-7 else 0.3))
        memory = BYTES_AN_ENTRY * entries + system.equations.gram.analysis.memory
        if memory < context.memory_limit and seconds < 2 * context.seconds_left():
            cold = replace(keen if seconds <= _NEGLIGIBLE else context, warm_start=None)
            newton = partial(run_newton, problem, presolved, [system])
            yield Stage("predictor_corrector", lambda _: Run(newton, cold))
    yield first_order()


def _newton_seconds(lp: LinearProgram, equations: NormalEquations) -> float:
    gram, solves = equations.gram, _SOLVES_PER_STEP + equations.dense_columns
    entries = gram.products / 2 + solves * gram.analysis.nonzeros + 3 * _SOLVES_PER_STEP * lp.A.nnz
    step = _PER_FLOP * gram.analysis.flops + _PER_ENTRY * entries
    return _NEWTON_STEPS * (step + _PER_ROW_OR_COLUMN * sum(lp.A.shape))
