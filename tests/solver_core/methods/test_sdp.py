import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import Options, catalogue, formats, solve
from solver_core.cones import Block
from solver_core.driver import Host
from solver_core.errors import ProblemError, TooLargeError
from solver_core.forms.sdp import standard
from solver_core.methods.predictor_corrector.sdp_schur import SmallSchur
from solver_core.problems.sdp import CooGroup, RankOneGroup, SemidefiniteProgram
from tests.support.device import cuda_backend
from tests.support.sdp import (
    assert_optimal,
    clarabel_objective,
    dense,
    max_cut,
    negative_norm,
    random_sdp,
    whole,
)

METHODS = ["auto", "predictor_corrector", "halpern", "low_rank"]
FIRST, SECOND, CROSS = np.diag([1.0, 0]), np.diag([0, 1.0]), np.array([[0, 0.5], [0.5, 0]])


def run(problem, method="auto", host=None, **options):
    return solve(problem, Options(method=method, **{"max_iterations": 30_000} | options), host)


@pytest.mark.parametrize("seed", range(6))
def test_random_problems_agree_with_clarabel(seed):
    data = random_sdp(seed)
    expected = clarabel_objective(data)
    for method in METHODS:
        solution = run(data.build(), method)
        assert_optimal(data, solution)
        assert solution.objective == pytest.approx(expected, rel=1e-5, abs=1e-5), method


@pytest.mark.parametrize("seed", range(8))
def test_newton_steps_are_the_same_on_one_dense_piece_as_on_many(monkeypatch, seed):
    data = random_sdp(seed)
    monkeypatch.setattr(standard, "_SMALL_ORDER", 100)
    as_one = run(data.build(), "predictor_corrector")
    monkeypatch.setattr(standard, "_SMALL_ORDER", 0)
    by_pieces = run(data.build(), "predictor_corrector")
    assert_optimal(data, by_pieces)
    assert as_one.iterations == by_pieces.iterations
    assert as_one.objective == pytest.approx(by_pieces.objective, rel=1e-8)


def test_newton_steps_that_stall_on_one_piece_begin_again(monkeypatch):
    def singular(schur, scaling):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(SmallSchur, "factor", singular)
    data = dense(np.eye(2), [CROSS], [1])
    assert_optimal(data, run(data.build(), "predictor_corrector"))


