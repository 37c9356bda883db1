import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from benchmarks.fields import random_field
from tests.solver_core.localization.networks import (
    ROOM,
    both_positions,
    exact,
    flags,
    localize,
    position,
)

REPORTED = json.loads((Path(__file__).parents[3] / "data" / "reported.json").read_text())


@pytest.mark.parametrize(
    "case",
    [case for case in REPORTED if case["problem"]["type"] == "sensor_network"],
    ids=lambda case: case["name"],
)
def test_reported_cases(case):
    fields = localize(**{k: v for k, v in case["problem"].items() if k != "type"}).fields
    assert fields["outliers"] == case["expect"].get("outliers", [])
    for name, expected in case["expect"].get("sensors", {}).items():
        found = fields["sensors"][name]
        assert found["flag"] == expected.get("flag", "ok")
        if "position" in expected:
            assert found["position"] == pytest.approx(expected["position"], abs=1e-4)


def test_two_ranges_give_both_crossings():
    solution = localize(ROOM, exact(ROOM | {"t": [4, 3]}, "at bt"))
    assert flags(solution) == {"t": "ambiguous"}
    assert both_positions(solution, "t").tolist() == [[4, -3], [4, 3]]


@pytest.mark.parametrize(("height", "flag"), [(1.0, "ambiguous"), (2.9, "ok")])
@pytest.mark.parametrize("seed", range(4))
def test_ceiling_anchors_leave_the_height_ambiguous_unless_one_region_holds_both(
    seed, height, flag
):
    ceiling = {name: [*place, 3] for name, place in ROOM.items()}
    random = np.random.default_rng(seed)
    ranges = exact(ceiling | {"t": [4, 3, height]}, "at bt ct dt et ft")
    noisy = [[p, q, d + 0.05 * random.normal(), 0.05] for p, q, d in ranges]
    sensor = localize(ceiling, noisy).fields["sensors"]["t"]
    error = np.subtract(sensor["position"], [4, 3, height])
    assert sensor["flag"] == flag
    assert flag != "ok" or error @ np.linalg.solve(sensor["covariance"], error) < 7.81
    assert 0.02 < sensor["std"] < 2


def test_anchors_nearly_on_a_line_decide_only_when_the_noise_is_small():
    anchors = {"a": [0, 0], "b": [6, 0.1], "c": [11, 0]}
    ranges = exact(anchors | {"t": [4, 5]}, "at bt ct")
    for sigma, flag in ((0.1, "ambiguous"), (0.005, "ok")):
        solution = localize(anchors, [[*row, sigma] for row in ranges])
        assert flags(solution) == {"t": flag}
        assert position(solution, "t") == pytest.approx([4, 5])


@pytest.mark.parametrize("size", [4, 40])
def test_a_rigid_cluster_on_two_hinges_is_ambiguous_as_a_whole(size):
    random = np.random.default_rng(0)
    cluster = {f"s{k}": [3, 4] + 5 * random.random(2) for k in range(size)}
    places = ROOM | {"p": [3, 2], "q": [9, 2]} | cluster
    links = [*combinations(["p", "q", *cluster], 2), *((a, s) for a in "abc" for s in "pq")]
    ranges = [[p, q, float(np.linalg.norm(np.subtract(places[p], places[q])))] for p, q in links]
    solution = localize(ROOM, ranges)
    assert flags(solution) == {"p": "ok", "q": "ok"} | dict.fromkeys(cluster, "ambiguous")
    for name, (x, y) in cluster.items():
        assert both_positions(solution, name) == pytest.approx(
            np.array([[x, 4 - y], [x, y]]), abs=1e-4
        )


def test_a_sensor_with_four_positions_gets_no_alternative():
    places = ROOM | {"t": [5, 1], "u": [4, 7]}
    sensors = localize(ROOM, exact(places, "at bt tu cu")).fields["sensors"]
    assert (sensors["t"]["flag"], sensors["u"]["flag"]) == ("ambiguous", "ambiguous")
    assert "alternative" in sensors["t"]
    assert "alternative" not in sensors["u"]


def test_a_linkage_can_move_though_every_sensor_has_two_ranges():
    places = ROOM | {"t": [4, 3], "u": [5, 7], "v": [9, 6]}
    solution = localize(ROOM, exact(places, "at bt ct tu uv vc"))
    assert flags(solution) == {"t": "ok", "u": "underdetermined", "v": "underdetermined"}
    assert solution.fields["sensors"]["u"]["std"] is None


@pytest.mark.parametrize(("anchors", "flag"), [(1, "underdetermined"), (2, "ambiguous"), (3, "ok")])
def test_a_field_needs_three_anchors(anchors, flag):
    solution = localize(**random_field(100, anchors=anchors, noise=0.002).request())
    assert set(flags(solution).values()) == {flag}


def test_anchors_on_a_line_in_space_let_a_tag_circle_it():
    anchors = {"a": [0, 0, 0], "b": [1, 2, 3], "c": [3, 6, 9], "d": [-1, -2, -3]}
    solution = localize(anchors, exact(anchors | {"t": [4, 0, 1]}, "at bt ct dt"))
    assert flags(solution) == {"t": "underdetermined"}


def test_nothing_connected_is_an_answer_too():
    solution = localize(ROOM, [["t", "u", 1.0], ["a", "v", -2.0]])
    assert set(flags(solution).values()) == {"disconnected"}
    assert "No sensor has a path" in solution.warnings[-1]


@pytest.mark.parametrize(("dim", "sensors"), [(2, 2), (2, 3), (2, 6), (3, 3), (3, 7), (2, 90)])
def test_no_anchors_gives_the_shape_on_its_principal_axes(dim, sensors):
    truth = np.random.default_rng(1).random((sensors, dim))
    pairs = combinations(range(sensors), 2)
    ranges = [[p, q, d, 0.001] for (p, q), d in zip(pairs, pdist(truth), strict=True)]
    solution = localize(
        {}, [*ranges, ["x", "y", 1.0, 0.001]][: None if sensors > 2 else -1], dim=dim
    )
    x = np.array([position(solution, str(node)) for node in range(sensors)])
    assert pdist(x) == pytest.approx(pdist(truth), abs=1e-6)
    assert x.T @ x == pytest.approx(np.diag(np.sort((x**2).sum(axis=0))[::-1]), abs=1e-6)
    assert x.mean(axis=0) == pytest.approx(0, abs=1e-9)
    assert (x[0] >= -1e-9).all()
    found = flags(solution)
    assert {found.pop(name, "disconnected") for name in "xy"} == {"disconnected"}
    assert set(found.values()) == {"ok"}


def test_no_anchors_keeps_the_frame_of_initial():
    places = {"p": [5, 5], "q": [9, 5], "r": [6, 8], "s": [8, 2]}
    solution = localize({}, exact(places, "pq pr ps qr qs rs"), initial=places)
    for name, place in places.items():
        assert position(solution, name) == pytest.approx(place)


@pytest.mark.parametrize(("dim", "seed"), [(2, 0), (3, 0), (3, 1)])
def test_no_anchors_does_not_mistake_the_whole_mirror_image_for_an_ambiguity(dim, seed):
    solution = localize(**random_field(100, dim=dim, seed=seed, anchors=0).request())
    assert list(flags(solution).values()).count("ok") >= 95
