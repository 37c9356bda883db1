"""`auto` for linear programs: Newton steps where they are cheap, first-order steps elsewhere.

How many first-order steps a problem needs cannot be known in advance, but the cost of Newton's can.
So `halpern` goes first for a share of that cost, `predictor_corrector` follows if it fits the
limits, and `halpern` resumes if that stalls.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

from solver_core.linalg.normal_equations import NormalEquations
from solver_core.method import Context, Run, Stage
from solver_core.methods.halpern.lp import HalpernLp
from solver_core.methods.lp_run import TINY, LpRun, prepare
from solver_core.methods.predictor_corrector.lp import NewtonRun, NewtonSystem
from solver_core.problems.lp import LinearProgram

# Seconds on a modest core. Only their rough size matters.
_PER_FLOP, _PER_ENTRY, _PER_LINE, _PER_ORDERED_ENTRY = 5e-11, 3e-9, 6e-7, 4e-7
_NEWTON_STEPS, _SOLVES_PER_STEP = 35, 6
_TRIFLE = 0.3  # seconds: a cost so small that nothing else is tried first


def plan(problem: LinearProgram, context: Context) -> Iterator[Stage]:
    presolved = prepare(problem, context)
    reduced = presolved.problem

    core = partial(HalpernLp, False)
    # Where steps are all but free, go on for a few digits more than were asked.
    keen = replace(context, tolerance=min(context.tolerance, max(context.tolerance / 1e3, 1e-9)))

    @cache
    def halpern() -> Run:
        return LpRun(problem, core, context, presolved)

    def first_order(seconds: float = float("inf")) -> Stage:
        return Stage("halpern", lambda _: halpern(), seconds)

    if context.backend.name != "cpu" or reduced.A.nnz == 0:
        yield first_order()
        return
    if problem.size <= TINY:  # a thousand compiled steps cost less than setting up Newton's
        yield Stage("halpern", lambda _: LpRun(problem, core, keen, presolved), steps=1000)
    elif context.warm_start is not None:
        yield first_order(_TRIFLE)

    entries = NormalEquations(reduced.A).entries
    if (ordering := _PER_ORDERED_ENTRY * entries) > _TRIFLE:
        yield first_order(ordering * max(1.0, ordering))
    if 40 * entries < context.memory_limit and 3 * ordering < context.seconds_left():
        system = NewtonSystem(reduced, context)
        seconds = _newton_seconds(reduced, system.equations)
        if seconds > _TRIFLE:
            yield first_order(seconds * (1.0 if context.tolerance > 1e-7 else 0.3))
        memory = 40 * entries + 20 * system.equations.analysis.nonzeros
        if memory < context.memory_limit and seconds < 2 * context.seconds_left():
            aim = keen if seconds <= _TRIFLE else context
            yield Stage(
                "predictor_corrector",
                lambda _: NewtonRun(problem, presolved, system, replace(aim, warm_start=None)),
            )
    yield first_order()


def _newton_seconds(lp: LinearProgram, equations: NormalEquations) -> float:
    solves = _SOLVES_PER_STEP + equations.dense_columns
    entries = (
        equations.products / 2
        + solves * equations.analysis.nonzeros
        + 3 * _SOLVES_PER_STEP * lp.A.nnz
    )
    step = _PER_FLOP * equations.analysis.flops + _PER_ENTRY * entries + _PER_LINE * sum(lp.A.shape)
    return _NEWTON_STEPS * step
