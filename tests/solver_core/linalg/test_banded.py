import numpy as np
import pytest

from solver_core.linalg.banded import BandCholesky


def band_of(matrix, width):
    return np.column_stack(
        [np.append(np.zeros(k), matrix.diagonal(k))[: len(matrix)] for k in range(width)]
    )


@pytest.mark.parametrize(("size", "width"), [(1, 1), (2, 3), (40, 2), (40, 8)])
def test_the_factor_solves_and_inverts_within_the_band(size, width):
    random = np.random.default_rng(size)
    root = np.triu(np.tril(random.normal(size=(size, size))), 1 - width)
    matrix, b = root @ root.T + np.eye(size), random.normal(size=size)
    factor = BandCholesky.of(band_of(matrix, width))
    assert matrix @ factor.solve(b) == pytest.approx(b)
    assert factor.inverse_band() == pytest.approx(band_of(np.linalg.inv(matrix), width))
    assert factor.log_pivots().sum() == pytest.approx(np.linalg.slogdet(matrix)[1])
