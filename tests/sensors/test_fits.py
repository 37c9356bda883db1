from dataclasses import replace

import numpy as np
import pytest

from benchmarks import localization_measured
from benchmarks.fields import SHAPES, locate, random_field, rmse
from solver_core.driver import Host, solve
from solver_core.options import Options
from solver_core.problems.sensor_network import SensorNetwork
from tests.sensors.networks import ROOM, exact, flags, localize, position

TAG = exact(ROOM | {"t": [4, 3]}, "at bt ct dt et ft")


def assert_matches_reference(field, solution):
    sensors = solution.fields["sensors"]
    x, ok = field.positions(sensors), field.trusted(sensors)
    assert solution.status == "stationary"
    assert solution.objective == pytest.approx(field.cost(x))
    assert ok.mean() >= 0.9
    assert rmse(x[ok], field.truth[ok]) <= 1.25 * rmse(field.reference()[ok], field.truth[ok])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_fields_match_the_fit_started_at_the_truth(shape, dim):
    field = random_field(300, shape, dim)
    assert_matches_reference(field, locate(field))


@pytest.mark.parametrize("method", ["low_rank", "affine_scaling", "barrier"])
def test_a_named_method_solves_the_relaxation_and_bounds_it(method):
    field = random_field(30, anchors=5)
    solution = locate(field, Options(method=method))
    assert_matches_reference(field, solution)
    assert (solution.method, solution.fields["start"]) == (method, "relaxation")
    relaxation = solution.fields["relaxation"]
    assert 0 <= relaxation["lower_bound"] <= min(relaxation["objective"], solution.objective)
    assert relaxation["rank"] >= 2


def test_the_relaxation_agrees_with_clarabel():
    cp = pytest.importorskip("cvxpy")
    field = random_field(10, anchors=8)
    nodes = np.block([[np.zeros((10, 2)), np.eye(10)], [field.points[10:], np.zeros((8, 10))]])
    vectors, Z = nodes[field.ends[:, 0]] - nodes[field.ends[:, 1]], cp.Variable((12, 12), PSD=True)
    squares = cp.sum(cp.multiply(vectors @ Z, vectors), axis=1)
    cost = cp.sum_squares((squares - field.distance**2) / (2 * field.distance)) / 2
    optimum = cp.Problem(cp.Minimize(cost), [Z[:2, :2] == np.eye(2)]).solve(solver=cp.CLARABEL)
    relaxation = locate(field, Options(method="low_rank")).fields["relaxation"]
    assert 0.95 * optimum <= relaxation["lower_bound"] <= optimum


def test_only_a_fit_that_meets_every_range_is_optimal():
    assert localize(ROOM, TAG).status == "optimal"
    assert localize(ROOM, [*TAG, ["a", "t", 5.01]]).status == "stationary"


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_unit_does_not_matter(unit):
    field = random_field(80)
    scaled = replace(field, points=unit * (field.points + 1000), distance=unit * field.distance)
    plain, other = (locate(f).fields["sensors"] for f in (field, scaled))
    assert scaled.positions(other) / unit - 1000 == pytest.approx(field.positions(plain), abs=1e-4)
    assert other["0"]["std"] / unit == pytest.approx(plain["0"]["std"], rel=1e-2)


@pytest.mark.parametrize("loss", ["squared", "robust", "log"])
@pytest.mark.parametrize("offset", [-0.03, 0.15])
def test_a_common_offset_is_recovered(loss, offset):
    field = random_field(100, noise=0.0)
    kept = field.distance > 0.04
    field = replace(field, ends=field.ends[kept], distance=field.distance[kept] + offset)
    fields = locate(field, loss=loss, estimate_offset=True).fields
    assert fields["offset"] == pytest.approx(offset, abs=1e-6)
    assert field.positions(fields["sensors"]) == pytest.approx(field.truth, abs=1e-5)


def test_sigmas_weigh_the_ranges():
    solution = localize(ROOM, [*([*row, 0.01] for row in TAG), ["a", "t", 7.0, 10.0]])
    assert position(solution, "t") == pytest.approx([4, 3], abs=1e-4)
    assert solution.objective == pytest.approx(0.5 * (2 / 10) ** 2, rel=1e-3)
    assert solution.fields["outliers"] == []


@pytest.mark.parametrize("loss", ["squared", "robust"])
def test_an_outlier_is_named_in_the_users_numbering(loss):
    ranges = [["t", "a", -1.0], *([p, q, round(d, 1)] for p, q, d in TAG)]
    ranges[3][2] += 5
    fields = localize(ROOM, ranges, loss=loss).fields
    assert fields["outliers"] == [3]
    (outlier,) = fields["outlier_ranges"]
    assert (outlier["from"], outlier["to"], outlier["distance"]) == ("c", "t", 15.0)
    assert 3 < outlier["residual"] < 5.1


