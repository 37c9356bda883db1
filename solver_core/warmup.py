"""Compile everything before the first real problem, by solving each method's examples."""

from collections.abc import Callable, Iterator
from functools import partial

from solver_core import catalogue
from solver_core.backends import Backend
from solver_core.driver import Host, solve
from solver_core.options import Options
from solver_core.solution import Solution


def exercises(backend: Backend) -> Iterator[Callable[[], Solution]]:
    """Small solves that between them reach all compiled code. Results are cached on disk."""
    host = Host(backend=backend)
    for name, method in catalogue.methods().items():
        for variant in method.variants.values():
            for problem, params in variant.examples():
                for options in (
                    Options(method=name, params=params, max_iterations=100),
                    Options(max_iterations=100),
                ):
                    yield partial(solve, problem, options, host)
