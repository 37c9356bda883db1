"""`auto` for simplex problems: accelerated projection, from several starts if it is nonconvex."""

from collections.abc import Iterator

import numpy as np

from solver_core.arrays import Vector
from solver_core.auto.multistart import from_several_starts
from solver_core.catalogue import stage
from solver_core.method import Context, Stage
from solver_core.problems.simplex import SimplexProblem


def plan(problem: SimplexProblem, context: Context) -> Iterator[Stage]:
    def draw(rng: np.random.Generator) -> Vector:
        return rng.dirichlet(np.full(problem.c.size, 0.2))

    yield from_several_starts(stage("proximal_gradient", problem, gram=False), problem, draw)
