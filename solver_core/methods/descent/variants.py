"""The catalogue entries of a descent method for box and simplex problems."""

from collections.abc import Callable, Iterator
from typing import Any

from solver_core.method import Context, Run, Variant
from solver_core.problems.box import BoxProblem
from solver_core.problems.quadratic import Quadratic
from solver_core.problems.simplex import SimplexProblem

_A = [[1.0, 2.0, 0.0], [0.0, 1.0, 3.0]]


def box_variant(
    start: Callable[[BoxProblem, Any, Context], Run], *params: dict[str, Any]
) -> Variant:
    """`params` are settings that reach compiled code which the defaults do not."""

    def examples() -> Iterator[tuple[BoxProblem, dict[str, Any]]]:
        for setting in ({}, *params):
            yield BoxProblem.create(_A, [1.0, 2.0], lower=[0.0, 0.0, -1e20], upper=1e20), setting

    return Variant(start, _memory, examples)


def simplex_variant(start: Callable[[SimplexProblem, Any, Context], Run]) -> Variant:
    return Variant(start, _memory, lambda: iter([(SimplexProblem.create(_A, [1.0, 2.0]), {})]))


def _memory(problem: Quadratic) -> float:
    return 60.0 * (problem.A.nnz + problem.Q.nnz) + 400.0 * problem.c.size + 80.0 * problem.b.size
