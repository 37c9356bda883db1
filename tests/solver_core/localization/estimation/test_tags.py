import numpy as np
import pytest

from benchmarks.rooms import Room, Truth, joined
from solver_core import solve
from solver_core.localization import locator
from solver_core.problems.sensor_network import SensorNetwork, wgs84
from tests.solver_core.localization.networks import ROOM, TAG, exact, flags, localize, position


def spiked(seed, count):
    room = Room(seed=seed)
    truth = room.tags(count)
    errors = room.noise(truth, 0.03)
    errors[np.arange(count), (seed + np.arange(count)) % 4] += 5
    return room, truth, room.ranges(truth, errors), np.flatnonzero(errors > 1).tolist()


@pytest.mark.parametrize(("requests", "count"), [(25, 1), (1, 25)])
def test_one_spike_among_four_ranges_is_found(requests, count):
    for seed in range(requests):
        room, truth, ranges, spikes = spiked(seed, count)
        fields = room.locate(ranges=ranges, loss="robust").fields
        assert truth.compare(fields)[0].max() < 0.3
        assert fields["outliers"] == spikes


@pytest.mark.parametrize("loss", ["squared", "robust", "log"])
@pytest.mark.parametrize("factors", [(30, 0.1, 11, 2), (1000,) * 4, (0.1,) * 4])
def test_ranges_that_no_position_explains_are_inconsistent(loss, factors):
    if loss == "log" and factors[0] == 1000:
        factors = (1000, 1, 1000, 1)  # equal factors are a far tag, to within this loss's noise
    room = Room()
    truth = room.tags(1)
    ranges = room.ranges(truth, room.noise(truth, 0.03))
    sensor = room.locate(
        ranges=ranges | {"distance": ranges["distance"] * factors}, loss=loss
    ).fields["sensors"]["t0"]
    assert (sensor["flag"], sensor["std"]) == ("inconsistent", None)


def test_a_spike_far_beyond_the_stated_sigma_is_inconsistent_under_least_squares():
    room, _, ranges, _ = spiked(0, 1)
    assert flags(room.locate(ranges=ranges | {"sigma": 0.03})) == {"t0": "inconsistent"}


@pytest.mark.parametrize("deviation", [0.0, 0.03])
def test_a_tag_in_the_plane_of_its_anchors_is_not_its_own_alternative(deviation):
    found = []
    for seed in range(20):
        room = Room(6, 3, seed)
        room.places[:, 2] = (truth := room.tags(1)).position[:, 2] = 3
        ranges = room.ranges(truth, room.noise(truth, deviation))
        found.append(truth.compare(room.locate(ranges=ranges).fields))
    errors, kinds, sizes = np.concatenate(found, axis=1)
    assert np.mean(kinds == "ok") >= 0.9
    assert (
        sizes[kinds == "ok"].astype(float).max() <= 1
        if deviation
        else errors.astype(float).max() < 1e-3
    )


@pytest.mark.parametrize("loss", ["squared", "robust"])
def test_noisy_tags_among_quiet_ones_get_regions_of_their_own(loss):
    room = Room(6)
    truth = room.tags(400)
    noisy = np.arange(400) < 40
    ranges = room.ranges(truth, room.noise(truth, np.where(noisy, 0.5, 0.03)[:, None]))
    fields = room.locate(ranges=ranges, loss=loss).fields
    sizes = truth.compare(fields)[2]
    assert np.mean(sizes[noisy] <= 1) >= 0.85
    assert 0.92 <= np.mean(sizes[~noisy] <= 1) <= 0.98
    assert np.median([sensor["std"] for sensor in fields["sensors"].values()]) < 0.03


@pytest.mark.parametrize("loss", ["squared", "robust"])
@pytest.mark.parametrize("bias", [0.0, 0.15])
def test_repeats_average_their_noise_out_but_not_their_bias(bias, loss):
    room = Room(5)
    truth = room.tags(400)
    biases = room.noise(truth, bias)
    ranges = joined(*(room.ranges(truth, biases + room.noise(truth, 0.05)) for _ in range(20)))
    fields = room.locate(ranges=ranges, loss=loss).fields
    assert 0.92 <= truth.score(fields).coverage <= 0.98
    assert fields["noise"] == pytest.approx(np.hypot(bias, 0.05), rel=0.06)


