"""Reading box and simplex problems, and their checkers against points that only look right."""

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.errors import ProblemError
from solver_core.problems import convexity
from solver_core.problems.box import BoxProblem
from solver_core.problems.quadratic import QuadraticPoint
from solver_core.problems.simplex import SimplexProblem


def verdict(problem, x, *rays):
    point = QuadraticPoint(np.array(x, float), tuple(np.array(ray, float) for ray in rays))
    with np.errstate(all="ignore"):
        return problem.check(point, 1e-6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "no variables"),
        ({"b": [1], "c": [1]}, "A is missing"),
        ({"A": [[1, 2]], "b": [1, 2]}, "b has 2 entries; expected 1"),
        ({"A": [[1, 2]], "c": [1]}, "A has 2 columns; expected 1"),
        ({"A": [[1, 2]], "Q": [[1]]}, "Q has 1 rows; expected 2"),
        ({"Q": [[1, 2]]}, "square"),
        ({"c": [np.nan]}, r"c\[0\] is nan"),
        ({"c": [1], "l1": -1}, "l1 is -1"),
        ({"c": [1, 1], "lower": [0, 2], "upper": 1}, r"lower\[1\] is 2"),
    ],
)
def test_bad_input_is_named(fields, message):
    with pytest.raises(ProblemError, match=message):
        BoxProblem.create(**fields)


def test_an_unsymmetric_q_is_taken_as_written_with_a_warning():
    problem = BoxProblem.create(Q=[[2, 2], [0, 2]], c=[-3, -3])
    found = verdict(problem, [1, 1])
    assert (found.status, found.objective) == ("optimal", -3)
    assert "Q[0][1] differs from Q[1][0]" in found.warnings[0]


@pytest.mark.parametrize("rows", [1e-12, 1, 1e12])
@pytest.mark.parametrize("columns", [1e-9, 1, 1e9])
def test_units_do_not_change_the_verdict(rows, columns):
    scales = np.array([columns, 1.0])
    A, b = rows * np.array([[1, 0], [1, 1], [1, 2]]) / scales, rows * np.array([3, 2, 2])
    problem = BoxProblem.create(A, b, lower=0)
    assert verdict(problem, scales * [7 / 3, 0]).status == "optimal"
    for wrong in ([0, 0], [2.34, 0], [7 / 3, 0.01]):
        assert verdict(problem, scales * wrong).status is None


@pytest.mark.parametrize("angle", [1e-5, 1e-7, 1e-9])
def test_a_tiny_gradient_does_not_hide_a_wrong_objective(angle):
    problem = BoxProblem.create([[1, 1], [0, angle], [0, 0]], [1, 1, 1])
    assert verdict(problem, [0.5, 0.5]).status is None
    assert verdict(problem, [1 - 1 / angle, 1 / angle]).status == "optimal"


def test_a_bound_variable_with_a_tiny_pull_is_not_overlooked():
    problem = BoxProblem.create([[1, 1], [0, 1e-9], [0, 0]], [1, 1, 1], lower=[-np.inf, 0])
    assert verdict(problem, [1, 0]).status is None


@pytest.mark.parametrize("distance", [1e6, 1e12, 1e18, 1e30])
def test_a_far_point_of_an_unbounded_problem_never_passes(distance):
    for problem in (
        BoxProblem.create(c=[-1e-3, -1e-9]),
        BoxProblem.create([[1, -1]], [1], c=[-1e-3, 0]),
        BoxProblem.create(Q=[[1, -1], [-1, 1]], c=[-1e-3, 0]),
    ):
        assert verdict(problem, [distance, distance]).status is None


def test_a_huge_constant_hides_nothing():
    fixed = BoxProblem.create(Q=np.eye(2), c=[1e12, -1], lower=[1, 0], upper=[1, 5])
    assert verdict(fixed, [1, 0.9]).status is None
    assert verdict(BoxProblem.create([[1], [0]], [1, 1e6]), [0.9]).status is None
    shifted = SimplexProblem.create(Q=np.eye(2), c=[1e8, 1e8])
    assert verdict(shifted, [0.4, 0.6]).status is None
    assert verdict(shifted, [0.5, 0.5]).status == "optimal"


