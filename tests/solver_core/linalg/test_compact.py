import numpy as np
import pytest

from solver_core import solve
from solver_core.problems.box import BoxProblem
from solver_core.problems.feasibility import FeasibilityProblem
from solver_core.problems.simplex import SimplexProblem


def problems(seed):
    """A has a repeated column, so that faces are singular, and one Q is a triangle."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(6, 14)) * (rng.random((6, 14)) < 0.3)
    A[:, -1], b, root = A[:, 0], rng.normal(size=6), rng.normal(size=(14, 5))
    for Q in (None, np.diag(np.arange(14) % 2), root @ root.T, np.triu(root @ root.T)):
        yield BoxProblem.create(A, b, Q=Q, l1=0.1 * (seed % 2), lower=-1, upper=1)
        yield SimplexProblem.create(A, b, Q=Q)
    yield FeasibilityProblem.create(A[:3] + 0.3 * seed)


@pytest.mark.parametrize("seed", range(3))
def test_small_problems_get_the_same_answers_as_dense_and_as_sparse_matrices(monkeypatch, seed):
    dense = [solve(problem) for problem in problems(seed)]
    monkeypatch.setattr("solver_core.linalg.compact._SMALL", -1)
    for problem, expected in zip(problems(seed), dense, strict=True):
        found = solve(problem)
        assert found.status in ("optimal", "stationary", "feasible", "infeasible")
        assert (found.status, found.warnings) == (expected.status, expected.warnings)
        if expected.objective is not None:
            assert found.objective == pytest.approx(expected.objective, rel=1e-6, abs=1e-9)
