"""What `sensor_network` makes of tables, and how a localization's arrays come back."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coneserve
from coneserve._wire import dumps
from tests.sdk import tracks
from tests.sdk.tracks import EPOCH

pytestmark = pytest.mark.no_solver

ANCHORS = {"1": [0, 0], "2": [5, 0]}
RANGES = {"from": [9, 9], "to": [1, 2], "distance": [3.0, 4.0], "time": [EPOCH, EPOCH + 0.25]}
UNTIMED = {name: RANGES[name] for name in ("from", "to", "distance")}
DATES = pd.to_datetime(["2023-11-14 22:13:20.00", "2023-11-14 22:13:20.25"])
BERLIN = timezone(timedelta(hours=1))


def text_of(upload, kind):
    return upload.files[kind][1].decode().splitlines()


@pytest.mark.parametrize(
    ("ranges", "time"),
    [
        (RANGES, None),
        (
            [(9, 1, 3, None, EPOCH), (9, 2, 4, None, datetime.fromtimestamp(EPOCH + 0.25, UTC))],
            None,
        ),
        (pd.DataFrame(RANGES).to_dict("records"), None),
        (pd.DataFrame(RANGES).to_records(index=False), None),
        (pd.DataFrame(RANGES).convert_dtypes(), None),
        (pd.DataFrame(RANGES).set_index(["from", "time"]), None),
        (pd.DataFrame(UNTIMED, index=DATES), None),
        (pd.DataFrame(UNTIMED | {"received": DATES.tz_localize(UTC).tz_convert(BERLIN)}), None),
        (pd.DataFrame(UNTIMED | {"time": DATES - pd.Timestamp(0)}), None),
        (UNTIMED | {"time": DATES.to_numpy("datetime64[ms]")}, None),
        (np.array([[9, 1, 3], [9, 2, 4.0]]), DATES.to_pydatetime().tolist()),
        (pd.DataFrame([[9, 1, 3], [9, 2, 4]]), RANGES["time"]),
    ],
)
def test_every_form_of_a_timed_table_travels_as_the_same_packed_columns(ranges, time):
    columns = coneserve.sensor_network(ANCHORS, ranges, time=time)["ranges"]
    sent = json.loads(dumps(columns))
    for name, expected in RANGES.items():
        assert_array_equal(columns[name], expected)
        assert "base64" in sent[name]


@pytest.mark.parametrize(
    "time",
    [EPOCH, DATES[0], DATES.to_numpy()[0], timedelta(seconds=EPOCH), DATES[0].tz_localize(UTC)],
)
def test_one_time_stands_for_a_round_of_every_kind(time):
    network = coneserve.sensor_network(
        ANCHORS, differences=[("t", 1, 2, 0.5)], signals=[("t", 1, -60)], time=time
    )
    sent = json.loads(dumps(network))
    assert sent["differences"].keys() == {"tag", "anchor", "reference", "difference", "time"}
    assert sent["differences"]["time"] == sent["signals"]["time"] == EPOCH


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"x": [0, 5], "y": [0, 0]}, index=["1", "2"]),
        pd.DataFrame({"y": [0, 0], "x": [0, 5]}, index=pd.Index([1, 2], name="beacon")),
        pd.DataFrame({"x": [0, 5], "y": [0, 0], "id": [1, 2]}, index=[7, 8]),
        pd.DataFrame([[0, 0], [5, 0]], index=[1, 2]),
        pd.DataFrame({"pos_x": [0, 5], "pos_y": [0, 0]}, index=[1, 2]),
    ],
)
def test_a_frame_of_anchors_has_its_ids_in_its_index_or_a_column(frame):
    anchors = coneserve.sensor_network(frame, RANGES)["anchors"]
    assert {str(name): position.tolist() for name, position in anchors.items()} == ANCHORS


def test_other_titles_and_gaps_are_left_to_the_servers_reader():
    log = pd.DataFrame({"tag": 'a "b", c', "anchor": [1, None], "range_mm": [3000.5, 4000]}, DATES)
    upload = coneserve.sensor_network(ANCHORS, log, loss="robust")
    assert text_of(upload, "anchors") == ["id,x,y", "1,0,0", "2,5,0"]
    assert text_of(upload, "ranges") == [
        "time,tag,anchor,range_mm",
        '1700000000,"a ""b"", c",1,3000.5',
        '1700000000.25,"a ""b"", c",,4000',
    ]
    assert upload.settings["loss"] == "robust"


def test_ranges_by_anchor_are_one_row_and_dates_as_text_are_left_to_the_reader():
    upload = coneserve.sensor_network(ANCHORS, {"1": 3.0, "2": 4.5}, time="2024-05-01 10:00")
    assert text_of(upload, "ranges") == ["1,2,time", "3,4.5,2024-05-01 10:00"]
    upload = coneserve.sensor_network(ANCHORS, UNTIMED | {"time": ["10:00:00", "10:00:01"]})
    assert text_of(upload, "ranges")[-1] == "9,2,4,10:00:01"


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        ({"lon": [11.0, 11.1], "lat": [48.0, 48.1]}, "id,lon,lat"),
        ({"anchor": [1, 2], "x_mm": [0, 5], "y_mm": [0, 0]}, "anchor,x_mm,y_mm"),
        ({"x_mm": [0, 5], "y_mm": [0, 0], "z_mm": [1, 1]}, "id,x_mm,y_mm,z_mm"),
        ({"x": [0, 5], "y": [0, 0], "mac": ["a", "b"]}, "x,y,mac"),
    ],
)
def test_the_index_of_anchors_is_sent_only_if_no_column_holds_ids(columns, header):
    assert text_of(coneserve.sensor_network(pd.DataFrame(columns), RANGES), "anchors")[0] == header


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no measurements"),
        ({"ranges": [(9, 1, 3), (9, 2)]}, r"ranges\[1\] has 2 entries; expected the columns from"),
        ({"signals": np.ones((3, 5))}, r"signals has the shape \(3, 5\)"),
        ({"ranges": RANGES, "time": 3}, "times of its own"),
        ({"ranges": "log.csv", "time": 3}, "beside a file"),
        ({"ranges": {"anchor": [1, 2], "range": [3]}}, "'range' has 1 entries; expected 2"),
        ({"ranges": pd.DataFrame([[1, 2, 3]], columns=["a", "a", "b"])}, "two columns of one name"),
    ],
)
def test_a_table_that_cannot_be_sent_is_refused_with_the_cause(arguments, message):
    with pytest.raises(coneserve.InputError, match=message):
        coneserve.sensor_network(ANCHORS, **arguments)


def test_tracks_are_arrays_and_ids_are_never_taken_for_fields():
    document = tracks.document(5, 3, tag="bounds")
    solution = coneserve.Solution.from_json(document)
    track = solution.tracks["bounds"]
    assert (track.position.shape, track.covariance.shape) == ((5, 3), (5, 3, 3))
    assert_array_equal(np.isnan(track.std), track.flag == "inconsistent")
    assert solution.calibration.anchor_offsets["tracks"].value == 0.25
    assert solution.bounds.upper.tolist() == [13, 12, np.inf]
    assert json.loads(json.dumps(solution.to_json(), allow_nan=False)) == document


def test_a_frame_has_a_row_for_each_sensor_and_time():
    solution = coneserve.Solution.from_json(tracks.document(5))
    frame, track = solution.to_frame(), solution.tracks["tag"]
    assert frame["id"].tolist() == ["tag"] * 5 + ["post"]
    assert frame["flag"].tolist() == [*track.flag, "inconsistent"]
    assert_allclose(frame["time"], [*track.time, np.nan], rtol=0)
    assert_allclose(frame[["x", "y"]], [*track.position, [6, 4]])
    assert_allclose(frame[["velocity_x", "velocity_y"]][:5], track.velocity)
    assert_allclose(frame["covariance_y_y"][:5], track.covariance[:, 1, 1])
