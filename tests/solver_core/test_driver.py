import itertools
import subprocess
import sys

import pytest

from solver_core import Options, ProblemError, catalogue, solve
from solver_core.driver import Host
from solver_core.errors import TooLargeError
from solver_core.trace import TraceBudget
from tests.support.lp import covering_lp

LP = covering_lp(rows=30, columns=200)


def traced(budget=None, **options):
    points = []
    host = Host(record=points.append, trace_budget=budget or TraceBudget())
    return solve(LP, Options(method="halpern", tolerance=1e-14, **options), host), points


@pytest.mark.parametrize("limit", [0, 1, 77])
def test_the_iteration_limit_is_exact_and_leaves_a_point(limit):
    solution, points = traced(max_iterations=limit)
    assert (solution.status, solution.iterations) == ("iteration_limit", limit)
    assert solution.fields["x"].shape == (200,)
    assert points[-1]["residuals"] == solution.residuals
    assert "max_iterations" in solution.warnings[-1]


def test_a_time_limit_that_ends_during_set_up_still_gives_true_residuals():
    solution, _ = traced(time_limit=1e-9)
    assert (solution.status, solution.iterations) == ("time_limit", 0)
    assert solution.residuals["primal"] == pytest.approx(30**0.5 / (1 + 30**0.5))


def test_a_cancelled_solve_keeps_its_best_point():
    points = []
    host = Host(record=points.append, cancelled=lambda: len(points) >= 5)
    solution = solve(LP, Options(method="halpern", tolerance=1e-14, trace_every=20), host)
    assert (solution.status, solution.iterations) == ("cancelled", 100)
    best = min(max(point["residuals"].values()) for point in points[:5])
    assert max(solution.residuals.values()) == pytest.approx(best, rel=1e-6)


def test_slow_checks_do_not_shrink_the_blocks_to_one_step(monkeypatch):
    monkeypatch.setattr("solver_core.driver.clock", itertools.count().__next__)  # a second a block
    _, points = traced(max_iterations=192, time_limit=1e4)
    assert [point["iteration"] for point in points] == [1, 64, 128, 192]


def test_a_long_block_is_taken_in_slices_that_change_nothing_and_heed_a_cancel(monkeypatch):
    whole, _ = traced(max_iterations=200)
    monkeypatch.setattr("solver_core.methods.halpern.lp._SLICE", 1)
    assert traced(max_iterations=200)[0].objective == whole.objective

    points, asked = [], itertools.count()
    host = Host(record=points.append, cancelled=lambda: bool(points) and next(asked) > 10)
    solution = solve(LP, Options(method="halpern", tolerance=1e-14), host)
    assert (solution.status, solution.iterations) == ("cancelled", 1)


def test_the_trace_comes_at_the_asked_interval_and_does_not_disturb_the_solve():
    solution, points = traced(max_iterations=200, trace_every=50)
    assert [point["iteration"] for point in points] == [50, 100, 150, 200]
    assert traced(max_iterations=200, trace_every=25)[1][1]["gap"] == points[0]["gap"]
    assert points[-1]["objective"] == solution.objective


def test_the_trace_keeps_to_its_budget():
    budget = TraceBudget(points=16, iterate_numbers=1000)
    solution, points = traced(budget, max_iterations=300, trace_every=1, trace_iterates=True)
    assert len(points) <= 16
    assert points[-1]["iteration"] == 300
    assert [len(point["x"]) for point in points if "x" in point] == [200] * 4
    assert len(solution.warnings) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "simplex"}, "expected one of auto, halpern"),
        ({"method": "perceptron"}, "does not solve lp problems; try halpern"),
        ({"method": "halpern", "params": {"gramm": True}}, r"params\.gramm"),
        ({"params": {"gram": True}}, "params belong to a method"),
        ({"method": "predictor_corrector", "device": "cuda"}, "does not run on device cuda"),
        ({"warm_start": {"x": [1.0]}}, "warm_start.x has 1 entries; expected 200"),
    ],
)
def test_options_that_cannot_work_are_refused_with_the_cause(options, message):
    with pytest.raises(ProblemError, match=message):
        solve(LP, Options(**options))


def test_a_problem_past_the_memory_limit_is_refused():
    with pytest.raises(TooLargeError, match="solver memory limit"):
        catalogue.admit(LP, Options(), memory_limit=1000)


def test_the_catalogue_loads_neither_numba_nor_cupy():
    code = (
        "import sys; from solver_core import catalogue; catalogue.methods();"
        "print([name for name in ('numba', 'cupy') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