@pytest.mark.parametrize("method", METHODS)
def test_multiplying_rows_does_not_change_the_answer(method):
    data = random_sdp(7)
    scaled = data.with_rows_times(10.0 ** np.random.default_rng(0).integers(-9, 7, len(data.A)))
    solution = run(scaled.build(), method)
    assert_optimal(scaled, solution)
    assert solution.objective == pytest.approx(run(data.build()).objective, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("data", "objective"),
    [
        pytest.param(dense(np.eye(2), [], []), 0, id="no rows"),
        pytest.param(dense(0 * FIRST, [CROSS], [1]), 0, id="no objective"),
        pytest.param(dense(np.eye(2), [CROSS, CROSS, 2 * CROSS], [1, 1, 2]), 2, id="dependent"),
        pytest.param(dense(np.eye(2), [CROSS, 0 * CROSS], [1, 0]), 2, id="an empty row"),
        pytest.param(dense(np.eye(2), [CROSS], [1], [1e15]), 2, id="a huge idle bound"),
        pytest.param(dense(np.eye(2), [CROSS, FIRST], [1, 0], [1, 1e12]), 2, id="an idle range"),
        pytest.param(dense(-np.eye(2), [np.eye(2)], [0], [1e6]), -1e6, id="a wide active range"),
        pytest.param(dense(1e-9 * np.eye(2), [CROSS], [1]), 2e-9, id="a tiny objective"),
        pytest.param(dense(np.eye(2), [CROSS], [1e7]), 2e7, id="a large solution"),
        pytest.param(dense([[3]], [[[2]]], [4], sense="max"), 6, id="order 1"),
        pytest.param(
            dense(
                np.diag([1, -1, 0]),
                [np.diag([1, -1, -1])],
                [-2],
                blocks=(Block("nonneg", 2), Block("psd", 1)),
            ),
            -2,
            id="a split free variable",
        ),
    ],
)
def test_corner_cases(data, objective, method):
    solution = run(data.build(), method)
    assert_optimal(data, solution)
    assert solution.objective == pytest.approx(objective, rel=1e-4, abs=0 if objective else 1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "data",
    [
        pytest.param(dense(FIRST, [np.eye(2)], [-1]), id="negative trace"),
        pytest.param(dense(FIRST, [FIRST, SECOND, CROSS], [1, 1, 1.1]), id="correlation above 1"),
        pytest.param(dense(FIRST, [CROSS, CROSS], [1, 2]), id="rows that disagree"),
        pytest.param(dense(FIRST, [CROSS, 0 * CROSS], [1, 1]), id="an empty row"),
        pytest.param(
            dense(FIRST, [np.eye(2), CROSS], [0, 1], [1, np.inf], sense="max"), id="ranges"
        ),
    ],
)
def test_infeasibility_is_certified(data, method):
    solution = run(data.build(), method)
    assert (solution.status, solution.objective) == ("infeasible", None)
    y = solution.fields["certificate"]["y"]
    assert data.support(y) == pytest.approx(1)
    assert negative_norm(-data.adjoint(y)) < 1e-7


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_unboundedness_is_certified_beside_a_feasible_point(method, sense):
    sign = 1 if sense == "min" else -1
    data = dense(-sign * CROSS, [FIRST - SECOND], [1], sense=sense)
    solution = run(data.build(), method)
    assert solution.status == "unbounded"
    ray = whole(solution.fields["certificate"]["blocks"])
    assert sign * np.sum(data.C * ray) == pytest.approx(-1)
    assert max(negative_norm(ray), *np.abs(data.apply(ray))) < 1e-7
    assert data.apply(whole(solution.fields["blocks"])) == pytest.approx([1], abs=1e-5)


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_ray_without_a_feasible_point_is_infeasible(method):
    assert run(dense(-FIRST, [SECOND], [-1]).build(), method).status == "infeasible"


def test_a_problem_with_no_interior():
    """Xe = 0 for every feasible X, as in graph partitioning."""
    ring = np.roll(np.eye(8), 1, axis=1)
    rows = [np.ones((8, 8)), *map(np.diag, np.eye(8))]
    data = dense(2 * np.eye(8) - ring - ring.T, rows, [0] + [1] * 8)
    solution = run(data.build(), "predictor_corrector")
    assert_optimal(data, solution)
    assert solution.objective == pytest.approx(8 * (2 - np.sqrt(2)), rel=1e-5)


def test_many_small_blocks_use_a_sparse_schur_complement():
    """Block k is [[a, 1], [1, c]] with a equal to the c before it, so every trace is at least 2."""
    count, k = 600, np.arange(600)
    ones = CooGroup(count, 2 * count, k, 2 * k, 2 * k + 1, np.full(count, 0.5), triangle=True)
    at = np.append(2 * k[:-1] + 1, 2 * k[1:])
    signs = np.repeat([1.0, -1.0], count - 1)
    links = CooGroup(count - 1, 2 * count, np.tile(k[:-1], 2), at, at, signs)
    b = np.append(np.ones(count), np.zeros(count - 1))
    problem = SemidefiniteProgram.create(
        sp.eye_array(2 * count), [ones, links], b=b, blocks=[Block("psd", 2)] * count
    )
    solution = run(problem, "predictor_corrector", Host(memory_limit=2e7))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(2 * count, rel=1e-6)


def test_halpern_from_part_of_the_spectrum_agrees_with_newton_steps():
    problem = max_cut(60)
    solution = run(problem, "halpern", tolerance=1e-5)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(run(problem, METHODS[1]).objective, rel=1e-5)


def test_low_rank_leaves_a_saddle_point_by_growing():
    problem = max_cut(60)
    solution = run(problem, "low_rank", params={"rank": 1})
    assert solution.status == "optimal"
    assert solution.fields["blocks"][0]["factor"].shape[1] > 2
    assert solution.objective == pytest.approx(run(problem, METHODS[1]).objective, rel=1e-6)


