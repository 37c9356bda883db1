import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.backends import open_backend
from solver_core.errors import TooLargeError
from solver_core.linalg import gram
from solver_core.linalg.gram import WeightedGram, contradiction
from solver_core.linalg.krylov import Direction, conjugate_gradients, least_change
from solver_core.method import Context

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("density", [0.05, 0.9])
@pytest.mark.parametrize("piece", [1e8, 500])
def test_a_weighted_gram_matrix_is_solved_whole_or_in_pieces(monkeypatch, density, piece):
    monkeypatch.setattr(gram, "_PIECE", piece)
    A = sp.random_array((60, 200), density=density, rng=0, format="csr")
    planned, b = WeightedGram(A), np.arange(60.0)
    for weights in RNG.uniform(0.1, 10, (2, 200)):
        matrix = A.toarray() * weights @ A.T + 0.5 * np.eye(60)
        assert matrix @ planned.factor(weights, 0.5).solve(b) == pytest.approx(b, abs=1e-8)


def test_a_factor_beyond_the_memory_limit_is_an_error_only_if_it_was_asked_for():
    A, context = (
        sp.csr_array(np.ones((30, 40))),
        Context(open_backend("cpu"), 1e-6, memory_limit=1e4),
    )
    assert WeightedGram.plan(A, None, context) is None
    with pytest.raises(TooLargeError, match=r"set params\.gram to false"):
        WeightedGram.plan(A, True, context)


@pytest.mark.parametrize(("total", "gain"), [(3, 0), (4, 1)])
def test_dependent_rows_that_disagree_give_a_contradiction(total, gain):
    A, b = sp.csr_array([[1.0, 0, 1], [0, 1, 1], [1, 1, 2]]), np.array([1.0, 2, total])
    y = contradiction(lambda y: A @ (y @ A), WeightedGram(A).factor(), b)
    assert (np.abs(y @ A).max(), y @ b) == pytest.approx((0, gain), abs=1e-12)


@pytest.mark.parametrize("with_momentum", [False, True])
def test_conjugate_gradients_add_up_the_solution_and_its_companion(with_momentum):
    root, b = RNG.standard_normal((6, 6)), np.ones(6)
    M = root.T @ root + np.eye(6)

    def multiply(d):
        return Direction(d, root @ d, M @ d, d @ M @ d)

    momentum = multiply(np.arange(6.0)) if with_momentum else None
    steps = conjugate_gradients(multiply, lambda r: r / np.diag(M), b.copy(), momentum, 1e-24)
    solution, companion = np.sum(list(steps), axis=0)
    assert M @ solution == pytest.approx(b)
    assert companion == pytest.approx(root @ solution)


def test_a_newton_solve_is_refined_when_its_factor_is_poor():
    A, target = RNG.standard_normal((4, 9)), np.ones(4)
    x, y = least_change(
        A.__matmul__,
        lambda y: (y @ A, y @ A @ A.T @ y),
        lambda r: r / 9,
        np.zeros(9),
        target,
        1e-12,
        10,
    )
    assert x == pytest.approx(np.linalg.pinv(A) @ target)
    assert x == pytest.approx(y @ A)
