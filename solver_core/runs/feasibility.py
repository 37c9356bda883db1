"""What the perceptron and von Neumann algorithms need around them: reports, proofs, rescaling."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Vector
from solver_core.cones import Block
from solver_core.forms.feasibility import Image, System
from solver_core.method import Blocks, Context, Progress, Variant
from solver_core.problems.feasibility import LOOSEST_PROOF, FeasibilityPoint, FeasibilityProblem

_CLEAR = 1e-13  # of the largest eigenvalue: a smallest one above this is not rounding
_EXACT = 1e-12  # an imbalance this near to rounding needs no second look
# x has noise where a certificate has zeros, at a level that is not known.
_NOISE_LEVELS = (1e-2, 1e-4, 1e-6, 1e-9, 1e-12)
_STEPS_BETWEEN_RESCALINGS = 100  # at first: enough for x to settle where the cone is thin
_MOST_RESCALING = 30.0  # in one go, since x shows only roughly where that is


class State(NamedTuple):
    """What an algorithm yields after each step."""

    point: Image
    y: Vector
    eigenvalues: Vector
    """Those of Aᵀy."""


Algorithm = Callable[[System, Image, Any], Iterator[State]]
"""Takes the system, a starting point and the method's parameters."""


def variant(algorithm: Algorithm) -> Variant:
    blocks = [Block("nonneg", 1), Block("soc", 2), Block("psd", 2)]
    example = FeasibilityProblem.create([[1, 2, 1, 1, 0, 0, 1], [-3, 1, 0, 0, 1, 1, 0]], blocks)
    return Variant(
        partial(run_feasibility, algorithm),
        lambda problem: 120.0 * problem.size + 300.0 * problem.A.shape[1],
        lambda: iter([(example, {})]),
    )


def run_feasibility(
    algorithm: Algorithm, problem: FeasibilityProblem, params: Any, context: Context
) -> Blocks:
    start = problem.start(context.warm_start)
    solved = context.warm_start is not None and problem.is_interior(start.y)
    yield Progress(0, None, {}, promising=solved, point=lambda: start)
    if solved:
        return
    system, to_host = System(problem, params, context), context.backend.to_host
    x = problem.cone.project(start.x / system.units)
    states = algorithm(system, system.normalised(x if x.any() else problem.cone.identity()), params)
    interval = math.inf
    if getattr(params, "rescale", False) and system.gram and params.step == "practical":
        interval = _STEPS_BETWEEN_RESCALINGS + system.gram.cost
    total, next_rescaling, last_step, least = 0, interval, math.inf, math.inf
    while total < last_step:
        most = math.ceil(min(context.block_length(), 16 + total // 2, next_rescaling - total))
        state, taken, found = _advance(states, most)
        total += taken
        y = to_host(state.y) * system.rows
        x, imbalance = _certificate(problem, system, to_host(state.point.x))
        point = partial(FeasibilityPoint, y, x)
        if found and problem.is_interior(y):
            yield Progress(taken, None, {"dual": 0.0}, promising=True, point=point, rank=(-1,))
            return
        residuals = {"primal": imbalance, "dual": max(0.0, -problem.clearance(y))}
        yield Progress(taken, None, residuals, point=point, rank=(imbalance,))

        # A thin feasible cone looks empty for a while. So unless the proof is exact, the practical
        # step looks on for a y until it has worked twice as long again.
        least, length = min(least, imbalance), math.sqrt(abs(state.point.squared_norm))
        if least <= min(context.tolerance, LOOSEST_PROOF):
            final = params.step == "theory" or least <= _EXACT
            last_step = min(last_step, 0 if final else 3 * total + 10 * _STEPS_BETWEEN_RESCALINGS)
        if not length > 1e-20:  # Ax is zero to rounding, so x proves all that it ever will
            return
        if total >= next_rescaling:
            interval *= 1.1
            rescaled = _rescale(system, to_host(state.point.x), length)
            next_rescaling = total + interval if rescaled else math.inf
            if rescaled:
                states = algorithm(system, system.normalised(problem.cone.identity()), params)


def is_interior(eigenvalues: Vector) -> bool:
    return bool(eigenvalues.min() > _CLEAR * eigenvalues.max())


def _advance(states: Iterator[State], most: int) -> tuple[State, int, bool]:
    """Take steps until Aᵀy is interior. Returns the state, the steps taken, and whether it is."""
    for taken, state in enumerate(states, 1):
        found = is_interior(state.eigenvalues)
        if found or taken == most:
            break
    return state, taken, found


def _certificate(problem: FeasibilityProblem, system: System, x: Vector) -> tuple[Vector, float]:
    """x in the user's units, without as much of its noise as balances the rows best."""
    x = system.undo_rescalings(x)
    x = x / x.max()
    cleaned = (x, *(problem.cone.sparsify(x, level) for level in _NOISE_LEVELS))
    candidates = (version * system.units for version in cleaned)
    return min(((x, problem.imbalance(x)) for x in candidates), key=lambda pair: pair[1])


def _rescale(system: System, x: Vector, length: float) -> bool:
    """Enlarge the directions in which x rests. There an interior Aᵀy can only be small."""
    target = system.cone.identity() + x / max(length, float(np.max(x)) / _MOST_RESCALING)
    return system.rescale(target / target.max())