def test_a_spike_among_repeats_is_named_alone():
    room = Room()
    truth = room.tags(1)
    ranges = joined(*(room.ranges(truth, room.noise(truth, 0.03)) for _ in range(10)))
    ranges["distance"][17] += 3
    fields = room.locate(ranges=ranges, loss="robust").fields
    assert fields["outliers"] == [17]
    assert truth.score(fields).rmse < 0.03


@pytest.mark.parametrize("loss", ["squared", "robust"])
@pytest.mark.parametrize("sigma", [None, 0.05])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_short_way_for_one_tag_agrees_with_the_general_one(monkeypatch, dim, sigma, loss):
    room = Room(dim + 2, dim, seed=1)
    truth = room.tags(1)
    ranges = room.ranges(truth, room.noise(truth, 0.002)) | {"sigma": sigma}
    with monkeypatch.context() as patch:
        patch.setattr("solver_core.localization.locator.Estimator", None)
        short = room.locate(ranges=ranges, loss=loss).fields
    monkeypatch.setattr("solver_core.localization.locator.fit_if_clear", lambda *_: None)
    monkeypatch.setattr("solver_core.problems.sensor_network.frame._heard_by_one_tag", lambda _: [])
    general = room.locate(ranges=ranges, loss=loss).fields
    found, expected = short["sensors"]["t0"], general["sensors"]["t0"]
    assert found["position"] == pytest.approx(expected["position"], abs=2e-4)
    close = pytest.approx(np.array(expected["covariance"]), rel=0.06, abs=0.01 * found["std"] ** 2)
    assert np.array(found["covariance"]) == close
    assert short["noise"] == pytest.approx(general["noise"], rel=0.02)
    assert short.keys() == general.keys()


def random_tag(seed, **settings):
    """Anchors anywhere, noise up to 3% of the site, and in every other request an outlier."""
    rng, dim, count = np.random.default_rng(seed), 2 + seed % 3 // 2, 5 + seed % 4
    places, tag = 20 * rng.random((count, dim)), 20 * rng.random(dim)
    distance = np.linalg.norm(places - tag, axis=1)
    distance += rng.choice([0.01, 0.1, 0.6]) * rng.normal(size=count)
    distance[0] += rng.choice([0, 0, 0.5, 3])
    if settings.get("coordinates") == "wgs84":
        places = wgs84.from_local(places, np.tile([48.0, 11.0, 0.0][:dim], (count, 1)))
    ranges = [[anchor, "t", abs(own)] for anchor, own in enumerate(distance)]
    return SensorNetwork.create(dim, dict(enumerate(places)), ranges, **settings)


@pytest.mark.parametrize("loss", ["squared", "robust"])
@pytest.mark.parametrize(("coordinates", "metre"), [("cartesian", 1.0), ("wgs84", 1e-5)])
def test_the_short_way_takes_most_noisy_tags_and_misses_no_outlier(
    monkeypatch, coordinates, metre, loss
):
    problems = [random_tag(seed, coordinates=coordinates, loss=loss) for seed in range(60)]
    ways, short_way = [], locator.fit_if_clear
    monkeypatch.setattr(locator, "fit_if_clear", lambda *a: ways.append(short_way(*a)) or ways[-1])
    answers = [solve(problem).fields for problem in problems]
    assert sum(way is not None for way in ways) >= 20
    monkeypatch.setattr(locator, "fit_if_clear", lambda *_: None)
    for problem, short in zip(problems, answers, strict=True):
        general = solve(problem).fields
        found, expected = short["sensors"]["t"], general["sensors"]["t"]
        assert (found["flag"], short["outliers"]) == (expected["flag"], general["outliers"])
        assert found["std"] == pytest.approx(expected["std"], rel=0.06)
        close = pytest.approx(expected["position"][:2], abs=0.05 * metre * (found["std"] or 0))
        assert found["position"][:2] == close


