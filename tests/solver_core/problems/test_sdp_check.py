import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import catalogue
from solver_core.backends import open_backend
from solver_core.cones import Block
from solver_core.linalg.spectrum import independent_generator
from solver_core.method import Context
from solver_core.problems.sdp import (
    DenseGroup,
    SdpPoint,
    SemidefiniteProgram,
    spectrum,
)
from solver_core.problems.sdp.matrices import Combination
from solver_core.problems.sdp.spectrum import lanczos_bound
from tests.support.sdp import dense, max_cut, whole

FIRST, SECOND = np.diag([1.0, 0]), np.diag([0, 1.0])
NONNEG = (Block("nonneg", 2),)


def judge(data, X, y, **rays):
    point = SdpPoint([{"matrix": np.array(X, float)}], np.array(y, float), **rays)
    return data.build().check(point, 1e-6)


def test_a_row_in_tiny_units_does_not_hide():
    data = dense(FIRST, [FIRST, 1e-9 * SECOND], [1, 1e-9])
    assert judge(data, np.eye(2), [1, 0]).status == "optimal"
    verdict = judge(data, FIRST, [1, 0])
    assert verdict.residuals["primal"] < 1e-6
    assert verdict.status is None


def test_a_huge_idle_bound_hides_nothing():
    data = dense(0 * FIRST, [FIRST, SECOND], [1, -np.inf], [1, 1e12])
    assert judge(data, 0 * FIRST, [0, 0]).status is None


def test_a_matrix_outside_the_cone_is_judged_by_its_projection():
    verdict = judge(dense(np.eye(2), [FIRST, SECOND], [1, -1]), np.diag([1, -1]), [1, 1])
    assert verdict.status is None
    assert whole(verdict.fields["blocks"]) == pytest.approx(FIRST)


def test_a_feasible_saddle_point_is_not_optimal():
    verdict = judge(dense(np.diag([2, 1]), [np.eye(2)], [1]), FIRST, [2])
    assert verdict.residuals["primal"] == verdict.residuals["gap"] == 0
    assert verdict.status is None


def test_numbers_that_are_not_finite_prove_nothing():
    assert judge(dense(np.eye(2), [FIRST], [1]), np.full((2, 2), np.nan), [np.inf]).status is None


def test_a_badly_scaled_column_makes_no_false_ray():
    feasible = dense(0 * FIRST, [np.diag([1e-10, -1]), SECOND], [0, 1], blocks=NONNEG)
    assert judge(feasible, FIRST, [0, 0], dual_rays=(np.ones(2),)).status is None
    bounded = dense(-FIRST, [np.diag([1e-10, 1])], [1], blocks=NONNEG)
    assert (
        judge(bounded, SECOND, [0], primal_rays=([{"diagonal": np.array([1.0, 0])}],)).status
        is None
    )


def test_unbounded_needs_a_feasible_point():
    data, rays = dense(-FIRST, [SECOND], [1]), ([{"matrix": FIRST}],)
    assert judge(data, SECOND, [0], primal_rays=rays).status == "unbounded"
    assert judge(data, FIRST, [0], primal_rays=rays).status == "infeasible_or_unbounded"


def test_least_squares_in_tiny_units_is_not_solved_by_every_point():
    A = DenseGroup([1e-6 * FIRST, 1e-6 * SECOND])
    problem = SemidefiniteProgram.create(A=A, b=[1e-6, -1e-6], objective="least_squares")
    assert problem.check(problem.origin(), 1e-6).status is None
    assert problem.check(SdpPoint([{"matrix": FIRST}]), 1e-6).status == "optimal"


def test_an_exact_fit_to_large_data_is_optimal_despite_rounding():
    A, b = DenseGroup([FIRST, SECOND]), [1e6, 1e6]
    problem = SemidefiniteProgram.create(A=A, b=b, objective="least_squares")
    assert (
        problem.check(SdpPoint([{"matrix": np.diag(b) + 1e-9 * FIRST}]), 1e-6).status == "optimal"
    )
    assert problem.check(SdpPoint([{"matrix": np.diag(b) + 0.1 * FIRST}]), 1e-6).status is None


@pytest.mark.parametrize(
    "negative", [[], [-1e-3], [-1e-2] * 300, list(-np.geomspace(1e-8, 1e-2, 40)), [-3.0, -1e-4]]
)
@pytest.mark.parametrize("enough", [1e-4, 1e-2, 1.0])
def test_lanczos_never_understates_the_negative_part(negative, enough):
    """The negative eigenvalues hide beside a cluster at zero, as they do near an optimum."""
    values = np.concatenate([negative, np.zeros(30), np.linspace(0, 1, 3000) ** 2 * 5])
    S = Combination(sp.diags_array(values).tocsr(), sp.csr_array((0, values.size)), np.zeros(0))
    bound, truth = lanczos_bound(S, enough).norm, np.linalg.norm(negative)
    assert truth <= bound <= max(enough, 100 * truth)


def hiding_from(z):
    """A diagonal and rank-one terms whose sum has the eigenvalue −0.01, along a vector ⊥ z."""
    hidden = np.zeros(z.size)
    hidden[:2] = np.array([z[1], -z[0]]) / np.hypot(z[0], z[1])
    entries = sp.diags_array(np.append([1.0, 1.0], np.linspace(0.1, 2, z.size - 2))).tocsr()
    return Combination(entries, sp.csr_array(hidden[None]), np.array([-1.01]))


def test_an_eigenvalue_that_is_hidden_from_a_methods_vector_is_found_by_the_checker():
    order = 700
    for seed in (0, order):  # a method's default seed, and the matrix's own order
        S = hiding_from(np.random.default_rng(seed).standard_normal(order))
        assert lanczos_bound(S, 1e-6, rng=np.random.default_rng(seed)).norm <= 1e-6
        assert lanczos_bound(S, 1e-6).norm >= 0.01


def test_the_checkers_vector_follows_the_matrix_and_repeats():
    S = hiding_from(np.ones(700))
    drawn = [
        independent_generator(S.entries.data, w).random() for w in (S.weights, S.weights + 1e-15)
    ]
    assert drawn[0] != drawn[1]
    assert lanczos_bound(S, 1e-6) == lanczos_bound(S, 1e-6)


def test_low_rank_does_not_steer_by_the_checkers_vector(monkeypatch):
    def forbidden(*data):
        raise AssertionError("the checker's generator was used")

    problem, tests = max_cut(700), []
    monkeypatch.setattr(spectrum, "independent_generator", forbidden)
    bound = spectrum.bound_negative_part
    monkeypatch.setattr(spectrum, "bound_negative_part", lambda *a: tests.append(a) or bound(*a))
    run = catalogue.stage("low_rank", problem).start(Context(open_backend("cpu"), 1e-3))
    while not run.advance(50).promising:
        pass
    assert tests
    with pytest.raises(AssertionError, match="checker's generator"):
        problem.check(run.point(), 1e-3)
