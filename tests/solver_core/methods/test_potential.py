import csv
from itertools import product

import numpy as np
import pytest

from solver_core import formats
from solver_core.driver import Host, solve
from solver_core.errors import ProblemError
from solver_core.options import Options
from solver_core.problems.box import BoxProblem
from solver_core.problems.lp import LinearProgram
from solver_core.problems.simplex import SimplexProblem
from tests.support.lp import awkward_lp, highs

METHODS = ["potential_primal", "potential_primal_dual", "potential_prox"]
each_method = pytest.mark.parametrize("method", METHODS)
INF = np.inf


def run(problem, method, tolerance=1e-6, warm_start=None, **params):
    limits = {"tolerance": tolerance, "max_iterations": 20_000}
    return solve(problem, Options(method=method, params=params, warm_start=warm_start, **limits))


@each_method
@pytest.mark.parametrize("seed", range(30))
def test_general_linear_programs_agree_with_highs(method, seed):
    lp = awkward_lp(seed)
    status, objective, _, _ = highs(lp)
    solution = run(lp, method, presolve=False)
    assert solution.status == status
    if status == "optimal":
        assert solution.objective == pytest.approx(objective, rel=1e-4, abs=1e-4)


@each_method
@pytest.mark.parametrize(
    ("name", "rescale"),
    [*product(["afiro", "sc50a", "sc50b"], [True, False]), ("sc205", True)],
)
def test_small_netlib_problems(shared_data, method, name, rescale):
    with (shared_data / "netlib" / "reference.csv").open() as table:
        known = next(
            float(row["objective"]) for row in csv.DictReader(table) if row["name"] == name
        )
    lp = formats.read(shared_data / "netlib" / f"{name}.mps.gz")
    solution = run(lp, method, 1e-4, rescale=rescale)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(known, rel=1e-3)


@each_method
@pytest.mark.parametrize(
    ("total", "status", "params"),
    [
        (4, "optimal", {}),
        (4, "optimal", {"rescale": False}),
        (4, "optimal", {"gram": False}),
        (5, "infeasible", {}),
        (5, "infeasible", {"rescale": False}),
    ],
    ids=str,
)
def test_dependent_rows(method, params, total, status):
    lp = LinearProgram.create([1, 2, 3], [[1, 1, 2], [1, -1, 1], [2, 0, 3]], b=[3, 1, total])
    solution = run(lp, method, presolve=False, **params)
    assert solution.status == status
    assert status == "infeasible" or solution.objective == pytest.approx(4, abs=1e-4)


@each_method
@pytest.mark.parametrize("gram", [True, False])
def test_the_theory_step_lowers_the_potential_of_a_linear_program(method, gram):
    lp = LinearProgram.create([3, 1], [[1, 1]], row_upper=[4], upper=[3, INF], sense="max")
    trace, params = [], {"step": "theory", "gram": gram}
    options = Options(method=method, params=params, max_iterations=200, trace_every=10)
    solve(lp, options, Host(record=trace.append))
    assert len(trace) > 1
    assert np.all(np.diff([point["potential"] for point in trace]) < 0)


@each_method
def test_a_warm_start_at_the_optimum_ends_at_once(method):
    lp = next(lp for lp in map(awkward_lp, range(9)) if highs(lp)[0] == "optimal")
    warm = run(lp, method, warm_start=run(lp, method, 1e-9).fields)
    assert (warm.status, warm.iterations) == ("optimal", 1)


def random_terms(seed, rows):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, 12)) * 10.0 ** rng.uniform(-1, 1, 12)
    root = rng.standard_normal((12, 12)) * (seed % 2)
    return {"A": A, "b": 3 * rng.standard_normal(rows), "Q": root @ root.T, "c": root[0]}


def assert_matches_auto(problem, method, **params):
    solution, reference = run(problem, method, **params), solve(problem, Options(tolerance=1e-9))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(reference.objective, rel=1e-5, abs=1e-5)
    return solution


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rows", [6, 30])
def test_simplex_problems(method, seed, rows):
    solution = assert_matches_auto(SimplexProblem.create(**random_terms(seed, rows)), method)
    assert solution.fields["lower_bound"] <= solution.objective


@each_method
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rows", [6, 30])
@pytest.mark.parametrize("l1", [0, 0.7])
def test_every_kind_of_bound(method, seed, rows, l1):
    kinds = [(0, INF), (0.5, INF), (-INF, -0.2), (-INF, INF), (0.3, 0.3), (0, INF)]
    if method != "potential_prox":
        kinds[-2:] = (0.3, 0.3), (-0.1, 0.4)
    lower, upper = np.array(kinds * 2).T
    problem = BoxProblem.create(**random_terms(seed, rows), l1=l1, lower=lower, upper=upper)
    assert_matches_auto(problem, method)


@each_method
@pytest.mark.parametrize("solvable", [True, False])
def test_the_gram_form_never_changes_the_answer(method, solvable):
    rng = np.random.default_rng(0)
    A = rng.random((5, 12))
    A = np.vstack([A, A[0] + A[1]])
    b = A @ rng.random(12) if solvable else rng.standard_normal(6)
    solution = assert_matches_auto(BoxProblem.create(A, b, lower=0), method, gram=True)
    assert any("gram was dropped" in warning for warning in solution.warnings) != solvable


@each_method
def test_unbounded_and_fixed_boxes(method):
    falling = BoxProblem.create([[1, 0]], [1], c=[0, -1], lower=0)
    assert run(falling, method).status == "unbounded"
    fixed = run(BoxProblem.create([[1, 1]], [1], lower=2, upper=2), method)
    assert (fixed.status, fixed.objective) == ("optimal", 4.5)


@pytest.mark.parametrize(
    ("method", "fields", "params", "reason"),
    [
        ("potential_primal", {"Q": [[-1]], "upper": 1}, {}, "convex"),
        ("potential_primal", {"Q": [[1]]}, {"step": "theory"}, "finite lower and upper"),
        ("potential_primal_dual", {"Q": [[1]]}, {"gram": True}, "whole objective"),
        ("potential_prox", {"Q": [[1]], "upper": 1}, {}, "one bound for each"),
        ("potential_prox", {"c": [1]}, {"step": "theory"}, "f ≥ 0"),
    ],
)
def test_a_method_that_does_not_apply_says_why(method, fields, params, reason):
    with pytest.raises(ProblemError, match=reason):
        run(BoxProblem.create(lower=0, **fields), method, **params)
