"""A ray of improvement proves `unbounded` only beside a feasible point. This looks for one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from solver_core.method import Blocks, Progress
from solver_core.problems.farkas import primal_residual


def with_feasibility_phase(
    blocks: Blocks,
    improving_ray: Callable[[Sequence[Any]], Any],
    without_objective: Callable[[], Blocks],
    tolerance: float,
) -> Blocks:
    """Follow a method until one of its rays is proved, and then start it again with no objective.

    Rays are examined only when a point is asked for, and when the method ends.
    """
    proved: list[Any] = []

    def offered(progress: Progress) -> Any:
        point = progress.point()
        if not (proved or point.primal_rays):
            return point
        if not proved and (ray := improving_ray(point.primal_rays)) is not None:
            proved.append(ray)
        return replace(point, primal_rays=tuple(proved))

    for progress in blocks:
        yield replace(progress, point=partial(offered, progress))
        if proved:
            break
    else:
        offered(progress)
    for progress in without_objective() if proved else ():
        infeasibility = primal_residual(progress.residuals)
        yield replace(
            progress,
            objective=None,
            promising=progress.promising or infeasibility <= tolerance,
            point=partial(offered, progress),
            rank=(-math.inf, infeasibility),
        )
