"""The simplex method, and when `auto` gives it a linear program."""

from dataclasses import replace

import numpy as np
import pytest

from solver_core import Options, ProblemError, solve
from solver_core.arrays import scaled_by
from solver_core.methods import primal_simplex
from solver_core.methods.primal_simplex import tableau
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp.check import measure
from solver_core.runs.lp_errors import ErrorMeter
from solver_core.solution import worst
from tests.support.lp import awkward_lp, covering_lp, highs


def test_a_small_problem_gets_its_vertex():
    lp = LinearProgram.create([3, 1], [[1, 1]], row_upper=[4], upper=[3, np.inf], sense="max")
    solution = solve(lp)
    assert solution.method == "primal_simplex"
    assert (list(solution.fields["x"]), list(solution.fields["y"])) == ([3, 1], [1])


def test_the_units_of_rows_and_columns_change_no_status():
    for seed in range(40):
        lp, random = awkward_lp(seed, 30, 36), np.random.default_rng(seed)
        rows, columns = (10 ** random.uniform(-6, 6, size) for size in lp.A.shape)
        bounds = {side: getattr(lp, side) / columns for side in ("lower", "upper")}
        bounds |= {side: getattr(lp, side) * rows for side in ("row_lower", "row_upper")}
        scaled = replace(lp, A=scaled_by(lp.A, rows, columns), c=lp.c * columns, **bounds)
        solution, (status, objective, _, _) = solve(scaled), highs(lp)
        assert (solution.method, solution.status) == ("primal_simplex", status), seed
        assert solution.objective == pytest.approx(objective, abs=1e-9), seed


def test_beales_example_of_cycling():
    A = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    lp = LinearProgram.create([-0.75, 20, -0.5, 6], A, row_upper=[0, 0, 1])
    assert solve(lp, Options(method="primal_simplex")).objective == pytest.approx(-1.25)


def test_auto_goes_on_when_the_pivots_run_out(monkeypatch):
    monkeypatch.setattr(primal_simplex, "most_pivots", lambda problem: 2)
    solution = solve(covering_lp(20, 60))
    assert (solution.method, solution.status) == ("predictor_corrector", "optimal")


def test_auto_takes_no_blurred_optimum_from_the_pivots(monkeypatch):
    def blurred(state, most, pivots=tableau.pivots):
        ended = pivots(state, most)
        state.y[:] *= 1 + 1e-7
        return ended

    monkeypatch.setattr(tableau, "pivots", blurred)
    solution = solve(covering_lp(20, 60))
    assert solution.method == "predictor_corrector"
    assert worst(solution.residuals) <= 1e-9


def test_an_iteration_limit_that_suits_newton_steps_is_not_spent_on_pivots():
    assert solve(covering_lp(60, 100), Options(max_iterations=25)).status == "optimal"


def test_a_tableau_that_is_too_large_is_refused():
    with pytest.raises(ProblemError, match=r"dense tableau .* try halpern"):
        solve(covering_lp(600, 2000), Options(method="primal_simplex"))


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_errors_are_those_of_the_checker(seed):
    lp, random = awkward_lp(seed).minimisation(), np.random.default_rng(seed)
    y, x = (random.normal(size=size) for size in lp.A.shape)
    x[0], y[0] = np.nan, np.inf
    expected = measure(lp, LpPoint(x, y))[0]
    assert ErrorMeter(lp).measure(x, y) == pytest.approx(expected, rel=1e-12)
