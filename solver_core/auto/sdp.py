"""What `auto` does for a semidefinite program.

Newton steps solve nearly everything, at a cost that can be predicted. First-order methods are far
faster on some problems and hopeless on others, and only trying tells which. So they go first where
the structure suits them, for a share of the time that Newton steps would take.
"""

import math
from collections.abc import Iterator

from solver_core import catalogue
from solver_core.arrays import Sparse
from solver_core.backends.compilation import clock
from solver_core.forms.sdp.standard import is_small
from solver_core.linalg.cholesky import analyse
from solver_core.method import Context, Stage
from solver_core.methods.low_rank.normalisation import normalising_rows
from solver_core.methods.predictor_corrector.sdp_schur_cost import schur_cost, schur_pattern
from solver_core.problems.sdp import SemidefiniteProgram

# The rates of one ordinary core. Only their ratios decide the order of the methods.
_FLOPS, _GATHERS = 3.5e10, 1e9

_NEWTON_STEPS = 20  # typical, and all but independent of the size
_HALPERN_STEPS = 600  # typical of the problems that suit it; the others are not worth waiting for

_QUICK = 1.0
"""Seconds within which Newton steps are not worth racing."""

_MOST_BYTES = 16e9
"""A method that needs more is too slow, whatever the memory limit."""

_SMALL_BYTES = 1e7  # more than Newton steps take on any problem that `is_small`
_SMALL_PIECE = 40  # up to this order, a whole matrix costs hardly more than a thin factor
_LARGE_PIECE = 200  # from this order on, a thin factor is much the cheaper


def plan(problem: SemidefiniteProgram, context: Context) -> Iterator[Stage]:
    return (_least_squares if problem.least_squares else _linear)(problem, context)


def _least_squares(problem: SemidefiniteProgram, context: Context) -> Iterator[Stage]:
    if not _fits("proximal_gradient", problem, context):
        yield catalogue.stage("low_rank", problem)
        return
    names = ["low_rank", "proximal_gradient"]
    if problem.layout.largest <= _SMALL_PIECE or 4 * problem.A.count >= problem.layout.length:
        names.reverse()
    yield from _in_turn(names, problem, context, _QUICK + 2000 * _projection_seconds(problem))


def _linear(problem: SemidefiniteProgram, context: Context) -> Iterator[Stage]:
    large = problem.order > _SMALL_PIECE and problem.layout.largest > _SMALL_PIECE
    normalised = large and 0 < normalising_rows(problem).size == problem.A.count
    if normalised:  # max-cut and its kin, which low_rank all but always solves first
        budget = 2 * (_QUICK + _NEWTON_STEPS * _cone_seconds(problem))
        late = budget > context.seconds_left() / 2
        yield catalogue.stage("low_rank", problem, math.inf if late else budget)

    newton, left, patience = _newton_seconds(problem, context), context.seconds_left(), math.inf
    if newton < max(2 * left, _QUICK):
        if not normalised and (newton > _QUICK or context.warm_start is not None):
            spare = max(left - 1.5 * newton, 0.2 * left)
            yield from _probes(problem, context, min(max(0.4 * newton, 0.1), spare))
        yield catalogue.stage("predictor_corrector", problem)
        patience = 2 * (_QUICK + newton)
    halpern = _HALPERN_STEPS * _halpern_step_seconds(problem, context)
    names = ["halpern", "low_rank"] if math.isfinite(halpern) else ["low_rank"]
    if _is_low_rank(problem) or halpern > context.seconds_left():
        names.reverse()
    if math.isfinite(patience):  # Newton steps stalled, so little is to be hoped for
        yield from (catalogue.stage(name, problem, patience, warm=True) for name in names)
    else:
        yield from _in_turn(names, problem, context, _QUICK + 5 * halpern)


def _probes(problem: SemidefiniteProgram, context: Context, budget: float) -> Iterator[Stage]:
    """The first-order method that may finish within the budget, if there is one."""
    if _is_low_rank(problem):
        yield catalogue.stage("low_rank", problem, budget)
        return
    halpern = _HALPERN_STEPS * _halpern_step_seconds(problem, context)
    if halpern <= 2 * budget or (context.warm_start is not None and math.isfinite(halpern)):
        yield catalogue.stage("halpern", problem, min(halpern, budget))


def _in_turn(
    names: list[str], problem: SemidefiniteProgram, context: Context, seconds: float
) -> Iterator[Stage]:
    """Each method takes over from the one before, for ever longer, until all have stalled."""
    names = list(names)
    while names:
        name = names.pop(0)
        budget = min(seconds, max(0.7 * context.seconds_left(), _QUICK)) if names else math.inf
        began = clock()
        yield catalogue.stage(name, problem, budget, warm=True)
        if clock() - began >= budget:
            names.append(name)
        seconds *= 2


def _is_low_rank(problem: SemidefiniteProgram) -> bool:
    """Few rows for the order of X, so that some optimal X has few columns."""
    return problem.layout.largest >= _LARGE_PIECE and problem.A.count <= 8 * problem.order


def _newton_seconds(problem: SemidefiniteProgram, context: Context) -> float:
    if context.backend.name != "cpu":
        return math.inf
    if is_small(problem) and context.memory_limit >= _SMALL_BYTES:  # sooner solved than costed
        return 0.0
    if not _fits("predictor_corrector", problem, context):
        return math.inf
    cost, layout = schur_cost(problem), problem.layout
    step = cost.flops / _FLOPS + cost.gathers / _GATHERS
    if (pattern := schur_pattern(problem.A, layout)) is not None:
        step += _factor_seconds(pattern, context)[0]
    return _NEWTON_STEPS * (step + _cone_seconds(problem))


def _cone_seconds(problem: SemidefiniteProgram) -> float:
    """A Newton step's work on X and S, without the Schur complement."""
    layout = problem.layout
    return 70 * layout.cubes / _FLOPS + 2e-7 * layout.length + 2e-3 * len(layout.stacks)


def _halpern_step_seconds(problem: SemidefiniteProgram, context: Context) -> float:
    """With the Gram factorisation spread over the usual number of steps."""
    if not _fits("halpern", problem, context):
        return math.inf
    step = _projection_seconds(problem) + 4 * problem.A.nonzeros / _GATHERS
    if problem.A.gram_nonzeros > 0.1 * problem.A.count**2:
        factor, solve = problem.A.count**3 / 3 / _FLOPS, problem.A.count**2 / _GATHERS
    else:
        factor, solve = _factor_seconds(problem.A.gram(), context)
    return step + solve + factor / _HALPERN_STEPS


def _projection_seconds(problem: SemidefiniteProgram) -> float:
    layout = problem.layout
    return 6 * layout.cubes / _FLOPS + 1e-7 * layout.length + 1e-4 * len(layout.stacks)


def _factor_seconds(pattern: Sparse, context: Context) -> tuple[float, float]:
    """For a sparse Cholesky factorisation and for one solve; infinite if it does not fit."""
    context.checkpoint()
    analysis = analyse(pattern)
    if 16.0 * analysis.nonzeros > context.memory_limit / 2:
        return math.inf, math.inf
    return 2 * analysis.flops / _FLOPS, 2 * analysis.nonzeros / _GATHERS


def _fits(name: str, problem: SemidefiniteProgram, context: Context) -> bool:
    needed = catalogue.find(name).variants[problem.kind].memory(problem)
    return needed <= min(context.memory_limit, _MOST_BYTES)
