"""Compile everything before the first real problem, by solving each method's examples."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from solver_core import catalogue
from solver_core.backends import Backend
from solver_core.backends.compilation import OnMiss
from solver_core.driver import Host, solve
from solver_core.options import Options
from solver_core.solution import Solution


def exercises(
    backend: Backend, name: str, host: Host | None = None
) -> Iterator[Callable[[], Solution]]:
    """Small solves that reach all of a method's compiled code, which is then cached on disk."""
    host = replace(host or Host(on_miss=OnMiss.COMPILE), backend=backend)
    for variant in catalogue.find(name).variants.values():
        for problem, params in variant.examples():
            named = Options(method=name, params=params, tolerance=1e-9, max_iterations=300)
            yield partial(solve, problem, named, host)
            yield partial(solve, problem, Options(max_iterations=100), host)
