"""`auto` for box problems: conjugate gradients, from several starts if the problem is nonconvex."""

from collections.abc import Iterator

import numpy as np

from solver_core.arrays import Vector
from solver_core.auto.multistart import from_several_starts
from solver_core.catalogue import stage
from solver_core.method import Context, Stage
from solver_core.methods.descent.box import typical_move
from solver_core.problems.box import BoxProblem


def plan(problem: BoxProblem, context: Context) -> Iterator[Stage]:
    def draw(rng: np.random.Generator) -> Vector:
        centre, reach = problem.start(None), 10 * typical_move(problem)
        lower = np.where(np.isfinite(problem.lower), problem.lower, centre - reach)
        return rng.uniform(
            lower, np.where(np.isfinite(problem.upper), problem.upper, centre + reach)
        )

    yield from_several_starts(stage("conjugate_gradient", problem), problem, draw)
    yield stage("proximal_gradient", problem, warm=True, gram=False)
