from collections.abc import Iterator
from solver_core.catalogue import stage
from solver_core.method import Context, Stage
from solver_core.problems.lp import LinearProgram

def plan(problem: LinearProgram, context: Context) -> Iterator[Stage]:
    yield stage("halpern", problem)
