"""The CPU time of small problems under `auto`, from the user's arrays to the checked answer.

    python -m benchmarks.small_solves

To compare two versions, run this file with each of them on PYTHONPATH.
"""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from solver_core import Options, catalogue, solve
from solver_core.cones import Block
from solver_core.problems.conic import ConicProgram
from solver_core.problems.lp import LinearProgram
from solver_core.problems.qp import QuadraticProgram
from solver_core.problems.sdp import DenseGroup, RankOneGroup, SemidefiniteProgram
from solver_core.solution import worst

Random = np.random.Generator
Create = Callable[[], Any]

_PROBLEMS, _REPEATS = 10, 3


def two_variable_lp(random: Random) -> Create:
    c = 1 + 3 * random.random(2)
    return partial(LinearProgram.create, c, [[1, 1]], row_upper=[4], upper=[3, np.inf], sense="max")


def dense_lp(random: Random) -> Create:
    return partial(LinearProgram.create, -random.random(30), random.random((20, 30)), row_upper=1)


def sparse_lp_with_ranges(random: Random) -> Create:
    A = random.normal(size=(80, 120)) * (random.random((80, 120)) < 0.04)
    rows, widths = A @ random.random(120), random.integers(0, 2, 80)
    bounds: Any = {"row_lower": rows - widths, "row_upper": rows + widths, "upper": 2}
    return partial(LinearProgram.create, random.normal(size=120), A, **bounds)


def lp_with_free_variables(random: Random) -> Create:
    A = random.normal(size=(30, 10))
    return partial(LinearProgram.create, -random.random(30) @ A, A, row_upper=1, lower=None)


def contradictory_lp(random: Random) -> Create:
    row = 1 + random.random(5)
    return partial(LinearProgram.create, row, [row, row], b=[1, 2])


def infeasible_lp(random: Random) -> Create:
    A = random.normal(size=(10, 15))
    A[-1] = -random.random(9) @ A[:-1]
    return partial(LinearProgram.create, random.random(15), A, row_lower=1)


def unbounded_lp(random: Random) -> Create:
    A = random.normal(size=(10, 15))
    A[:, -1] = -A[:, :-1] @ random.random(14)
    return partial(LinearProgram.create, -random.random(15), A, b=A @ random.random(15))


def portfolio_qp(random: Random) -> Create:
    F = random.normal(size=(15, 15))
    return partial(QuadraticProgram.create, -random.random(15), np.ones((1, 15)), Q=F @ F.T, b=[1])


def second_order_cones(random: Random) -> Create:
    cones = [{"cone": "nonneg", "size": 4}, {"cone": "soc", "size": 4, "count": 3}]
    A, inside = random.normal(size=(16, 6)), np.append(np.ones(4), np.tile([1.0, 0, 0, 0], 3))
    return partial(ConicProgram.create, -inside @ A, A, inside, cones)


def exponential_cones(random: Random) -> Create:
    A, inside = random.normal(size=(12, 5)), np.tile([-1.0, 1, 1], 4)
    return partial(ConicProgram.create, -inside @ A, A, inside, [{"cone": "exp", "count": 4}])


def eigenvalue_sdp(random: Random) -> Create:
    return partial(
        SemidefiniteProgram.create, _symmetric(random, 5), DenseGroup([np.eye(5)]), b=[1]
    )


def max_cut_sdp(random: Random) -> Create:
    return partial(
        SemidefiniteProgram.create, _symmetric(random, 10), RankOneGroup(np.eye(10)), b=1
    )


def sdp_with_blocks(random: Random) -> Create:
    block = np.array([0, 0, 0, 0, 1, 1, 1, 2, 3])
    C, *matrices = (_symmetric(random, 9) * (block[:, None] == block) for _ in range(6))
    rows = np.trace([np.eye(9), *matrices], axis1=1, axis2=2)
    return partial(
        SemidefiniteProgram.create,
        C,
        DenseGroup([np.eye(9), *matrices]),
        row_lower=rows - [0, 0, 0, 1, 1, np.inf],
        row_upper=rows,
        blocks=[Block("psd", 4), Block("psd", 3), Block("nonneg", 2)],
    )


def infeasible_sdp(random: Random) -> Create:
    A = DenseGroup([np.eye(5), _symmetric(random, 5)])
    return partial(SemidefiniteProgram.create, _symmetric(random, 5), A, b=[1, 50])


def _symmetric(random: Random, order: int) -> Any:
    matrix = random.normal(size=(order, order))
    return matrix + matrix.T


KINDS = (
    two_variable_lp,
    dense_lp,
    sparse_lp_with_ranges,
    lp_with_free_variables,
    contradictory_lp,
    infeasible_lp,
    unbounded_lp,
    portfolio_qp,
    second_order_cones,
    exponential_cones,
    eigenvalue_sdp,
    max_cut_sdp,
    sdp_with_blocks,
    infeasible_sdp,
)


def timed(create: Create) -> tuple[float, float, Any]:
    """Milliseconds to create and admit a problem, those to solve it, and its solution."""
    began = time.process_time()
    catalogue.admit(problem := create(), Options(), memory_limit=1e9)
    admitted = time.process_time()
    solution = solve(problem)
    return 1e3 * (admitted - began), 1e3 * (time.process_time() - admitted), solution


def report(kind: Callable[[Random], Create]) -> str:
    """Each problem counts with the quickest of its runs, which leaves out compiling."""
    problems = [kind(np.random.default_rng(seed)) for seed in range(_PROBLEMS)]
    runs = [min((timed(p) for _ in range(_REPEATS)), key=lambda run: run[1]) for p in problems]
    creating, solving, solutions = zip(*runs, strict=True)
    statuses = Counter(str(solution.status) for solution in solutions)
    errors = [worst(s.residuals) for s in solutions if s.status == "optimal"]
    return (
        f"{kind.__name__:24}{np.mean(creating):8.2f}{np.mean(solving):8.2f}"
        f"{np.mean([s.iterations for s in solutions]):8.1f}{max(errors, default=0):10.0e}  "
        + ", ".join(f"{count} {status}" for status, count in statuses.items())
    )


if __name__ == "__main__":
    print(f"{'milliseconds to':24}{'create':>8}{'solve':>8}{'steps':>8}{'residual':>10}")
    for kind in KINDS:
        print(report(kind), flush=True)
