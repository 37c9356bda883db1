"""A potential method as the catalogue sees it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from solver_core.method import Context, Run, Variant
from solver_core.methods import lp_run
from solver_core.methods.potential.bounded import PotentialBounded, objection
from solver_core.methods.potential.descent import Rule, Steps
from solver_core.methods.potential.lp import PotentialLp
from solver_core.methods.potential.params import PotentialParams
from solver_core.problems.box import BoxProblem
from solver_core.problems.lp import LinearProgram
from solver_core.problems.quadratic import Quadratic
from solver_core.problems.simplex import SimplexProblem


def variants(steps: Steps) -> dict[str, Variant]:
    def start_lp(problem: LinearProgram, params: PotentialParams, context: Context) -> Run:
        core = partial(PotentialLp, Rule(steps, params))
        return lp_run.LpRun(problem, core, context, params.presolve)

    def bounded(example: Quadratic) -> Variant:
        return Variant(
            lambda problem, params, context: PotentialBounded(
                Rule(steps, params), problem, context
            ),
            _memory,
            lambda: iter([(example, {}), (example, {"step": "theory"})]),
            lambda problem, params: objection(Rule(steps, params), problem),
        )

    A, b = [[2.0, 1.0], [1.0, 3.0]], [1.5, 2.0]
    found = {
        "lp": Variant(start_lp, _memory, _lp_examples),
        "box": bounded(BoxProblem.create(A, b, lower=0, upper=None if steps == "prox" else 2)),
    }
    return found if steps == "prox" else found | {"simplex": bounded(SimplexProblem.create(A, b))}


def _memory(problem: LinearProgram | Quadratic) -> float:
    """Without the Gram matrix, which is measured against the limit when it is planned."""
    return 150.0 * problem.size + 1000.0 * sum(problem.A.shape)


def _lp_examples() -> Iterator[tuple[Any, dict[str, Any]]]:
    for problem in lp_run.examples():
        yield problem, {}
