import numpy as np
import pymap3d
import pytest

from benchmarks.rooms import Room, Truth, joined
from solver_core.driver import Host, solve
from solver_core.options import Options
from solver_core.problems.sensor_network import SensorNetwork

MINUTE = 1.7e9 + np.arange(600) / 10


def logged(room, truth, deviation=0.1, **how):
    return room.ranges(truth, room.noise(truth, deviation), **how)


def part(table, chosen):
    return {name: np.asarray(column)[chosen] for name, column in table.items()}


def together(*truths):
    ids = [name for truth in truths for name in truth.ids]
    return Truth(
        ids,
        np.vstack([truth.position for truth in truths]),
        np.hstack([truth.time for truth in truths]),
    )


@pytest.mark.parametrize("loss", ["squared", "robust"])
@pytest.mark.parametrize(("in_turn", "rmse"), [(False, 0.036), (True, 0.065)])
def test_tracks_are_smoothed_and_their_regions_hold_the_truth(in_turn, rmse, loss):
    room = Room()
    truth = together(*(room.walk(MINUTE, name) for name in "pqrstuvw"))
    solution = room.locate(ranges=logged(room, truth, in_turn=in_turn), loss=loss)
    score = truth.score(solution.fields)
    assert (solution.status, score.ok, score.rmse < rmse) == ("stationary", 1, True)
    assert 0.92 <= score.coverage <= 0.98
    assert solution.fields["noise"] == pytest.approx(0.1, rel=0.05)


def test_a_track_has_an_entry_for_each_time_whatever_the_order():
    room = Room()
    truth = room.walk(MINUTE[:100])
    ranges = logged(room, truth, 0.01)
    fields = room.locate(ranges=part(ranges, room.random.permutation(400))).fields
    track = fields["tracks"]["tag"]
    assert track["time"].tolist() == truth.time.tolist()
    assert track["velocity"] == pytest.approx(np.gradient(truth.position, 0.1, axis=0), abs=0.08)
    assert fields["sensors"]["tag"]["position"] == track["position"][-1].tolist()
    assert fields["sensors"]["tag"]["std"] == track["std"][-1]


def test_only_the_tags_that_move_get_tracks_that_move():
    room = Room()
    walk, spot = room.walk(MINUTE[:200]), room.tags(1).position
    truth = together(walk, Truth(["post"] * 200, np.repeat(spot, 200, axis=0), walk.time))
    ranges = logged(room, truth)
    tracks = room.locate(ranges=ranges).fields["tracks"]
    assert (tracks["post"]["acceleration_std"], tracks["tag"]["acceleration_std"] > 0.05) == (
        0,
        True,
    )
    assert tracks["post"]["position"] == pytest.approx(np.repeat(spot, 200, axis=0), abs=0.02)
    assert not np.ptp(
        room.locate(ranges=ranges, motion="static").fields["tracks"]["tag"]["position"], axis=0
    ).any()


@pytest.mark.parametrize("acceleration", [0.0, 0.3, 1e6])
def test_a_stated_acceleration_sets_the_smoothing(acceleration):
    room = Room()
    truth = Truth(["tag"] * 100, np.linspace([2, 2], [11, 6], 100), MINUTE[:100])
    solution = room.locate(ranges=logged(room, truth), motion={"acceleration_std": acceleration})
    low, high = {0.0: (0, 0.025), 0.3: (0.02, 0.05), 1e6: (0.08, 0.13)}[acceleration]
    assert solution.status == "stationary"
    assert low < truth.score(solution.fields).rmse < high


@pytest.mark.parametrize(
    "times",
    [
        np.append(MINUTE[:150], MINUTE[:150] + 86_400),
        np.repeat(np.arange(100) / 2, 4) + np.tile(np.arange(4) * 1e-6, 100),
        np.cumsum(np.random.default_rng(0).exponential(0.05, 600)),
    ],
    ids=["a pause of a day", "bursts", "random times"],
)
def test_uneven_times_do_no_harm(times):
    room = Room()
    truth = room.walk(times)
    solution = room.locate(ranges=logged(room, truth, 0.05, in_turn=True))
    errors = np.linalg.norm(solution.fields["tracks"]["tag"]["position"] - truth.position, axis=1)
    assert solution.status == "stationary"
    assert np.sqrt(np.mean(errors**2)) < 0.06


