import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.backends import open_backend, portable
from solver_core.linalg.cholesky import analyse
from solver_core.linalg.spectrum import largest_eigenvalue


def gram(rows, columns, density, seed, shift=0.0):
    A = sp.random_array((rows, columns), density=density, rng=seed, format="csr")
    return (A @ A.T + shift * sp.eye_array(rows)).tocsr()


@pytest.mark.parametrize(
    ("size", "density"), [(0, 1), (1, 1), (7, 0.3), (60, 0.02), (300, 0.2), (700, 0.003)]
)
def test_the_factor_multiplies_back_and_its_size_was_predicted(size, density):
    M = gram(size, 2 * size + 1, density, seed=size, shift=0.1)
    analysis = analyse(M)
    factor = analysis.factor(M)
    L, dense = factor.lower().toarray(), M.toarray()
    np.testing.assert_allclose(L @ L.T, dense[np.ix_(factor.order, factor.order)], atol=1e-11)
    assert np.count_nonzero(L) == analysis.nonzeros
    assert factor.dependent == 0
    b = np.arange(size, dtype=float)
    np.testing.assert_allclose(M @ factor.solve(b), b, atol=1e-8)


def test_dependent_rows_are_counted_and_consistent_systems_solved():
    M = gram(50, 30, 0.3, seed=1)
    factor = analyse(M).factor(M)
    b = M @ np.ones(50)
    assert factor.dependent == 20
    np.testing.assert_allclose(M @ factor.solve(b), b, atol=1e-8)


def test_an_indefinite_matrix_loses_a_pivot():
    M = sp.csr_array([[1.0, 2.0], [2.0, 1.0]])
    assert analyse(M).factor(M).dependent == 1


@portable
def _residual(matrix, inverse, b):
    return matrix @ (inverse @ b) - b


def test_compiled_code_applies_matrices_and_factors():
    M, backend = gram(40, 90, 0.1, seed=2, shift=1.0), open_backend("cpu")
    maps = backend.matrix(M), backend.inverse(analyse(M).factor(M))
    assert np.abs(backend.compile(_residual)(*maps, np.ones(40))).max() < 1e-12
    np.testing.assert_allclose(maps[0] @ np.eye(40), M.toarray())


@pytest.mark.parametrize("size", [1, 2, 500])
def test_lanczos_finds_the_top_of_a_spectrum_with_no_gap(size):
    spectrum, start = np.linspace(3, 0, size), np.random.default_rng(0).normal(size=size)
    assert 3 * (1 - 2e-3) <= largest_eigenvalue(lambda v: spectrum * v, start) <= 3 + 1e-12
