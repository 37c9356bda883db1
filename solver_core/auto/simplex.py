"""`auto` for simplex problems: accelerated projection.

A convex problem also gets exact solves on the face, and a nonconvex one several starts.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from solver_core.arrays import Vector
from solver_core.auto.multistart import from_several_starts
from solver_core.descent.active_set import SimplexActiveSet, WithActiveSet
from solver_core.descent.run import Descent
from solver_core.descent.simplex import SimplexModel
from solver_core.method import Blocks, Context, Run, Stage
from solver_core.methods.proximal_gradient import Practical, ProximalParams
from solver_core.problems.simplex import SimplexProblem


def plan(problem: SimplexProblem, context: Context) -> Iterator[Stage]:
    def iterate(context: Context) -> Blocks:
        model = SimplexModel(problem, ProximalParams(gram=False), context)
        if problem.is_convex():
            return WithActiveSet(model, Practical, SimplexActiveSet(problem)).blocks()
        return Descent(model, Practical).blocks()

    def draw(rng: np.random.Generator) -> Vector:
        return rng.dirichlet(np.full(problem.c.size, 0.2))

    yield Stage(
        "proximal_gradient", partial(Run, partial(from_several_starts, problem, iterate, draw))
    )
