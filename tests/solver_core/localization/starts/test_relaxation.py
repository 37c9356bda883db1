import numpy as np
import pytest

from benchmarks.fields import locate, random_field
from solver_core.options import Options
from tests.solver_core.localization.networks import (
    assert_matches_reference,
)


@pytest.mark.parametrize("method", ["low_rank", "affine_scaling", "barrier"])
def test_a_named_method_solves_the_relaxation_and_bounds_it(method):
    field = random_field(30, anchors=5)
    solution = locate(field, Options(method=method))
    assert_matches_reference(field, solution)
    assert (solution.method, solution.fields["start"]) == (method, "relaxation")
    relaxation = solution.fields["relaxation"]
    assert 0 <= relaxation["lower_bound"] <= min(relaxation["objective"], solution.objective)
    assert relaxation["rank"] >= 2


def test_the_relaxation_agrees_with_clarabel():
    cp = pytest.importorskip("cvxpy")
    field = random_field(10, anchors=8)
    nodes = np.block([[np.zeros((10, 2)), np.eye(10)], [field.points[10:], np.zeros((8, 10))]])
    vectors, Z = nodes[field.ends[:, 0]] - nodes[field.ends[:, 1]], cp.Variable((12, 12), PSD=True)
    squares = cp.sum(cp.multiply(vectors @ Z, vectors), axis=1)
    cost = cp.sum_squares((squares - field.distance**2) / (2 * field.distance)) / 2
    optimum = cp.Problem(cp.Minimize(cost), [Z[:2, :2] == np.eye(2)]).solve(solver=cp.CLARABEL)
    relaxation = locate(field, Options(method="low_rank")).fields["relaxation"]
    assert 0.95 * optimum <= relaxation["lower_bound"] <= optimum


def test_the_iteration_limit_holds_across_the_relaxation():
    solution = locate(random_field(30), Options(max_iterations=7))
    assert (solution.status, solution.iterations) == ("iteration_limit", 7)
