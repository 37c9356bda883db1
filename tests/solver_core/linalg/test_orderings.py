import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg.cholesky import Analysis
from solver_core.linalg.orderings import crowded_last, minimum_degree, nested_dissection


def symmetric(matrix):
    return sp.csr_array(matrix + matrix.T + sp.eye_array(matrix.shape[0]))


@pytest.mark.parametrize("seed", range(30))
def test_minimum_degree_orders_every_vertex_once(seed):
    size = 1 + 7 * seed
    graph = symmetric(sp.random_array((size, size), density=[0.002, 0.03, 0.4][seed % 3], rng=seed))
    assert sorted(crowded_last(graph, minimum_degree)) == list(range(size))


def test_minimum_degree_leaves_a_tree_without_fill():
    children = np.arange(1, 500)
    parents = np.random.default_rng(0).integers(0, children)
    tree = symmetric(sp.coo_array((np.ones(499), (children, parents)), shape=(500, 500)))
    assert Analysis(tree, crowded_last(tree, minimum_degree)).nonzeros == 999


@pytest.mark.parametrize("ordering", [minimum_degree, nested_dissection])
def test_a_grid_fills_far_less_than_its_band(ordering):
    if ordering is nested_dissection:
        pytest.importorskip("pymetis")
    path = sp.eye_array(60, k=1)
    grid = symmetric(sp.kronsum(path, path))
    band = Analysis(grid, np.arange(3600)).nonzeros
    assert Analysis(grid, crowded_last(grid, ordering)).nonzeros < band / 3


_WITHOUT_METIS = """
import sys
sys.modules["pymetis"] = None  # as if it were not installed

import numpy as np
import scipy.sparse as sp
from solver_core.linalg.cholesky import analyse
from solver_core.linalg.quasi_definite import QuasiDefinite

rng, size = np.random.default_rng(0), 2000
row, col = rng.integers(0, size, (2, 4 * size))
edges = sp.coo_array((np.ones(row.size), (row, col)), shape=(size, size))
matrix = sp.csr_array(edges + edges.T + 30 * sp.eye_array(size))
analysis, x = analyse(matrix), rng.random(size)
assert analysis.flops > 8000 * matrix.nnz, "so dear that both callers would dissect"
np.testing.assert_allclose(analysis.factor(matrix).solve(matrix @ x), x)

system = QuasiDefinite(np.ones(size), row, col, np.ones(row.size))
assert system.dissection_seconds == 0
system.dissect()
"""


def test_a_dear_factor_does_without_metis():
    subprocess.run([sys.executable, "-c", _WITHOUT_METIS], check=True)
