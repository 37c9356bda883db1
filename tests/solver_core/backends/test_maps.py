import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg.cholesky import analyse
from tests.support.problems import ROW_LENGTHS, ragged_matrix

RAGGED = ragged_matrix([*ROW_LENGTHS * 2, *[3] * 300, *[40] * 40, *[200] * 9], 2100)


@pytest.mark.parametrize("width", [(), (0,), (1,), (5,)])
@pytest.mark.parametrize(
    "matrix", [RAGGED, RAGGED.T, sp.csr_array((0, 3)), sp.csr_array((3, 0)), sp.csr_array((2, 2))]
)
def test_products_agree_with_scipy_and_repeat_to_the_bit(gpu, matrix, width):
    x = np.random.default_rng(0).normal(size=(matrix.shape[1], *width))
    on_device = gpu.matrix(matrix)
    first, second = (gpu.to_host(on_device @ gpu.to_device(x)) for _ in range(2))
    np.testing.assert_allclose(first, matrix @ x, atol=1e-11, strict=True)
    np.testing.assert_array_equal(first, second)


def test_products_take_views_and_more_columns_than_the_grid_is_high(gpu, monkeypatch):
    monkeypatch.setattr("solver_core.backends.cuda.matrix._GRID_HEIGHT", 2)
    x = np.random.default_rng(0).normal(size=(5, 2100))
    on_device, view = gpu.matrix(RAGGED), gpu.to_device(x).T
    np.testing.assert_allclose(gpu.to_host(on_device @ view), RAGGED @ x.T, atol=1e-11)
    np.testing.assert_allclose(gpu.to_host(on_device @ view[:, 1]), RAGGED @ x[1], atol=1e-11)


def chain(size):
    return sp.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(size, size))


def gram(rows, length, repeated=0):
    A = ragged_matrix([length] * rows, 2 * rows)
    A = sp.vstack([A, A[:repeated]])
    return A @ A.T


FACTORED = {
    "one entry": lambda: sp.eye_array(1),
    "diagonal": lambda: sp.diags_array(np.arange(1.0, 400)),
    "chain": lambda: chain(1000),
    "grid": lambda: sp.kronsum(chain(30), chain(30)),
    "sparse": lambda: gram(900, 3),
    "dense": lambda: gram(300, 100),
    "dependent rows": lambda: gram(200, 6, repeated=30),
}


@pytest.mark.parametrize("name", FACTORED)
def test_solves_agree_with_the_host(gpu, name):
    matrix = sp.csr_array(FACTORED[name]())
    factor = analyse(matrix).factor(matrix)
    inverse = gpu.inverse(factor)
    sides = np.random.default_rng(0).normal(size=(2, matrix.shape[0])) @ matrix
    solutions = [inverse @ gpu.to_device(b) for b in sides]
    for b, solution in zip(sides, solutions, strict=True):
        np.testing.assert_allclose(gpu.to_host(solution), factor.solve(b.copy()), atol=1e-9)


def test_a_map_refuses_a_vector_of_the_wrong_length(gpu):
    matrix = sp.csr_array(chain(4))
    for linear_map in (gpu.matrix(matrix), gpu.inverse(analyse(matrix).factor(matrix))):
        with pytest.raises(ValueError, match=r"shape \(3,\)"):
            linear_map @ gpu.xp.zeros(3)


def test_a_solve_is_one_graph_and_no_transfer(gpu, double):
    matrix = sp.csr_array(chain(1000))
    inverse, b = gpu.inverse(analyse(matrix).factor(matrix)), gpu.xp.ones(1000)
    counts = double.count_afresh()
    inverse @ b
    assert (counts.replays, counts.launches, counts.uploads, counts.downloads) == (1, 0, [], [])
