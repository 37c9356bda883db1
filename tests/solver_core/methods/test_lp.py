"""Every way to solve a linear program, held to HiGHS and to the contract's own formulas."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import lp_recheck
from solver_core import Options, solve
from solver_core.methods.halpern.cpu import tiles
from solver_core.problems.lp import LinearProgram
from tests.support.lp import awkward_lp, covering_lp, highs
from tests.support.problems import ragged_lp

WAYS = {
    "auto": {},
    "halpern": {"method": "halpern"},
    "factored": {"method": "halpern", "params": {"gram": True}},
    "simplex": {"method": "primal_simplex"},
    "newton": {"method": "predictor_corrector"},
    "newton without presolve": {"method": "predictor_corrector", "params": {"presolve": False}},
}


@pytest.fixture(params=WAYS)
def run(request):
    return lambda lp, **options: solve(lp, Options(**WAYS[request.param], **options))


def assert_proved(lp, solution, tolerance):
    fields, flat = solution.fields, lp.minimisation()
    if solution.status == "infeasible":
        assert lp_recheck.proves_infeasible(flat, fields["certificate"]["y"])
        return
    residuals = lp_recheck.residuals(flat, fields["x"], lp.sign * fields["y"])
    assert np.all((lp.lower <= fields["x"]) & (fields["x"] <= lp.upper))
    if solution.status == "unbounded":
        assert lp_recheck.proves_unbounded(flat, fields["certificate"]["x"])
        assert residuals[0] <= tolerance
        return
    reported = [solution.residuals[name] for name in ("primal", "dual", "gap")]
    assert reported == pytest.approx(residuals, abs=1e-12)
    assert max(reported) <= tolerance
    np.testing.assert_allclose(lp.c - lp.A.T @ fields["y"], fields["reduced_costs"], atol=1e-9)


def test_random_problems_agree_with_highs(run):
    for seed in range(60):
        lp = awkward_lp(seed, *((14, 18) if seed % 2 else (30, 36)))
        solution, (status, objective, _, _) = run(lp, tolerance=1e-8), highs(lp)
        assert solution.status == status, seed
        assert solution.objective == pytest.approx(objective, abs=1e-4), seed
        assert_proved(lp, solution, 1e-8)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_rays_are_found_where_most_columns_rest(run, status):
    for seed in range(3):
        lp = ragged_lp(status, seed=seed)
        solution = run(lp, max_iterations=30_000)
        assert solution.status == status, seed
        assert_proved(lp, solution, 1e-6)


def test_a_wide_problem_reaches_double_precision(run):
    lp = covering_lp(rows=40, columns=1500)
    solution = run(lp, tolerance=1e-11)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(highs(lp)[1], rel=1e-9)
    assert_proved(lp, solution, 1e-11)


@pytest.mark.parametrize("unit", [1e-12, 1e-7, 1e6])
def test_the_units_of_a_row_change_nothing(run, unit):
    A, bounds = np.array([[1, 1], [unit, 0]]), {"row_upper": [np.inf, 3 * unit]}
    lp = LinearProgram.create([1, 2], A, row_lower=[10, -np.inf], **bounds)
    np.testing.assert_allclose(run(lp).fields["x"], [3, 7], atol=1e-3)
    assert run(replace(lp, upper=np.array([np.inf, 6.0]))).status == "infeasible"


def test_a_huge_idle_bound_hides_no_contradiction(run):
    rows = {"row_lower": [2, -np.inf, -np.inf], "row_upper": [np.inf, 1, 1e12]}
    lp = LinearProgram.create([0, 0, 0], [[1, 1, 0], [1, 1, 0], [0, 1, 1]], **rows)
    assert run(lp, max_iterations=20_000).status in ("infeasible", "iteration_limit")


def test_a_far_solution_is_neither_infeasible_nor_unbounded(run):
    chain = np.eye(11) - 10 * np.eye(11, k=-1)  # each variable is ten times the last
    first = np.eye(11)[0]
    for lp in (
        LinearProgram.create(first[::-1], chain, row_lower=first),
        LinearProgram.create(-first[::-1], chain, row_upper=first),
    ):
        solution = run(lp, max_iterations=5000)
        assert "certificate" not in solution.fields
        if solution.status == "optimal":
            assert abs(solution.objective) == pytest.approx(1e10, rel=1e-3)


@pytest.mark.parametrize(("total", "status"), [(3, "optimal"), (3.5, "infeasible")])
def test_dependent_equations(run, total, status):
    A = [[1, 1, 0, 1], [0, 1, 1, -1], [1, 2, 1, 0]]
    lp = LinearProgram.create([1, 2, 1, 0], A, b=[1, 2, total], lower=None)
    solution = run(lp)
    assert solution.status == status
    assert_proved(lp, solution, 1e-6)


def test_dense_and_free_columns(run):
    """An ℓ₁ fit: three free columns that touch every row."""
    rng, rows = np.random.default_rng(0), 260
    A = sp.hstack([rng.normal(size=(rows, 3)), sp.eye_array(rows), -sp.eye_array(rows)])
    slack = np.arange(A.shape[1]) >= 3
    lp = LinearProgram.create(slack, A, b=rng.normal(size=rows), lower=np.where(slack, 0, -np.inf))
    assert run(lp).objective == pytest.approx(highs(lp)[1], rel=1e-5)


def test_variables_too_large_for_the_rows_to_be_met_by_rounding_alone():
    rng = np.random.default_rng(3)
    A = np.hstack([rng.uniform(1, 2, (6, 1)), -np.diag(rng.uniform(1, 2, 6)), np.eye(6)])
    lower = np.r_[1e9, np.zeros(12)]
    upper = np.r_[np.full(7, np.inf), np.ones(6)]
    lp = LinearProgram.create(np.eye(13)[0], A, b=np.zeros(6), lower=lower, upper=upper)
    options = Options(method="predictor_corrector", tolerance=1e-9, params={"presolve": False})
    solution = solve(lp, options)
    assert solution.status == "optimal"
    assert np.linalg.norm(lp.A @ solution.fields["x"]) <= 1e-9


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_warm_start_saves_steps(sense):
    lp = covering_lp(rows=30, columns=200)
    lp = replace(lp, sense=sense, c=lp.c if sense == "min" else -lp.c)
    cold = solve(lp, Options(method="halpern"))
    warm = solve(lp, Options(method="halpern", warm_start=cold.fields))
    assert warm.status == "optimal"
    assert warm.iterations <= cold.iterations / 4


def test_threads_do_not_change_the_answer():
    import numba

    lp, answers, most = covering_lp(rows=500, columns=30_000), [], numba.get_num_threads()
    for threads in (1, most):
        numba.set_num_threads(threads)
        answers.append(
            solve(lp, Options(method="halpern", max_iterations=60, trace_every=1)).fields["x"]
        )
    np.testing.assert_array_equal(*answers)


@pytest.mark.parametrize("threads", [1, 3])
def test_tiles_change_only_the_rounding(monkeypatch, threads):
    lp = covering_lp(rows=35_000, columns=70_000)  # two tiles of rows, and three of columns
    options = Options(method="halpern", params={"presolve": False}, max_iterations=70)
    monkeypatch.setattr("numba.get_num_threads", lambda: threads)
    by_rows = solve(lp, options).fields
    monkeypatch.setattr(tiles, "scattered", lambda indices, columns: True)
    by_tiles = solve(lp, options).fields
    for name in ("x", "y"):
        assert not np.array_equal(by_tiles[name], by_rows[name])
        np.testing.assert_allclose(by_tiles[name], by_rows[name], atol=1e-3)


def test_only_entries_scattered_beyond_the_cache_are_tiled():
    columns = 1_000_000
    anywhere = np.random.default_rng(0).integers(columns, size=columns, dtype=np.uint32)
    assert tiles.scattered(anywhere, columns)
    assert not tiles.scattered(np.sort(anywhere), columns)
    assert not tiles.scattered(anywhere // 10, columns)
