from dataclasses import replace

import numpy as np
import pytest

from solver_core import Options, solve
from solver_core.forms.presolve import REDUCTIONS, presolve
from solver_core.problems.lp import LpPoint
from tests.support.lp import awkward_lp, highs


def answer(lp):
    """HiGHS's optimum; where there is none, our own certificate of that."""
    if lp.c.size:
        status, _, x, y = highs(lp)
        if status == "optimal":
            return LpPoint(x, y)
    solution = solve(lp, Options(method="halpern", params={"presolve": False}, tolerance=1e-10))
    proof = solution.fields.get("certificate", {})
    rays = [(proof[name],) if name in proof else () for name in "xy"]
    return LpPoint(solution.fields["x"], solution.fields["y"], *rays)


@pytest.mark.parametrize(
    "reductions",
    [*([one] for one in REDUCTIONS), REDUCTIONS],
    ids=[*(one.__name__ for one in REDUCTIONS), "all"],
)
def test_answers_and_rays_of_the_smaller_problem_hold_for_the_whole(reductions):
    shrunk, statuses = 0, set()
    for seed in range(200 if len(reductions) > 1 else 50):
        lp = awkward_lp(seed)
        presolved = presolve(lp, reductions=reductions)
        verdict = lp.check(presolved.restore(answer(presolved.problem)), 1e-9)
        status, objective, _, _ = highs(lp)
        assert verdict.status == status, seed
        assert verdict.objective == pytest.approx(objective, abs=1e-8), seed
        shrunk += presolved.problem.size < lp.size
        statuses.add(status)
    assert shrunk >= 5
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_an_inexact_point_comes_back_with_its_objective():
    for seed in range(30):
        lp = replace(awkward_lp(seed), sense="min")
        presolved = presolve(lp)
        small = presolved.problem
        x = np.clip(np.random.default_rng(seed).normal(size=small.c.size), small.lower, small.upper)
        restored = presolved.restore(LpPoint(x, np.zeros(small.A.shape[0])))
        assert lp.c @ restored.x + lp.offset == pytest.approx(small.c @ x + small.offset)
