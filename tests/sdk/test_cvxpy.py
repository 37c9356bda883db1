"""The CVXPY solver, under CVXPY's own solver tests and beside Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as shipped
from numpy.testing import assert_allclose

import coneserve

# Left out: lp_7, which needs SDPA's extended precision, and the mixed-integer programs.
SHIPPED = {
    shipped.StandardTestLPs: [*(f"lp_{number}" for number in range(7)), "lp_bound_attr"],
    shipped.StandardTestSDPs: ["sdp_1min", "sdp_1max", "sdp_2", "sdp_batched"],
    shipped.StandardTestSOCPs: ["socp_0", "socp_1"],
    shipped.StandardTestInfeasibleProblems: [
        "lp_ineq_constraints",
        "lp_eq_constraints",
        "psd_cone",
    ],
}


@pytest.fixture
def solver(server):
    return coneserve.cvxpy.Solver(server.url, time_limit=60)


@pytest.mark.parametrize(("suite", "name"), [(s, n) for s, names in SHIPPED.items() for n in names])
def test_the_solver_tests_that_cvxpy_ships(solver, suite, name):
    getattr(suite, f"test_{name}")(solver=solver)


def symmetric(random, order):
    matrix = random.normal(size=(order, order))
    return matrix + matrix.T


def linear(random):
    x, A = cp.Variable(6, bounds=[-2, 2]), random.normal(size=(7, 6))
    return cp.Maximize(random.normal(size=6) @ x + 3), [A[:5] @ x <= 1, A[5:] @ x == 0.1]


def max_cut(random):
    X = cp.Variable((7, 7), symmetric=True)
    return cp.Maximize(cp.trace(symmetric(random, 7) @ X)), [X >> 0, cp.diag(X) == 1]


def matrix_inequality(random):
    x = cp.Variable(4, bounds=[-0.1, None])
    matrix = np.eye(6) + sum(x[k] * symmetric(random, 6) for k in range(4))
    return cp.Minimize(random.normal(size=4) @ x - 1), [matrix >> 0, cp.sum(x) == 0.05]


def mixed(random):
    X, t = cp.Variable((4, 4), symmetric=True), cp.Variable()
    constraints = [X >> 0.1 * np.eye(4), X << t * np.eye(4), cp.trace(X) == 2, X[0, 1] >= 0.2]
    return cp.Minimize(t + cp.trace(symmetric(random, 4) @ X)), [*constraints, t <= np.float64(9)]


@pytest.mark.parametrize("model", [linear, max_cut, matrix_inequality, mixed])
@pytest.mark.parametrize("seed", range(3))
def test_values_and_duals_are_clarabels(solver, model, seed):
    problem = cp.Problem(*model(np.random.default_rng(seed)))

    def outcome(chosen):
        problem.solve(solver=chosen)
        assert problem.status == cp.OPTIMAL
        assert problem.solution.opt_val == pytest.approx(problem.value)
        values = [variable.value for variable in problem.variables()]
        return [problem.value, *values, *(part.dual_value for part in problem.constraints)]

    ours, theirs = outcome(solver), outcome(cp.CLARABEL)
    assert ours[0] == pytest.approx(theirs[0], rel=1e-5, abs=1e-5)
    for found, expected in zip(ours, theirs, strict=True):
        assert_allclose(found, expected, atol=5e-3)


def without_optimum():
    X, x = cp.Variable((3, 3), symmetric=True), cp.Variable(2)
    pencil = np.eye(3) + x[0] * np.diag([1, -1, 0]) + x[1] * np.diag([0, 0, 1])
    return [
        (cp.Minimize(0), [X >> 0, cp.trace(X) == -1], cp.INFEASIBLE),
        (cp.Minimize(-X[0, 0]), [X >> 0, X[1, 1] == 1], cp.UNBOUNDED),
        (cp.Minimize(x[1]), [pencil >> 0, x[0] >= 2], cp.INFEASIBLE),
        (cp.Maximize(x[1]), [pencil >> 0], cp.UNBOUNDED),
        (cp.Maximize(x[1]), [pencil >> 0, x[0] >= 2], cp.INFEASIBLE),
        (cp.Minimize(x[0]), [x[0] >= np.inf], cp.INFEASIBLE),
    ]


@pytest.mark.parametrize(("objective", "constraints", "status"), without_optimum())
def test_statuses(solver, objective, constraints, status):
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=solver)
    assert problem.status == status


def test_a_matrix_variable_gives_one_constraint_for_each_of_the_models(solver):
    problem = cp.Problem(*max_cut(np.random.default_rng(0)))
    problem.solve(solver=solver)
    assert problem.solver_stats.extra_stats.y.size == 7


def test_parameters_change_between_solves(solver):
    x, floor = cp.Variable(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x >= floor, x[0] - x[1] == 1])
    for floor.value in (1, 4):
        assert problem.solve(solver=solver) == pytest.approx(2 * floor.value + 1, abs=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_options_reach_the_server(client):
    problem = cp.Problem(*linear(np.random.default_rng(0)))
    solver = coneserve.cvxpy.Solver(client, method="halpern")
    problem.solve(solver=solver, max_iterations=2)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 2)
    with pytest.raises(cp.SolverError, match="eps"):
        problem.solve(solver=solver, eps=1)
