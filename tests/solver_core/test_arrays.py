"""The shortcuts past SciPy's checks give what SciPy gives."""

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import arrays

pytestmark = pytest.mark.no_solver


def assert_same(found, expected):
    found.check_format()
    assert found.shape == expected.shape
    assert np.array_equal(found.indptr, expected.indptr)
    assert np.array_equal(found.indices, expected.indices)
    assert found.data == pytest.approx(expected.data, abs=1e-12)


def test_a_compressed_matrix_has_every_attribute_that_scipy_sets():
    theirs = sp.csr_array((np.ones(2), np.array([1, 0]), np.array([0, 1, 2])), (2, 3))
    ours = arrays.compressed(theirs.data, theirs.indices, theirs.indptr, (2, 3))
    assert vars(ours).keys() == vars(theirs).keys()
    assert_same(ours, theirs)
    assert_same(arrays.zeros(2, 3), sp.csr_array((2, 3)))


def test_symmetry_is_of_both_pattern_and_values():
    cases = [[1, 2], [2, 0]], [[1, 2], [3, 0]], [[0, 1], [0, 0]], np.roll(np.eye(3), 1, axis=0)
    found = [arrays.is_symmetric(arrays.as_matrix("Q", case)) for case in cases]
    assert found == [True, False, False, False]


@pytest.mark.parametrize("count", [0, 1, 30, 900, 3000])
@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (60, 90)])
def test_sparse_operations_agree_with_scipy(count, shape):
    random = np.random.default_rng(count)
    row, col = (random.integers(0, size, count) for size in shape)
    data, y = random.normal(size=count), random.normal(size=shape[0])
    matrix, rows = sp.csr_array((data, (row, col)), shape), random.integers(0, shape[0], 9)
    assert_same(arrays.from_entries(data, row, col, shape), matrix)
    assert_same(arrays.as_matrix("A", matrix.toarray()), matrix)
    assert_same(arrays.transposed(matrix), matrix.T.tocsr())
    assert_same(arrays.selected_rows(matrix, rows), matrix[rows])
    assert_same(arrays.added(matrix, 2 * matrix), 3 * matrix)
    assert arrays.product(y, matrix).dtype == np.float64
    assert arrays.product(y, matrix) == pytest.approx(y @ matrix, abs=1e-12)
