import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.fields import random_field
from solver_core.linalg.cholesky import analyse
from solver_core.linalg.selected_inverse import inverse_band


@pytest.mark.parametrize("dim", [2, 3])
def test_selected_inversion_gives_the_blocks_of_the_inverse(dim):
    field = random_field(250, dim=dim)
    J = field.jacobian(field.truth)
    matrix = sp.csr_array(J.T @ J)
    band = inverse_band(analyse(matrix).factor(matrix), dim, lambda: None)
    inverse = np.linalg.inv(matrix.toarray())
    for below in range(dim):
        rows = np.flatnonzero(np.arange(len(band)) % dim >= below)
        assert band[rows, below] == pytest.approx(inverse[rows, rows - below])
