"""`auto` for feasibility problems: the one method that is quick to either answer."""

from collections.abc import Iterator

from solver_core.catalogue import stage
from solver_core.method import Context, Stage
from solver_core.problems.feasibility import FeasibilityProblem


def plan(problem: FeasibilityProblem, context: Context) -> Iterator[Stage]:
    yield stage("smooth_von_neumann", problem)
    # Only rounding ends that without an answer, and the Gram matrix squares the condition number.
    yield stage("smooth_von_neumann", problem, gram=False)
