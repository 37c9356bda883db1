"""The best of several local minima, for a nonconvex problem that is small enough to afford them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from solver_core.arrays import Vector
from solver_core.method import Context, Progress, Run, Stage
from solver_core.problems.quadratic import Quadratic, QuadraticPoint

_MOST_STARTS = 40
_TOTAL_SIZE = 1_000_000  # the problem's size, times the starts
_STEPS_A_START = 500

Draw = Callable[[np.random.Generator], Vector]


def from_several_starts(stage: Stage, problem: Quadratic, draw: Draw) -> Stage:
    """The same stage, but with random starts after the usual one. A warm start rules them out."""

    def start(context: Context) -> Run:
        starts = min(_MOST_STARTS, _TOTAL_SIZE // problem.size)
        if starts < 2 or context.warm_start is not None or problem.is_convex(context.checkpoint):
            return stage.start(context)
        return _Multistart(
            stage, context, partial(draw, np.random.default_rng(context.seed)), starts
        )

    return replace(stage, start=start)


class _Multistart:
    """Gives each start a turn, then carries on with the one that came lowest."""

    def __init__(
        self, stage: Stage, context: Context, draw: Callable[[], Vector], starts: int
    ) -> None:
        self._stage, self._context, self._draw = stage, context, draw
        self._run = self._leader = stage.start(context)
        self._lowest, self._turns_left, self._steps = math.inf, starts, 0

    def advance(self, steps: int) -> Progress:
        progress = self._run.advance(steps)
        if not self._turns_left:
            return progress
        self._steps += progress.steps
        if progress.promising and self._run.point().rays:
            self._leader, self._turns_left = self._run, 0
            return progress
        if progress.objective is not None and progress.objective < self._lowest:
            self._leader, self._lowest = self._run, progress.objective
        if progress.promising or progress.stalled or self._steps >= _STEPS_A_START:
            self._turns_left, self._steps, self._run = self._turns_left - 1, 0, self._leader
            if self._turns_left:
                self._run = self._stage.start(
                    replace(self._context, warm_start={"x": self._draw()})
                )
        return replace(progress, promising=False, stalled=False)

    def point(self) -> QuadraticPoint:
        point: QuadraticPoint = self._run.point()
        return point

    def best(self) -> QuadraticPoint:
        point: QuadraticPoint = self._leader.best()
        return point
