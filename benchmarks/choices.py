"""Which method is the fastest for which kind of problem: the measurements behind `auto`.

python -m benchmarks.choices
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from benchmarks.box import bounded_problems, random_matrix
from benchmarks.harness import table
from benchmarks.papers import zero_residual
from solver_core import Options, ProblemError, catalogue, solve, warmup
from solver_core.backends import open_backend
from solver_core.cones import Block
from solver_core.problems import Problem
from solver_core.problems.box import BoxProblem
from solver_core.problems.simplex import SimplexProblem
from tests.support.box import sensing
from tests.support.conic import planted

LIMIT = 5.0
"""Seconds for each solve."""


def problems() -> Iterator[tuple[str, Problem]]:
    rng = np.random.default_rng(0)
    for name, problem in list(bounded_problems(5000))[1::2]:
        yield f"Bounded least squares, {name}", problem
    A, b = zero_residual(0, 300, 3000, condition=1e4)
    yield "Wide dense Ax = b with x ≥ 0, ill conditioned", BoxProblem.create(A, b, lower=0)
    A = sp.diags_array(np.geomspace(1, 1e-3, 1000)) @ random_matrix(rng, 1000, 5000)
    b = A @ np.maximum(rng.standard_normal(5000), 0)
    yield "Wide sparse Ax = b with x ≥ 0, ill conditioned", BoxProblem.create(A, b, lower=0)
    yield "The same with no solution", BoxProblem.create(abs(A), b, lower=0)
    A = random_matrix(rng, 10_000, 5000)
    yield "Least squares on the simplex", SimplexProblem.create(A, rng.standard_normal(10_000) / 50)
    yield "A matrix of order 40 from 400 noisy measurements", sensing(rng, 40, 400, 3, 1.0)[0]
    yield "A matrix of order 60 from 130 exact measurements", sensing(rng, 60, 130, 2)[0]
    for name, margin in (("A thin cone", 1e-4), ("An empty cone", -0.01)):
        yield name, planted(0, [Block("nonneg", 2000)], margin, 100)[0]


def seconds(problem: Problem, method: str) -> float:
    try:
        found = solve(problem, Options(method=method, time_limit=LIMIT))
    except ProblemError:
        return math.inf
    proved = found.status in ("optimal", "feasible", "infeasible")
    return found.solve_seconds if proved else math.inf


def main() -> None:
    rows, backend = [], open_backend("cpu")
    for name in catalogue.NAMES:  # compiling is not timed
        for exercise in warmup.exercises(backend, name):
            exercise()
    for name, problem in problems():
        with threadpool_limits(1):
            times = {method: seconds(problem, method) for method in catalogue.NAMES}
            auto = seconds(problem, "auto")
        ranked = sorted((time, method) for method, time in times.items() if time < math.inf)
        rows.append([name, auto, ", ".join(f"`{method}` {time:.2g}" for time, method in ranked)])
    print(table(["Problem", "`auto`, s", f"Methods that solve it in {LIMIT:g} s"], rows))


if __name__ == "__main__":
    main()