def test_the_robust_loss_withstands_blocked_paths_in_a_field():
    clean = random_field(300, "c", noise=0.02)
    blocked = np.arange(0, len(clean.distance), 20)
    distance = clean.distance.copy()
    distance[blocked] += 0.08
    fields = locate(replace(clean, distance=distance), loss="robust").fields
    assert len(set(fields["outliers"]) ^ set(blocked.tolist())) <= 3
    error = rmse(clean.positions(fields["sensors"]), clean.truth)
    assert error < 3 * rmse(clean.reference(), clean.truth)
    assert locate(clean).fields["outliers"] == []


def test_fixed_heights_hold_in_a_field():
    field = random_field(100, dim=3, noise=0.0)
    heights = {str(node): field.truth[node, 2] for node in range(0, 100, 2)}
    x = field.positions(locate(field, fixed_height=heights).fields["sensors"])
    assert x[::2, 2].tolist() == list(heights.values())
    assert x == pytest.approx(field.truth, abs=1e-6)


def test_a_range_of_zero_puts_a_tag_on_its_anchor():
    solution = localize(ROOM, exact(ROOM | {"t": ROOM["a"], "u": ROOM["a"]}, "at bt ct tu du bu"))
    assert solution.status == "optimal"
    assert position(solution, "t") == pytest.approx([0, 0], abs=1e-6)


def test_initial_is_kept_when_sound_and_overruled_when_not():
    field = random_field(300, "ring")
    moved, near = field.moved(), dict(enumerate(field.truth[:-5]))
    solution = locate(moved, initial=near)
    assert solution.fields["start"] == "initial"
    assert_matches_reference(moved, solution)
    folded = np.column_stack([np.abs(field.truth[:, 0] - 0.5), field.truth[:, 1]])
    assert_matches_reference(field, locate(field, initial=dict(enumerate(folded))))


@pytest.mark.parametrize("side", [-3, 3])
def test_a_warm_start_chooses_between_mirror_images(side):
    earlier = {"sensors": {"t": {"position": [3, side]}, "gone": {"position": None}}}
    solution = localize(ROOM, TAG[:2], Options(warm_start=earlier))
    assert position(solution, "t") == pytest.approx([4, side])


def test_degrees_taken_for_metres_are_pointed_out():
    anchors = {name: [48.1 + x / 1e5, 11.5 + y / 1e5] for name, (x, y) in ROOM.items()}
    assert "wgs84" in localize(anchors, TAG).warnings[0]
    assert localize(ROOM, TAG).warnings == ()


@pytest.mark.parametrize("factor", [0.3048, 1000])
def test_ranges_that_cannot_fit_are_pointed_out(factor):
    anchors = {name: [200 + x, y] for name, (x, y) in ROOM.items()}
    solution = localize(anchors, [[p, q, d * factor] for p, q, d in TAG])
    assert any("cannot all be met" in warning for warning in solution.warnings)


@pytest.mark.parametrize("checks", [0, 1, 5, 30, 60])
def test_a_cancelled_solve_claims_nothing(checks):
    asked = iter(range(10**6))
    problem = SensorNetwork.create(**random_field(300).request())
    solution = solve(problem, host=Host(cancelled=lambda: next(asked) >= checks))
    assert solution.status == "cancelled"
    assert set(flags(solution).values()) == {"ambiguous"}
    assert (solution.fields["sensors"]["0"]["position"] is None) == (checks == 0)


def test_the_iteration_limit_holds_across_the_relaxation():
    solution = locate(random_field(30), Options(max_iterations=7))
    assert (solution.status, solution.iterations) == ("iteration_limit", 7)


def test_a_network_too_large_to_factor_is_still_fitted(monkeypatch):
    monkeypatch.setattr("solver_core.localization.stiffness._MOST_FLOPS", 0)
    field = random_field(300, dim=3)
    solution = locate(field)
    assert_matches_reference(field, solution)
    assert "too large to factor" in solution.warnings[-1]


def test_measured_networks_match_their_references(shared_data):
    for case in localization_measured.cases(shared_data / "sensors"):
        if case.field.sensors < 200:
            field, sensors = case.field, case.solve().fields["sensors"]
            x, ok = field.positions(sensors), field.trusted(sensors)
            if rmse(x, field.truth) > 1.1 * case.reference_rmse:
                assert field.cost(x) < field.cost(field.reference()), case.name
                assert rmse(x[ok], field.truth[ok]) <= 1.1 * case.reference_rmse, case.name
