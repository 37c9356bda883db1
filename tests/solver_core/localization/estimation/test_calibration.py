import numpy as np
import pytest

from benchmarks.fields import locate, random_field
from benchmarks.rooms import Room, Truth


def miscalibrated(moving, offset=0.0, scale=1.0, spread=0.0):
    room = Room(6)
    truth = room.walk(np.arange(400) / 10) if moving else room.tags(80)
    own = spread * room.random.normal(size=6)
    errors = offset + (scale - 1) * room.distances(truth) + own + room.noise(truth, 0.03)
    return room, truth, room.ranges(truth, errors), own


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize(
    "wrong", [{}, {"offset": 0.3}, {"offset": 150}, {"scale": 1.07}, {"scale": 3.28}], ids=str
)
def test_auto_finds_the_terms_that_are_there_and_no_others(wrong, moving):
    room, truth, ranges, _ = miscalibrated(moving, **wrong)
    fields = room.locate(ranges=ranges, calibrate="auto").fields
    assert fields["calibration"].keys() == wrong.keys()
    for name, term in fields["calibration"].items():
        assert abs(term["value"] - wrong[name]) < 3.5 * term["std"] < 0.01
    assert truth.score(fields).rmse < 0.03


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("calibrate", ["auto", ["anchor_offsets"]])
def test_each_anchors_offset_is_found(calibrate, moving):
    room, truth, ranges, own = miscalibrated(moving, spread=0.3)
    fields = room.locate(ranges=ranges, calibrate=calibrate).fields
    terms = fields["calibration"]["anchor_offsets"]
    for name, offset in zip(room.names, own, strict=True):
        assert abs(terms[name]["value"] - offset) < 3.5 * terms[name]["std"] < 0.1
    assert truth.score(fields).rmse < 0.04


def test_a_scale_is_not_favoured_for_making_the_track_smoother():
    room = Room(8, 3)
    truth = room.walk(np.arange(400) / 10)
    fields = room.locate(
        differences=room.differences(truth, room.noise(truth, 0.3)), calibrate=["scale"]
    ).fields
    scale = fields["calibration"]["scale"]
    assert abs(scale["value"] - 1) < 3 * scale["std"]


def test_a_term_that_the_data_cannot_identify_is_left_out_with_a_warning():
    room = Room(6)
    truth = room.tags(1)
    solution = room.locate(
        ranges=room.ranges(truth, room.noise(truth, 0.02)), calibrate=["anchor_offsets"]
    )
    assert solution.fields["calibration"] == {}
    assert "leaves out anchor_offsets" in solution.warnings[0]
    assert truth.score(solution.fields).rmse < 0.05
    assert (
        "offset, which none"
        in room.locate(differences=room.differences(truth), calibrate=["offset"]).warnings[0]
    )
    assert (
        "leaves out scale" in locate(random_field(20, anchors=0), calibrate=["scale"]).warnings[0]
    )


def test_ranges_between_anchors_calibrate_a_tag_that_has_none_to_spare():
    room = Room(3)
    truth = room.tags(1)
    rows = [
        ["t0", name, 1.1 * length]
        for name, length in zip(room.names, room.distances(truth)[0], strict=True)
    ]
    rows += [["A0", "A1", 1.1 * 14], ["A2", "A1", 1.1 * 9]]
    fields = room.locate(ranges=rows, calibrate=["scale", "offset"]).fields
    assert fields["calibration"]["scale"]["value"] == pytest.approx(1.1, abs=1e-4)
    assert truth.score(fields).rmse < 1e-3


def test_a_networks_scale_is_found():
    field = random_field(100, anchors=12, noise=0.01)
    ranges = field.request()["ranges"] | {"distance": 1.1 * field.distance}
    fields = locate(field, ranges=ranges, calibrate="auto").fields
    assert fields["calibration"]["scale"]["value"] == pytest.approx(1.1, abs=0.005)


@pytest.mark.parametrize("settings", [{"estimate_offset": True}, {"calibrate": ["offset"]}])
def test_a_negative_range_stays_if_the_offset_explains_it(settings):
    room = Room(6)
    truth = Truth(["t"], np.array([[0.3, 0.2]]))
    ranges = room.ranges(truth, -0.6 + room.noise(truth, 0.01))
    solution = room.locate(ranges=ranges, **settings)
    assert (ranges["distance"][0] < 0, solution.warnings) == (True, ())
    assert truth.score(solution.fields).rmse < 0.03

    ranges["distance"][2] = -1.0  # a radio's way of saying that it heard nothing
    solution = room.locate(ranges=ranges, **settings)
    assert solution.warnings == ("Left out as negative: ranges[2].",)
    assert solution.fields["calibration"]["offset"]["value"] == pytest.approx(-0.6, abs=0.03)
