"""What every method for linear programs needs around it: presolve, and the way back."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from solver_core.forms.presolve import Presolved, presolve
from solver_core.method import Blocks, Context, Progress, restored
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp.certificates import improving_ray
from solver_core.problems.lp.check import DataNorms
from solver_core.runs.unbounded import with_feasibility_phase

TINY = 200
"""The size up to which a problem is solved sooner than it is presolved."""

Steps = Callable[[LinearProgram, DataNorms, Context], Blocks]
"""A method on a minimisation whose matrix has entries."""


def prepare(problem: LinearProgram, context: Context, shrink: bool = True) -> Presolved:
    """Presolve, unless it would take longer than the solve or lose the warm start.

    The reductions know nothing of a Q, so a quadratic program is left as it is.
    """
    if shrink and problem.kind == "lp" and context.warm_start is None and problem.size > TINY:
        return presolve(problem, context.checkpoint)
    return Presolved(problem.minimisation())


def run_lp(problem: LinearProgram, presolved: Presolved, steps: Steps, context: Context) -> Blocks:
    """Take the steps on the presolved problem, and answer in terms of the user's."""
    reduced = presolved.problem
    steps = steps if reduced.A.nnz else _without_matrix
    if context.warm_start is not None:
        start = problem.start(context.warm_start)
        context = replace(context, warm_start={"x": start.x, "y": start.y})

    def run(lp: LinearProgram, context: Context) -> Blocks:
        blocks = steps(lp, DataNorms.of(problem), context)
        return restored(blocks, presolved.restore) if presolved.primal_steps else blocks

    def without_objective() -> Blocks:
        free = replace(reduced, c=np.zeros_like(reduced.c), offset=0.0)
        return run(free, replace(context, warm_start=None))

    for progress in with_feasibility_phase(
        run(reduced, context), partial(improving_ray, problem), without_objective, context.tolerance
    ):
        if progress.objective and problem.sense == "max":
            yield replace(progress, objective=-progress.objective)
        else:
            yield progress


def _without_matrix(lp: LinearProgram, norms: DataNorms, context: Context) -> Blocks:
    """Each variable goes to its better bound, and each row either holds at zero or cannot hold."""
    wanted = np.where(lp.c > 0, lp.lower, lp.upper)
    x = np.where(np.isfinite(wanted) & (lp.c != 0), wanted, np.clip(0.0, lp.lower, lp.upper))
    missing = np.clip(0.0, lp.row_lower, lp.row_upper)
    falling = np.where(np.isinf(wanted), -lp.c, 0.0)
    point = LpPoint(x, np.zeros_like(missing), (falling,), (np.sign(missing),))
    yield Progress(0, None, {}, promising=True, point=lambda: point)


def examples() -> Iterator[tuple[LinearProgram, dict[str, Any]]]:
    yield LinearProgram.create([1, 2, 3], [[1, 1, 2], [1, -1, 1]], b=[3, 1], upper=5), {}
