import numpy as np
import pytest

from benchmarks.fields import Field, locate, measure, random_field
from solver_core.options import Options


def diagonal_blocks(matrix, size):
    return np.array([matrix[k : k + size, k : k + size] for k in range(0, len(matrix), size)])


def tags(count, anchors_each, seed):
    random = np.random.default_rng(seed)
    turns = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    points = np.vstack([random.normal(size=(count, 2)), 4 * np.c_[np.cos(turns), np.sin(turns)]])
    heard = np.argsort(random.random((count, 8)))[:, :anchors_each]
    ends = np.c_[np.repeat(np.arange(count), anchors_each), count + heard.ravel()]
    field = measure(points, count, ends, 0.0, random)
    return Field(points, count, ends, field.distance + 0.02 * random.normal(size=len(ends)))


@pytest.mark.parametrize(("anchors", "offset"), [(8, False), (8, True), (0, False)])
def test_the_covariance_is_the_inverse_of_the_information(anchors, offset):
    field = random_field(70, anchors=anchors, noise=0.0)
    ranges = field.request()["ranges"] | {"sigma": 0.001}
    sensors = locate(field, ranges=ranges, estimate_offset=offset).fields["sensors"]
    J = np.c_[field.jacobian(field.positions(sensors)).toarray(), np.full(len(field.ends), offset)]
    expected = diagonal_blocks(1e-6 * np.linalg.pinv(J.T @ J, rcond=1e-10)[:-1, :-1], 2)
    assert field.column(sensors, "covariance", None) == pytest.approx(expected, rel=1e-3, abs=1e-11)
    assert sensors["0"]["std"] == pytest.approx(np.sqrt(np.trace(expected[0])), rel=1e-3)


@pytest.mark.parametrize("loss", ["squared", "robust"])
def test_regions_hold_the_truth_for_many_tags(loss):
    field = tags(2000, 6, seed=0)
    fields = locate(field, loss=loss).fields
    assert 0.92 <= field.coverage(fields["sensors"]) <= 0.97
    assert fields["noise"] == pytest.approx(0.02, rel=0.06)
    assert len(fields["outliers"]) <= 1


def test_regions_hold_the_truth_when_one_tag_must_tell_its_own_noise():
    fields = [tags(1, 5, seed) for seed in range(100)]
    options = Options(method="gauss_newton")
    held = [field.coverage(locate(field, options).fields["sensors"]) for field in fields]
    assert 0.9 <= np.mean(held) <= 0.99


def test_regions_hold_the_truth_when_noise_grows_with_distance():
    fields = [random_field(300, anchors=30, seed=seed) for seed in range(6)]
    assert 0.93 <= np.mean([f.coverage(locate(f).fields["sensors"]) for f in fields]) <= 0.97
