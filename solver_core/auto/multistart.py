"""The best of several local minima, for a nonconvex problem that is small enough to afford them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solver_core.arrays import Vector
from solver_core.method import Blocks, Context
from solver_core.problems.quadratic import Quadratic

_MOST_STARTS = 40  # each further start is less likely to win, and costs as much as the first
_TOTAL_SIZE = 1_000_000  # the problem's size times the starts, which keeps them to about a second
_STEPS_A_START = 500  # enough to show which basin a start is in


def from_several_starts(
    problem: Quadratic,
    iterate: Callable[[Context], Blocks],
    draw: Callable[[np.random.Generator], Vector],
    context: Context,
) -> Blocks:
    """Give the usual start and some random ones a turn each, and go on with the lowest.

    A warm start rules the random ones out.
    """
    starts = min(_MOST_STARTS, _TOTAL_SIZE // problem.size)
    if starts < 2 or context.warm_start is not None or problem.is_convex(context.checkpoint):
        yield from iterate(context)
        return
    rng, lowest = np.random.default_rng(context.seed), math.inf
    leader = blocks = iterate(context)
    for _ in range(starts):
        steps = 0
        for progress in blocks:
            if progress.promising and progress.point().rays:
                yield progress
                return
            yield replace(progress, promising=False)
            steps += progress.steps
            if progress.objective is not None and progress.objective < lowest:
                leader, lowest = blocks, progress.objective
            if steps and (progress.promising or steps >= _STEPS_A_START):
                break
        blocks = iterate(replace(context, warm_start={"x": draw(rng)}))
    yield from leader
