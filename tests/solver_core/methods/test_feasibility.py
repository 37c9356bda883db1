import numpy as np
import pytest

from solver_core.cones import Block
from solver_core.driver import solve
from solver_core.errors import ProblemError
from solver_core.options import Options
from solver_core.problems.feasibility import FeasibilityPoint, FeasibilityProblem
from tests.support.conic import CONES, eigenvalues, planted

METHODS = ["perceptron", "smooth_perceptron", "von_neumann", "smooth_von_neumann"]
each_cone = pytest.mark.parametrize("blocks", CONES.values(), ids=CONES)


def outcome(problem, method="auto", **params):
    """The status, once the answer has been rechecked."""
    solution = solve(problem, Options(method=method, params=params, max_iterations=50_000))
    A = problem.A.toarray()
    if solution.status == "feasible":
        assert eigenvalues(problem.blocks, solution.fields["y"] @ A).min() > 0
    if solution.status == "infeasible":
        x = solution.fields["x"]
        assert eigenvalues(problem.blocks, x).min() > -1e-12
        assert problem.cone.identity() @ x == pytest.approx(1)
        assert np.all(np.abs(A @ x) <= 1e-6 * (np.abs(A) @ np.abs(x)))
    return solution.status


@each_cone
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("params", [{}, {"gram": False}, {"step": "theory"}], ids=str)
def test_every_method_finds_an_interior_point(blocks, method, params):
    assert outcome(planted(0, blocks, 0.1)[0], method, **params) == "feasible"


@each_cone
@pytest.mark.parametrize("method", METHODS[1:])
def test_the_methods_that_converge_prove_infeasibility(blocks, method):
    assert outcome(planted(1, blocks, -0.5)[0], method) == "infeasible"


@each_cone
@pytest.mark.parametrize(("margin", "status"), [(1e-7, "feasible"), (0, "infeasible")])
def test_auto_tells_a_thin_cone_from_none(blocks, margin, status):
    assert outcome(planted(2, blocks, margin)[0]) == status


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", ["practical", "theory"])
@pytest.mark.parametrize(
    ("A", "blocks"),
    [
        ([[1, 1e-12], [-1, 1e-12]], None),
        ([[1e-200, 1, 3]], None),
        ([[1, -1], [1e-12, 1e-12]], None),
        ([[1e-9, 1], [0, 1]], [Block("soc", 2)]),
        ([[1, 0, 0, 1e-20]], [Block("psd", 2)]),
    ],
)
def test_tiny_units_never_make_a_problem_infeasible(method, step, A, blocks):
    problem = FeasibilityProblem.create(A, blocks)
    options = Options(method=method, params={"step": step}, max_iterations=500)
    assert solve(problem, options).status != "infeasible"


@pytest.mark.parametrize(("margin", "status"), [(0.01, "feasible"), (-0.1, "infeasible")])
def test_units_and_repeated_rows_change_nothing(margin, status):
    rng, A = np.random.default_rng(0), planted(3, CONES["orthant"], margin)[0].A.toarray()
    A = np.vstack([A, A[0] + A[1], 0 * A[0]])
    A *= 10.0 ** rng.integers(-12, 12, (len(A), 1)) * 10.0 ** rng.integers(-12, 12, A.shape[1])
    assert outcome(FeasibilityProblem.create(A)) == status


@pytest.mark.parametrize("method", ["auto", "smooth_perceptron"])
@pytest.mark.parametrize(
    ("A", "blocks"),
    [
        ([[0, 0]], None),
        ([[1, 0, 2]], None),
        ([[1, -1, 0], [0, 0, 1]], None),
        ([[1, 0, 0, 0], [0, 1, 1, 0]], [Block("psd", 2)]),
        ([[0, 1, 0]], [Block("soc", 3)]),
    ],
)
def test_certificates_with_exact_zeros(method, A, blocks):
    assert outcome(FeasibilityProblem.create(A, blocks), method) == "infeasible"


@pytest.mark.parametrize("blocks", [None, [Block("soc", 10), Block("nonneg", 20)]])
@pytest.mark.parametrize("seed", range(5))
def test_a_null_space_with_room_gives_an_exact_proof_within_a_few_steps(blocks, seed):
    problem = FeasibilityProblem.create(np.random.default_rng(seed).normal(size=(4, 30)), blocks)
    solution = solve(problem)
    assert outcome(problem) == "infeasible"
    assert solution.residuals["primal"] < 1e-14
    assert solution.iterations < 20


def test_the_checker_refuses_near_misses():
    problem = FeasibilityProblem.create([[1, -1, 1e-9], [1e-3, 0, 0]])
    on_the_boundary, outside_the_cone = np.array([0.0, 1]), np.array([0, -1e-9, -1])
    for x in (np.array([0.0, 0, 1]), outside_the_cone, np.full(3, np.nan)):
        assert problem.check(FeasibilityPoint(on_the_boundary, x), 0.5).status is None


@pytest.mark.parametrize("margin", [1e-3, -0.1])
def test_a_warm_start_from_the_answer_needs_no_search(margin):
    problem = planted(4, CONES["product"], margin)[0]
    cold = solve(problem)
    warm = solve(problem, Options(warm_start=cold.fields))
    assert warm.status == cold.status
    assert warm.iterations <= 1 < cold.iterations


@pytest.mark.parametrize(
    ("A", "blocks", "message"),
    [
        ([[1, 0, 1]], [Block("psd", 2)], r"takes n\*n columns"),
        ([[1, 0, 1]], [Block("psd", 10**9)], "A has 3 columns; blocks take"),
        ([[1, 1, 2, 0, 1]], [Block("nonneg", 1), Block("psd", 2)], r"not symmetric in blocks\[1\]"),
        (np.zeros((0, 2)), None, "at least one row"),
    ],
)
def test_bad_problems_are_explained(A, blocks, message):
    with pytest.raises(ProblemError, match=message):
        FeasibilityProblem.create(A, blocks)
