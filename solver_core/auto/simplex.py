"""`auto` for simplex problems: accelerated projection.

A convex problem also gets exact solves on the face, and a nonconvex one several starts.
"""

from collections.abc import Iterator

import numpy as np

from solver_core.arrays import Vector
from solver_core.auto.multistart import from_several_starts
from solver_core.method import Context, Run, Stage
from solver_core.methods.descent.active_set import SimplexActiveSet, WithActiveSet
from solver_core.methods.descent.run import Descent
from solver_core.methods.descent.simplex import SimplexSpace
from solver_core.methods.proximal_gradient import Proximal, ProximalParams
from solver_core.problems.simplex import SimplexProblem


def plan(problem: SimplexProblem, context: Context) -> Iterator[Stage]:
    def start(context: Context) -> Run:
        params = ProximalParams(gram=False)
        space = SimplexSpace(problem, params, context)
        stepper = Proximal(space, space.domain, params)
        if problem.is_convex():
            return WithActiveSet(space, stepper, SimplexActiveSet(problem))
        return Descent(space, stepper)

    def draw(rng: np.random.Generator) -> Vector:
        return rng.dirichlet(np.full(problem.c.size, 0.2))

    yield from_several_starts(Stage("proximal_gradient", start), problem, draw)
