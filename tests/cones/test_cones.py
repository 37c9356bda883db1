import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver_core.cones import Block, SecondOrder, as_blocks
from solver_core.cones.product import compose, decompose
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
    assert_allclose(compose(cone.layout(), *decompose(cone.layout(), point)), point, atol=1e-12)


def test_a_stretch_is_symmetric_and_keeps_the_boundary(case):
    blocks, cone, point, target = case
    points = np.array([cone.identity(), cone.project(point), point])
    stretched = cone.stretch(target, points)
    assert_allclose(stretched[0], target, atol=1e-12)
    assert abs(eigenvalues(blocks, stretched[1]).min()) < 1e-12
    assert_allclose(stretched @ points.T, points @ stretched.T, atol=1e-10)


def test_balancing_and_dropping_stay_in_the_cone(case):
    blocks, cone, point, _ = case
    edge = cone.project(point)
    assert eigenvalues(blocks, edge * cone.balance(np.abs(point))).min() > -1e-12
    dropped = cone.drop(edge, 0.2)
    assert eigenvalues(blocks, dropped).min() > -1e-12
    assert np.count_nonzero(dropped) < np.count_nonzero(edge)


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
