"""What `method: "auto"` does. Each problem type has a module with a `plan`, which yields stages."""

from collections.abc import Iterator
from importlib import import_module

from solver_core.method import Context, Stage
from solver_core.problems import Problem


def plan(problem: Problem, context: Context) -> Iterator[Stage]:
    yield from import_module(f"{__name__}.{problem.kind}").plan(problem, context)
