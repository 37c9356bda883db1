"""The practical methods on least-squares semidefinite programs."""

import numpy as np
import pytest

from solver_core.cones import Block
from solver_core.errors import ProblemError
from solver_core.problems.sdp import CooGroup, DenseGroup, SemidefiniteProgram
from tests.support.box import PAPER_METHODS, iterates, sensing, solved

every_method = pytest.mark.parametrize("method", PAPER_METHODS)


@every_method
@pytest.mark.parametrize("gram", [True, False])
def test_the_nearest_point_of_a_product_cone(method, gram):
    target = np.random.default_rng(0).standard_normal((5, 5))
    target += target.T
    row, col = (np.append(index, [5, 6]) for index in np.triu_indices(5))
    weights = np.where(row == col, 1, 0.5**0.5)  # so that the misfit is the Frobenius distance
    b = np.append(target[row[:-2], col[:-2]], [2, -3]) / weights
    group = CooGroup(17, 7, np.arange(17), row, col, weights, triangle=True)
    blocks = [Block("psd", 5), Block("nonneg", 2)]
    problem = SemidefiniteProgram.create(A=group, b=b, blocks=blocks, objective="least_squares")
    found, (values, vectors) = solved(problem, method, gram=gram), np.linalg.eigh(target)
    assert found.status == "optimal"
    nearest = vectors * np.maximum(values, 0) @ vectors.T
    assert found.fields["blocks"][0]["matrix"] == pytest.approx(nearest, abs=1e-4)
    assert found.fields["blocks"][1]["diagonal"] == pytest.approx([2, 0], abs=1e-4)


@every_method
@pytest.mark.parametrize(("rows", "noise"), [(32, 0.0), (60, 0.3)])
def test_rank_one_and_dense_constraints_give_one_answer(rows, noise, method):
    """Sixty rows are dependent and inconsistent, so the Gram weights must be left behind."""
    problem, vectors = sensing(np.random.default_rng(1), order=8, rows=rows, rank=2, noise=noise)
    group = DenseGroup([np.outer(vector, vector) for vector in vectors])
    dense = SemidefiniteProgram.create(A=group, b=problem.row_lower, objective="least_squares")
    found, other = (
        solved(problem, method, gram=True),
        solved(dense, "proximal_gradient", gram=False),
    )
    assert found.status == other.status == "optimal"
    assert found.objective == pytest.approx(other.objective, rel=1e-5, abs=1e-6)
    warm = solved(problem, method, gram=False, options={"warm_start": found.fields})
    assert warm.status == "optimal"


@pytest.mark.parametrize("method", PAPER_METHODS[1:])
def test_printed_interior_steps_take_no_inverse_or_root(method, monkeypatch):
    problem, _ = sensing(np.random.default_rng(0), order=6, rows=12, rank=4)
    assert solved(problem, method).status == "optimal"
    for name in ("inv", "pinv", "solve", "eigh", "svd"):
        monkeypatch.delattr(np.linalg, name)
    assert np.linalg.eigvalsh(iterates(problem, method, 5)[-1])[0] > 0


@every_method
def test_a_linear_objective_is_refused(method):
    problem = SemidefiniteProgram.create(np.eye(2), DenseGroup([np.eye(2)]), b=[1])
    with pytest.raises(ProblemError, match="needs the least_squares objective"):
        solved(problem, method)
