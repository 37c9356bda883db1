import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver_core.cones import Block, Product, Psd, SecondOrder, as_blocks, product_of
from solver_core.errors import ProblemError
from tests.support.conic import CONES, eigenvalues, product, random_point
from tests.support.device import cuda_backend


@pytest.fixture(params=[(name, seed) for name in CONES for seed in range(3)], ids=str)
def case(request):
    """Blocks, their cone, any point and an interior point."""
    name, seed = request.param
    rng, cone = np.random.default_rng(seed), product(CONES[name])
    inside = cone.project(random_point(rng, cone)) + 0.3 * cone.identity()
    return CONES[name], cone, random_point(rng, cone), inside


def test_a_point_is_the_difference_of_two_orthogonal_projections(case):
    blocks, cone, point, _ = case
    plus, minus = cone.project(point), cone.project(-point)
    assert_allclose(plus - minus, point, atol=1e-12)
    assert abs(plus @ minus) < 1e-12
    assert min(eigenvalues(blocks, plus).min(), eigenvalues(blocks, minus).min()) > -1e-12


def test_the_smallest_eigenvalue(case):
    blocks, cone, point, _ = case
    assert cone.smallest_eigenvalue(point) == pytest.approx(eigenvalues(blocks, point).min())


def test_the_step_ends_on_the_boundary(case):
    blocks, cone, direction, inside = case
    step = cone.step_to_boundary(inside, direction)
    assert abs(eigenvalues(blocks, inside + step * direction).min()) < 1e-9
    assert cone.step_to_boundary(inside, cone.identity()) == np.inf


def test_compose_undoes_decompose(case):
    _, cone, point, _ = case
    assert_allclose(cone.compose(*cone.decompose(point)), point, atol=1e-12)


def test_a_rescaling_is_symmetric_and_keeps_the_boundary(case):
    blocks, cone, point, target = case
    points = np.array([cone.identity(), cone.project(point), point])
    rescaled = cone.rescale(target, points)
    assert_allclose(rescaled[0], target, atol=1e-12)
    assert abs(eigenvalues(blocks, rescaled[1]).min()) < 1e-12
    assert_allclose(rescaled @ points.T, points @ rescaled.T, atol=1e-10)


def test_equilibrating_and_sparsifying_stay_in_the_cone(case):
    blocks, cone, point, _ = case
    edge = cone.project(point)
    assert eigenvalues(blocks, edge * cone.equilibrate(np.abs(point))).min() > -1e-12
    dropped = cone.sparsify(edge, 0.2)
    assert eigenvalues(blocks, dropped).min() > -1e-12
    assert np.count_nonzero(dropped) < np.count_nonzero(edge)


def test_repeated_blocks_are_one_factor_with_the_same_answers(case):
    blocks, cone, point, inside = case
    twice = product_of((block, 2) for block in blocks)

    def doubled(x):
        return np.concatenate([np.tile(x[part], 2) for _, part in cone.parts()])

    assert len(twice.cones) == len(blocks)
    assert_allclose(twice.project(doubled(point)), doubled(cone.project(point)), atol=1e-12)
    rescaled = twice.rescale(doubled(inside), doubled(point))
    assert_allclose(rescaled, doubled(cone.rescale(inside, point)), atol=1e-12)


@pytest.mark.parametrize("shift", [-15, 0, 15])
def test_a_projector_that_remembers_the_rank_gives_the_projection(shift):
    rng, cone = np.random.default_rng(0), Psd(60, 2)
    project = cone.projector(lambda: None)
    for _ in range(3):
        point = random_point(rng, Product([Psd(60)] * 2)) + shift * 0.6 * cone.identity()
        assert_allclose(project(point), cone.project(point), atol=1e-11)


def test_the_device_gives_the_same_answers(case):
    _, cone, point, inside = case
    with cuda_backend() as gpu:
        there, start = gpu.to_device(point), gpu.to_device(inside)
        assert_allclose(gpu.to_host(cone.project(there)), cone.project(point), atol=1e-12)
        assert cone.smallest_eigenvalue(there) == pytest.approx(cone.smallest_eigenvalue(point))
        step = cone.step_to_boundary(inside, point)
        assert cone.step_to_boundary(start, there) == pytest.approx(step)


@pytest.mark.parametrize(
    ("point", "nearest"), [([0, 0], [0, 0]), ([-2, 1], [0, 0]), ([2, 0], [2, 0]), ([0, 2], [1, 1])]
)
def test_each_case_of_the_second_order_projection(point, nearest):
    assert_allclose(SecondOrder(2).project(np.array(point, float)), nearest)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([], "empty"),
        ([{"cone": "exp", "size": 3}], r"blocks\[0\].cone is 'exp'"),
        ([Block("psd", 2), Block("soc", 0)], r"blocks\[1\].size is 0"),
        ([{"cone": "psd"}], "cone and size"),
    ],
)
def test_bad_blocks_are_named(blocks, message):
    with pytest.raises(ProblemError, match=message):
        as_blocks(blocks)