def test_spikes_along_a_track_are_named_and_do_not_move_it():
    room = Room()
    truth = room.walk(MINUTE[:300])
    spikes = room.random.random((300, 4)) < 0.1
    fields = room.locate(
        ranges=room.ranges(truth, room.noise(truth, 0.05) + 3 * spikes), loss="robust"
    ).fields
    assert fields["outliers"] == np.flatnonzero(spikes).tolist()
    assert fields["outlier_ranges"][0]["time"] == truth.time[np.nonzero(spikes)[0][0]]
    assert truth.score(fields).rmse < 0.03


def test_a_stretch_of_nonsense_is_inconsistent():
    room = Room(6)
    truth = room.walk(MINUTE[:300])
    errors = room.noise(truth, 0.05)
    errors[100:130] = room.random.uniform(2, 30, (30, 6))
    _, flags, sizes = truth.compare(
        room.locate(ranges=room.ranges(truth, errors), loss="robust").fields
    )
    assert set(flags[105:125]) == {"inconsistent"}
    assert np.mean(flags == "ok") > 0.85
    assert np.mean(sizes[flags == "ok"] <= 1) > 0.9


def test_errors_that_last_widen_the_regions():
    room = Room(6)
    truth = room.walk(MINUTE)
    lasting = np.repeat(room.noise(truth, 0.1)[:30], 20, axis=0)
    fields = room.locate(ranges=room.ranges(truth, lasting + room.noise(truth, 0.03))).fields
    assert truth.score(fields).coverage >= 0.92


def test_a_track_under_ceiling_anchors_is_ambiguous_until_bounds_or_a_height_decide():
    room = Room(6, 3)
    room.places[:, 2] = 3
    truth = room.walk(MINUTE[:200])
    truth.position[:, 2] = 1.2
    ranges = logged(room, truth, 0.05)
    sensor = (fields := room.locate(ranges=ranges).fields)["sensors"]["tag"]
    assert set(fields["tracks"]["tag"]["flag"]) == {"ambiguous"}
    assert sorted([sensor["position"][2], sensor["alternative"][2]]) == pytest.approx(
        [1.2, 4.8], abs=0.15
    )
    for settings in ({"bounds": {"upper": [None, None, 3]}}, {"fixed_height": {"tag": 1.2}}):
        score = truth.score(room.locate(ranges=ranges, **settings).fields)
        assert (score.ok, score.rmse < 0.04) == (1, True)


def test_a_track_around_one_anchor_is_underdetermined():
    room = Room(1)
    fields = room.locate(ranges=logged(room, room.walk(MINUTE[:100]))).fields
    assert set(fields["tracks"]["tag"]["flag"]) == {"underdetermined"}


@pytest.mark.parametrize(
    ("kind", "deviation", "rmse"), [("differences", 0.1, 0.05), ("signals", 3, 0.6)]
)
def test_other_kinds_of_measurement_make_tracks(kind, deviation, rmse):
    room = Room(8, 3 if kind == "differences" else 2)
    truth = room.walk(MINUTE[:300])
    score = truth.score(
        room.locate(**{kind: getattr(room, kind)(truth, room.noise(truth, deviation))}).fields
    )
    assert (score.ok, score.rmse < rmse, score.coverage > 0.88) == (1, True, True)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_track_in_wgs84_keeps_within_its_bounds(dim):
    def geodetic(points):
        padded = np.pad(points, ((0, 0), (0, 3 - dim)))
        return np.column_stack(pymap3d.enu2geodetic(*padded.T, 60.0, 179.99995, 0.0))[:, :dim]

    room = Room(8, dim)
    truth = room.walk(MINUTE[:200])
    anchors = dict(zip(room.names, geodetic(room.places), strict=True))
    expected, ranges = geodetic(truth.position), logged(room, truth, 0.02)
    north = expected[:, 0].max() - 2e-7
    bounds = {"lower": [59, 179, None][:dim], "upper": [north, 181, None][:dim]}
    solution = solve(
        SensorNetwork.create(anchors=anchors, ranges=ranges, coordinates="wgs84", bounds=bounds)
    )
    found = solution.fields["tracks"]["tag"]["position"]
    assert solution.status == "stationary"
    assert found[:, :2] == pytest.approx(expected[:, :2], abs=1e-6)
    assert north - 1e-9 < found[:, 0].max() <= north


def between(first, second, room, deviation=0.05):
    distance = np.linalg.norm(first.position - second.position, axis=1)
    noisy = distance + deviation * room.random.normal(size=len(distance))
    return {"from": first.ids, "to": second.ids, "distance": noisy, "time": first.time}