def test_bounds_choose_between_mirror_images():
    ranges = exact(ROOM | {"t": [4, 3]}, "at bt")
    for lower, upper, y in ((0, None, 3), (None, 0, -3)):
        solution = localize(ROOM, ranges, bounds={"lower": [None, lower], "upper": [None, upper]})
        assert flags(solution) == {"t": "ok"}
        assert position(solution, "t") == pytest.approx([4, y])


@pytest.mark.parametrize("neighbour", [[], [["t", "u", 5.0], ["a", "u", 7.0], ["c", "u", 12.2]]])
def test_a_fit_that_presses_against_a_bound_lies_on_it_and_keeps_a_region(neighbour):
    solution = localize(ROOM, TAG + neighbour, bounds={"lower": [4.1, 0], "upper": [12, 9]})
    sensor = solution.fields["sensors"]["t"]
    assert solution.status == "stationary"
    assert sensor["position"][0] == pytest.approx(4.1, abs=1e-12)
    assert sensor["covariance"][0][0] > 1e-4


@pytest.mark.parametrize("loss", ["squared", "robust"])
def test_differences_locate_tags(loss):
    room = Room(6)
    truth = room.tags(1000)
    fields = room.locate(
        differences=room.differences(truth, room.noise(truth, 0.1)), loss=loss
    ).fields
    score = truth.score(fields)
    assert (score.rmse < 0.065, score.ok) == (True, 1)
    assert 0.92 <= score.coverage <= 0.98
    assert fields["difference_noise"] == pytest.approx(0.1, rel=0.06)


def test_differences_that_tell_only_a_bearing_do_not_run_off_to_infinity():
    room = Room()
    far = Truth(["t"], np.array([[1e7, 3e6]]))
    solution = room.locate(differences=room.differences(far, room.noise(far, 1e-4)))
    assert solution.status == "stationary"
    assert flags(solution)["t"] in ("underdetermined", "inconsistent")
    assert np.abs(position(solution, "t")).max() < 1000


@pytest.mark.parametrize(
    "path_loss", [None, {"exponent": 2.4}, {"power_at_1m": -55, "exponent": 2.4}]
)
def test_exact_signals_give_the_positions_and_the_path_loss(path_loss):
    room = Room(6)
    truth = room.tags(5)
    fields = room.locate(signals=room.signals(truth), path_loss=path_loss).fields
    assert truth.score(fields).rmse < 1e-3
    found = {name: term["value"] for name, term in fields["calibration"].items()}
    assert found == pytest.approx({"power_at_1m": -55, "exponent": 2.4}, abs=1e-3)


def test_noisy_signals_get_regions_that_hold_the_truth():
    room = Room(8)
    truth = room.tags(150)
    box = {"lower": [0, 0], "upper": [14, 9]}
    score = truth.score(
        room.locate(signals=room.signals(truth, room.noise(truth, 4)), bounds=box).fields
    )
    assert (score.rmse < 1.7, score.ok) == (True, 1)
    assert 0.91 <= score.coverage <= 0.99


def test_a_mixture_weighs_each_kind_by_its_own_noise():
    room = Room()
    truth = room.tags(200)
    fields = room.locate(
        ranges=room.ranges(truth, room.noise(truth, 0.3)),
        differences=room.differences(truth, room.noise(truth, 0.05)),
        signals=room.signals(truth, room.noise(truth, 4)),
    ).fields
    levels = [fields[name] for name in ("noise", "difference_noise", "signal_noise")]
    assert levels == pytest.approx([0.3, 0.05, 4], rel=0.1)
    assert truth.score(fields).rmse < 0.045
    assert 0.92 <= truth.score(fields).coverage <= 0.98


@pytest.mark.parametrize("kind", ["differences", "signals"])
def test_a_network_may_be_tied_to_its_anchors_by_any_kind(kind):
    room = Room(6)
    truth = room.tags(6)
    heard = Truth(truth.ids[:4], truth.position[:4])
    places = dict(zip(truth.ids, truth.position, strict=True))
    ranges = [
        [p, q, np.linalg.norm(places[p] - places[q])] for p in places for q in places if p < q
    ]
    solution = room.locate(ranges=ranges, **{kind: getattr(room, kind)(heard)})
    assert truth.score(solution.fields).rmse < 1e-3