def test_the_dual_residual_of_a_large_block_is_an_upper_bound():
    problem = max_cut(800)
    solution = run(problem, tolerance=1e-5)
    assert (solution.status, solution.method) == ("optimal", "low_rank")
    C = problem.C.toarray()
    dual = negative_norm(np.diag(solution.fields["y"]) - C) / (1 + np.linalg.norm(C))
    assert dual <= solution.residuals["dual"] <= 1e-5


@pytest.mark.parametrize("method", ["auto", "low_rank"])
@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_least_squares(method, noise):
    rng = np.random.default_rng(0)
    vectors, truth = rng.normal(size=(120, 10)), rng.normal(size=(10, 2))
    b = np.square(vectors @ truth).sum(axis=1) + noise * rng.normal(size=120)
    problem = SemidefiniteProgram.create(A=RankOneGroup(vectors), b=b, objective="least_squares")
    solution = run(problem, method)
    assert solution.status == "optimal"
    X = whole(solution.fields["blocks"])
    misfit = np.einsum("ki,ij,kj->k", vectors, X, vectors) - b
    assert solution.objective == pytest.approx(misfit @ misfit / 2, abs=1e-9)
    assert X == pytest.approx(truth @ truth.T, abs=noise + 1e-3)
    assert negative_norm((vectors.T * misfit) @ vectors) <= 1e-6 * np.linalg.norm(
        (vectors.T * b) @ vectors
    )
    with pytest.raises(ProblemError, match=r"least_squares.*try low_rank"):
        run(problem, "halpern")


@pytest.mark.parametrize("method", ["halpern", "low_rank"])
def test_a_warm_start_saves_steps(method):
    problem = random_sdp(2).build()
    earlier = run(problem, "predictor_corrector", tolerance=1e-9)
    warm = run(problem, method, warm_start=earlier.fields, tolerance=1e-5)
    assert warm.status == "optimal"
    assert warm.iterations < run(problem, method, tolerance=1e-5).iterations / 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("steps", [0, 2])
def test_a_limit_gives_a_point_with_true_residuals(method, steps):
    data = random_sdp(0)
    solution = run(data.build(), method, max_iterations=steps)
    assert (solution.status, solution.iterations) == ("iteration_limit", steps)
    assert solution.objective == pytest.approx(np.sum(data.C * whole(solution.fields["blocks"])))


@pytest.mark.parametrize("method", ["halpern", "predictor_corrector"])
def test_a_problem_too_large_is_refused_naming_low_rank(method):
    with pytest.raises(TooLargeError, match="try low_rank"):
        run(max_cut(20_000), method, Host(memory_limit=2e9))


def test_auto_keeps_to_the_memory_limit():
    problem = random_sdp(0, shapes=[("psd", 40)], rows=4).build()
    assert run(problem).method == "predictor_corrector"
    limit = 1.2 * catalogue.find("low_rank").variants["sdp"].memory(problem)
    solution = run(problem, host=Host(memory_limit=limit), tolerance=1e-4)
    assert (solution.status, solution.method) == ("optimal", "low_rank")


@pytest.mark.parametrize("method", ["auto", "halpern", "low_rank"])
def test_the_device_double_gives_the_same_answer(method):
    data = random_sdp(3, shapes=[("psd", 5), ("nonneg", 30)], rows=8)
    with cuda_backend() as gpu:
        solution = run(data.build(), method, Host(backend=gpu), tolerance=1e-4)
    assert solution.device == "cuda"
    assert_optimal(data, solution, 1e-4)


@pytest.mark.parametrize(
    ("name", "status", "objective"),
    [
        ("control1", "optimal", 17.78463),
        ("qap5", "optimal", -436.0),
        ("hinf9", "optimal", 236.2493),
        ("truss2", "optimal", -123.3804),
        ("mcp100", "optimal", 226.1574),
        ("infd1", "infeasible", None),
        ("infp1", "unbounded", None),
    ],
)
def test_sdplib(shared_data, name, status, objective):
    solution = run(formats.read(shared_data / "sdplib" / f"{name}.dat-s.gz"))
    assert solution.status == status
    assert solution.objective == (objective and pytest.approx(objective, rel=1e-5))