def test_moving_tags_locate_each_other_and_a_beacon_at_rest():
    room, times = Room(), MINUTE[:300]
    p, q, r = (room.walk(times, name) for name in "pqr")
    beacon = Truth(["beacon"] * 300, np.tile([3.0, 8.0], (300, 1)), times)
    one_anchor = part(logged(room, r, 0.05), np.arange(1200) % 4 < 2)
    tables = [logged(room, p, 0.05), logged(room, q, 0.05), one_anchor]
    pairs = [between(*pair, room) for pair in ((p, q), (p, r), (q, r), (p, beacon), (q, beacon))]
    solution = room.locate(ranges=joined(*tables, *pairs))
    score = together(p, q, r, beacon).score(solution.fields)
    assert (solution.status, score.ok, score.rmse < 0.025) == ("stationary", 1, True)
    assert score.coverage > 0.9
    assert solution.fields["tracks"]["beacon"]["acceleration_std"] == 0


def test_a_network_at_rest_with_times_is_fitted_at_rest():
    room = Room()
    spots = room.tags(3)
    still = [
        Truth([name] * 20, np.tile(spot, (20, 1)), MINUTE[:20])
        for name, spot in zip(spots.ids, spots.position, strict=True)
    ]
    pairs = [between(still[k], still[k - 1], room) for k in range(3)]
    fields = room.locate(ranges=joined(logged(room, together(*still), 0.05), *pairs)).fields
    assert [track["acceleration_std"] for track in fields["tracks"].values()] == [0, 0, 0]
    assert spots.score(fields).rmse < 0.03


@pytest.mark.parametrize("step", [1, 8])
def test_a_warm_start_continues_the_track_and_the_calibration(step):
    room = Room(6)
    truth = room.walk(MINUTE[:360])
    ranges = room.ranges(truth, 0.4 + room.noise(truth, 0.05), in_turn=True)
    earlier = room.locate(ranges=part(ranges, slice(344)), calibrate=["offset"]).fields
    first = earlier["calibration"]["offset"]["std"]
    for begin in range(344, 360, step):
        new = slice(begin, begin + step)
        earlier = room.locate(Options(warm_start=earlier), ranges=part(ranges, new)).fields
        track = earlier["tracks"]["tag"]
        assert track["time"].tolist() == truth.time[new].tolist()
        assert track["position"] == pytest.approx(truth.position[new], abs=0.2)
        assert set(track["flag"]) == {"ok"}
    offset = earlier["calibration"]["offset"]
    assert offset["value"] == pytest.approx(0.4, abs=0.015)
    assert 0.85 * first < offset["std"] < 1.1 * first
    assert (len(earlier["history"]["ranges"]["time"]), earlier["history"]["ranges"]["seen"]) == (
        320,
        360,
    )


def test_a_stream_can_begin_with_one_round_and_take_tags_by_turns():
    room, earlier, sizes = Room(), None, []
    walks = [room.walk(MINUTE[:120:5], name) for name in "pq"]
    for k in range(24):
        for walk in walks:
            now = Truth(walk.ids[:1], walk.position[k : k + 1], walk.time[k : k + 1])
            earlier = room.locate(
                Options(warm_start=earlier), ranges=logged(room, now, 0.05)
            ).fields
            sizes.append(now.compare(earlier)[2][0])
    assert np.mean(np.array(sizes) <= 1) >= 0.88
    assert earlier["history"]["ranges"]["from"].count("p") == 96


def test_the_same_log_again_is_not_counted_twice():
    room = Room()
    ranges = logged(room, room.walk(MINUTE[:50]))
    first = room.locate(ranges=ranges).fields
    again = room.locate(Options(warm_start=first), ranges=ranges).fields
    assert again["tracks"]["tag"]["std"] == pytest.approx(first["tracks"]["tag"]["std"], rel=0.02)


@pytest.mark.parametrize("checks", [0, 3, 6])
def test_a_cancelled_track_claims_nothing(checks):
    room, asked = Room(), iter(range(10**6))
    problem = SensorNetwork.create(**room.request(ranges=logged(room, room.walk(MINUTE[:50]))))
    solution = solve(problem, host=Host(cancelled=lambda: next(asked) >= checks))
    assert solution.status == "cancelled"
    assert solution.fields["tracks"]["tag"]["flag"] == ["ambiguous"] * 50
