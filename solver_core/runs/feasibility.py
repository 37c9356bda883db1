"""What the perceptron and von Neumann algorithms need around them: reports, proofs, rescaling."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Vector
from solver_core.cones import Block
from solver_core.forms.feasibility import Image, System
from solver_core.method import Blocks, Context, Progress, Variant
from solver_core.problems.feasibility import LOOSEST_PROOF, FeasibilityPoint, FeasibilityProblem

_CLEAR = 1e-13  # of the largest eigenvalue: a smallest one above this is not rounding
_EXACT = 1e-12  # an imbalance this near to rounding needs no second look
_ROUNDED = 1e-14  # and one this near cannot be bettered
# x has noise where a certificate has zeros, at a level that is not known.
_NOISE_LEVELS = (1e-2, 1e-4, 1e-6, 1e-9, 1e-12)
_MOST_REFLECTIONS = 10  # each costs a step, and a few suffice if the null space has room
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
    interval, practical = math.inf, params.step == "practical"
    if getattr(params, "rescale", False) and system.gram and practical:
        interval = _STEPS_BETWEEN_RESCALINGS + system.gram.cost
    total, next_rescaling, last_step, least = 0, interval, math.inf, math.inf
    while total < last_step:
        most = math.ceil(min(context.block_length(), 16 + total // 2, next_rescaling - total))
        state, taken, found = _advance(states, most)
        total += taken
        y = to_host(state.y) * system.rows
        if found and problem.is_interior(y):
            point = partial(FeasibilityPoint, y, start.x)
            yield Progress(taken, None, {"dual": 0.0}, promising=True, point=point, rank=(-1,))
            return
        proofs = [state.point.x]
        if practical and system.gram:
            exact = _in_null_space(system, state.point, 2 + taken // 4)
            proofs = proofs if exact is None else [exact, *proofs]
        x, imbalance = _certificate(problem, system, map(to_host, proofs))
        point = partial(FeasibilityPoint, y, x)
        residuals = {"primal": imbalance, "dual": max(0.0, -problem.clearance(y))}
        yield Progress(taken, None, residuals, point=point, rank=(imbalance,))

        # A thin feasible cone looks empty for a while. So unless the proof is exact, the practical
        # step looks on for a y until it has worked twice as long again.
        least, length = min(least, imbalance), math.sqrt(abs(state.point.squared_norm))
        if least <= min(context.tolerance, LOOSEST_PROOF):
            final = not practical or least <= _EXACT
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


def _in_null_space(system: System, point: Image, tries: int) -> Vector | None:
    """An interior x with Ax = 0, if one is found near the point. It needs the Gram factor.

    The steps only approach Ax = 0. A projection meets it at once, but may leave the cone. It is
    then reflected, within the null space, in the plane that its negative part shows it to violate.
    """
    x = point.x - system.slack(point.y)
    for _ in range(min(tries, _MOST_REFLECTIONS)):
        values, frame = system.cone.decompose(x)
        if is_interior(values):
            return x
        negative = system.cone.compose(np.maximum(-values, 0.0), frame)
        normal = negative - system.slack(system.image(negative).y)
        violation, square = float(negative @ negative), float(negative @ normal)
        if not square > _CLEAR * violation:
            break
        x = x + 2 * violation / square * normal
    return None


def _certificate(
    problem: FeasibilityProblem, system: System, proofs: Iterable[Vector]
) -> tuple[Vector, float]:
    """One of the proofs in the user's units, less as much noise as balances the rows best."""
    found = []
    for x in map(system.undo_rescalings, proofs):
        x = x / x.max()
        for cleaned in chain([x], (problem.cone.sparsify(x, level) for level in _NOISE_LEVELS)):
            found.append((own := cleaned * system.units, problem.imbalance(own)))
            if found[-1][1] <= _ROUNDED:
                return found[-1]
    return min(found, key=lambda pair: pair[1])


def _rescale(system: System, x: Vector, length: float) -> bool:
    """Enlarge the directions in which x rests. There an interior Aᵀy can only be small."""
    target = system.cone.identity() + x / max(length, float(np.max(x)) / _MOST_RESCALING)
    return system.rescale(target / target.max())
