"""`auto` for box problems: conjugate gradients, from several starts if the problem is nonconvex.

One kind of problem is better served by the papers' methods. If Ax = b has more columns than rows
and can be met within the bounds, factoring the Gram matrix removes its conditioning (CME307 §4).
Whether it can be met is not known in advance, so that gets a turn when conjugate gradients have
taken as long as the factor will.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from solver_core.arrays import Vector
from solver_core.auto.multistart import from_several_starts
from solver_core.catalogue import stage
from solver_core.descent.box import typical_move
from solver_core.linalg.gram import WeightedGram
from solver_core.method import Context, Run, Stage
from solver_core.methods import conjugate_gradient
from solver_core.problems.box import BoxProblem

_EASY_STEPS = 100  # within so many, conjugate gradients finish a well conditioned problem
_GRAM_STEPS = 200  # with the factor, a system that can be met needs only a few dozen


def plan(problem: BoxProblem, context: Context) -> Iterator[Stage]:
    def draw(rng: np.random.Generator) -> Vector:
        centre, spread = problem.start(None), 10 * typical_move(problem)
        lower = np.where(np.isfinite(problem.lower), problem.lower, centre - spread)
        upper = np.where(np.isfinite(problem.upper), problem.upper, centre + spread)
        return np.asarray(lower + (upper - lower) * rng.random(centre.size))

    iterate = partial(conjugate_gradient.iterate, problem, conjugate_gradient.ConjugateParams())
    resume = cache(lambda: Run(partial(from_several_starts, problem, iterate, draw), context))
    conjugate = Stage("conjugate_gradient", lambda _: resume())
    A = problem.A
    if problem.least_squares and not problem.l1 and A.shape[0] < A.shape[1]:
        factoring = WeightedGram(A).work(flops=A.shape[0] ** 3 / 3)  # as if the factor were dense
        yield replace(conjugate, steps=_EASY_STEPS + factoring / (A.nnz + 1))
        yield replace(stage("proximal_gradient", problem, warm=True), steps=_GRAM_STEPS)
    yield conjugate
    yield stage("proximal_gradient", problem, warm=True, gram=False)
