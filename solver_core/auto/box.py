"""`auto` for box problems: conjugate gradients, from several starts if the problem is nonconvex."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from solver_core.arrays import Vector
from solver_core.auto.multistart import from_several_starts
from solver_core.catalogue import stage
from solver_core.descent.box import typical_move
from solver_core.method import Context, Run, Stage
from solver_core.methods import conjugate_gradient
from solver_core.problems.box import BoxProblem


def plan(problem: BoxProblem, context: Context) -> Iterator[Stage]:
    def draw(rng: np.random.Generator) -> Vector:
        centre, spread = problem.start(None), 10 * typical_move(problem)
        lower = np.where(np.isfinite(problem.lower), problem.lower, centre - spread)
        return rng.uniform(
            lower, np.where(np.isfinite(problem.upper), problem.upper, centre + spread)
        )

    iterate = partial(conjugate_gradient.iterate, problem, conjugate_gradient.ConjugateParams())
    yield Stage(
        "conjugate_gradient", partial(Run, partial(from_several_starts, problem, iterate, draw))
    )
    yield stage("proximal_gradient", problem, warm=True, gram=False)