@pytest.mark.parametrize(
    ("fields", "ray", "proved"),
    [
        ({"c": [-1, 0], "lower": 0}, [1, 0], True),
        ({"c": [-1, 0], "upper": 1e19}, [1, 0], False),
        ({"c": [-1, 0], "l1": 1}, [1, 0], False),
        ({"c": [-1, 0], "A": [[1, -1]]}, [1, 1], True),
        ({"c": [-1, 0], "A": [[1, -1], [0, 1e-10]]}, [1, 1], False),
        ({"c": [-1, 0], "Q": [[1e-30, 0], [0, 1]]}, [1e-200, 0], False),
        ({"c": [5, 0], "Q": [[-1, 0], [0, 1]]}, [1, 0], True),
        ({"A": [[2, 0]], "Q": [[-1, 0], [0, 1]]}, [1, 0], False),
        ({"Q": [[0, 1], [1, 0]], "lower": [-np.inf, 1], "upper": [np.inf, 2]}, [-1, 0], True),
        ({"c": [-1, 0]}, [0, 0], False),
    ],
)
def test_only_true_rays_prove_unboundedness(fields, ray, proved):
    assert (verdict(BoxProblem.create(**fields), [0, 1], ray).status == "unbounded") == proved


@pytest.mark.parametrize("terms", [{"A": [[0, 0, 1]], "b": [4]}, {"c": [0, 0, -4]}])
def test_noise_in_a_level_ray_is_not_a_slope(terms):
    problem = BoxProblem.create(Q=[[1, -1, 0], [-1, 1, 0], [0, 0, 1]], **terms)
    assert verdict(problem, [0, 0, 0], [1, 1, 1e-17]).status is None


@pytest.mark.parametrize(
    ("fields", "convex"),
    [
        ({"Q": [[1, 2], [2, 1]]}, False),
        ({"Q": [[1, 2], [2, 1]], "A": [[1, -1]]}, True),
        ({"Q": [[1, 2], [2, 1]], "lower": [0, -1], "upper": [0, 1]}, True),
        ({"Q": [[1e12, 0], [0, -1e-12]]}, False),
        ({"Q": [[1, 1], [1, 1 - 1e-9]]}, False),
        ({"Q": [[1, 1e-9], [1e-9, 0]]}, False),
        ({"Q": np.outer([1, 0.1, 7], [1, 0.1, 7])}, True),
    ],
)
def test_only_a_convex_problem_is_optimal(fields, convex):
    problem = BoxProblem.create(**fields)
    found = verdict(problem, np.zeros(problem.c.size))
    assert found.status == ("optimal" if convex else "stationary")
    assert bool(found.warnings) != convex


@pytest.mark.parametrize("shift", [0.5, 0, -1e-6, -0.5])
def test_convexity_of_a_large_sparse_q(shift):
    bending = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(3998, 4000))
    Q = bending.T @ bending + shift * sp.eye_array(4000)
    assert BoxProblem.create(Q=Q).is_convex() == (shift >= 0)
    assert BoxProblem.create(sp.eye_array(4000), Q=Q).is_convex()
    assert BoxProblem.create(bending, Q=shift * sp.eye_array(4000)).is_convex() == (shift >= 0)


@pytest.mark.parametrize("shift", [0.5, -0.5])
def test_convexity_of_a_large_q_that_would_fill_in(shift, monkeypatch):
    monkeypatch.setattr(convexity, "_QUICK", (0, 0))
    monkeypatch.setattr(convexity, "_THOROUGH", (0, 0))
    rng = np.random.default_rng(0)
    root = sp.csr_array(
        (rng.normal(size=12_000), tuple(rng.integers([[2000], [3000]], size=(2, 12_000))))
    )
    problem = BoxProblem.create(Q=root.T @ root + shift * sp.eye_array(root.shape[1]))
    assert problem.is_convex() == problem.convexity.proved == (shift > 0)


def test_convexity_on_the_simplex_ignores_directions_that_leave_it():
    problem = SimplexProblem.create(Q=np.eye(3) - 5)
    assert verdict(problem, [1 / 3] * 3).status == "optimal"
    assert verdict(SimplexProblem.create(Q=-np.eye(3)), [1 / 3] * 3).status == "stationary"


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("convex", [True, False])
def test_the_lower_bound_on_the_simplex_holds_at_any_point(seed, convex):
    rng = np.random.default_rng(seed)
    A, root = rng.standard_normal((2, 2, 3))
    problem = SimplexProblem.create(A, [1, 2], Q=(1 if convex else -9) * root.T @ root, c=A[0])
    assert problem.is_convex() == convex
    points = rng.dirichlet([0.3] * 3, 60)
    lowest = min(problem.evaluate(x)[0] for x in points)
    assert all(verdict(problem, x).fields["lower_bound"] <= lowest + 1e-12 for x in points)
