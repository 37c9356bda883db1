"""Units in titles, and what the user says about columns and units."""

import numpy as np
import pytest

from solver_core.errors import ProblemError
from solver_core.formats.sensors import read_files
from tests.solver_core.formats.sensors.logs import (
    ANCHORS,
    POSITIONS,
    assert_places_the_tag,
    log,
    read,
)

pytestmark = pytest.mark.no_solver


def anchors_in(scale, header="id,x,y"):
    return "\n".join([header, *(f"{k},{x * scale},{y * scale}" for k, (x, y) in POSITIONS.items())])


@pytest.mark.parametrize(
    ("title", "metres"),
    {
        "Range [MM]": 1e-3,
        "rangemm": 1e-3,
        "distance/mm": 1e-3,
        "Distance (in millimeters)": 1e-3,
        "range_mm_raw": 1e-3,
        "distCm": 0.01,
        "range in centimetres": 0.01,
        "range_dm": 0.1,
        "distanceMeters": 1,
        "UWB range (m)": 1,
        "d (km)": 1e3,
        "Range (ft.)": 0.3048,
        "distance_feet": 0.3048,
        "range_in": 0.0254,
        "range (inches)": 0.0254,
        "range_yds": 0.9144,
        "range\n-,[cm]": 0.01,
    }.items(),
)
def test_a_unit_in_any_spelling(title, metres):
    assert_places_the_tag(read(log(f"anchor,{title}", "{a},{r}", 1 / metres)))


def test_a_unit_in_every_cell_or_in_its_own_column():
    assert_places_the_tag(read(log("anchor,range", "{a},{r}cm", 100)))
    assert_places_the_tag(read(log("anchor,range,unit", "{a},{r},mm", 1000)))


@pytest.mark.parametrize(
    ("unit", "scale"), [("mm", 1000), ("cm", 100), ("ft", 1 / 0.3048), ("km", 1e-3)]
)
def test_anchors_without_a_unit_may_share_that_of_the_ranges(unit, scale):
    network = read(log(f"anchor,range_{unit}", "{a},{r}", scale), anchors_in(scale))
    assert network.distance[0] == pytest.approx(13**0.5 * scale)
    assert f"were read as {unit}" in network.warnings[0]


@pytest.mark.parametrize("scale", [1, 1000])
def test_ranges_without_a_unit_are_in_the_anchors_or_in_metres(scale):
    network = read(log("anchor,range", "{a},{r}", scale), anchors_in(1000, "id,x_mm,y_mm"))
    assert network.distance[0] == pytest.approx(13**0.5 * 1000)


def test_ranges_that_need_a_unit_are_pointed_out():
    assert "far too long" in read(log("anchor,range", "{a},{r}", 1000)).warnings[0]


def test_the_unit_of_a_wide_field_is_not_taken_from_its_size():
    nodes = ["left", *range(500), "right"]
    ranges = "from,to,range_cm\n" + "".join(f"{nodes[k]},{nodes[k + 1]},400\n" for k in range(501))
    assert read(ranges, "id,x,y\nleft,0,0\nright,2000,0").distance[0] == 4


@pytest.mark.parametrize(
    ("header", "row", "scale"),
    [
        ("anchor,distanceMm,distanceStdDevMm", "{a},{r},150", 1000),
        ("BSSID,DISTANCEMM,DISTANCESTDDEVMM", "{a},{r},150", 1000),
        ("anchor,range_cm,sigma", "{a},{r},15", 100),
        ("anchor,range,range_std_cm,rssi_std", "{a},{r},15,4", 1),
    ],
)
def test_sigma_is_converted_too(header, row, scale):
    np.testing.assert_allclose(read(log(header, row, scale)).sigma, 0.15)


@pytest.mark.parametrize(
    ("ranges", "anchors", "cause"),
    [
        (log("anchor,range (ticks)", "{a},{r}"), ANCHORS, "unit of 'range .ticks.' is 'ticks'"),
        (log("anchor,range (0.1 mm)", "{a},{r}"), ANCHORS, "is '0.1 mm'"),
        (log("anchor,range_ns", "{a},{r}"), ANCHORS, "is 'ns'; expected mm, cm"),
        (log("anchor,range_mm", "{a},{r}", 1000), anchors_in(100), "anchors state no unit"),
        ("anchor,range\nA1,3 m\nA2,728 cm", ANCHORS, "line 3: distance is '728 cm'"),
        ("anchor;range_mm\nA1;3.606\nA2;728", ANCHORS, "decimals or thousands"),
    ],
    ids=["unknown", "scaled", "time", "a third unit", "mixed", "thousands"],
)
def test_a_doubtful_unit_is_refused(ranges, anchors, cause):
    with pytest.raises(ProblemError, match=cause):
        read(ranges, anchors)


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("", "{a},{r},{p}", {"anchor": 1, "distance": 2}),
        ("", "{a},{r},{p}", {"rssi": 3}),
        ("", "tag,{a},{r},{p}", {"ranges.rssi": 4}),
        ("", "tag,{a},{r},{p}", {"from": 1, "to": 2, "distance": 3}),
        ("", "0.{k},tag,{a},{r}", {"time": 1}),
        ("", "0.{k},{a},{r}", {"time": 1}),
        ("wer,wo,weite", "tag,{a},{r}", {"distance": "Weite"}),
        ("Halle 2\nwer,wo,weite", "tag,{a},{r}", {"distance": 3}),
        ("anchor,range,dist", "{a},1,{r}", {"range": "dist"}),
        ("foo,anchor,range", "1{n}{n},{a},{r}", {"tag": None}),
        ("time,anchor,range", "noon,{a},{r}", {"time": None}),
    ],
)
def test_the_user_names_columns(header, row, columns):
    network = read(log(header, row), columns=columns)
    assert_places_the_tag(network)
    assert network.sigma is None


def test_the_user_names_the_anchors_columns_and_units():
    network = read(
        log("anchor,range_m", "{a},{r}", 100),
        log("hoch,rechts,punkt", "{y},{x},{a}"),
        columns={"x": "rechts", "y": 1},
        units={"distance": "centimetres", "x": "m"},
    )
    assert_places_the_tag(network)
    assert network.warnings == ()


def test_a_unit_for_no_column_is_pointed_out():
    network = read(log("anchor,range", "{a},{r}"), units={"time": "ms", "range": "m"})
    assert network.warnings == ("Ignored in units, as no column has that role: 'time'.",)


def test_a_role_may_be_named_for_one_file():
    files = {
        "ranges": log("a,anchor,range", "{k},{a},{r}"),
        "signals": log("anchor,rssi,b", "{a},{p},{k}"),
    }
    network = read_files(
        files | {"anchors": ANCHORS},
        columns={"ranges.time": "a", "signals.time": "b"},
        units={"time": "ms", "signals.time": "min"},
    )
    assert (network.time[1], network.signals.time[1]) == (0.001, 60)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"columns": {"distanse": 2}}, "columns has the key 'distanse'; expected one of the roles"),
        ({"columns": {"log.time": 2}}, "before the dot"),
        ({"columns": {"distance": 0}}, "a number from 1"),
        ({"columns": {"distance": "weite"}}, "columns names 'weite'"),
        ({"columns": {"time": 9}}, "columns.time is 9, which names no columns"),
        ({"columns": {"time": 2, "distance": 2}}, "that column is already"),
        ({"units": {"distance": "furlong"}}, "units.distance is 'furlong'; expected one of m, km"),
        ({"units": {"distance": "ms"}}, "is 'ms'; expected mm"),
        ({"sheets": {"ranges": "Run 2"}}, "sheets.ranges is 'Run 2'"),
    ],
)
def test_a_wrong_name_is_refused(settings, cause):
    with pytest.raises(ProblemError, match=cause):
        read(log("anchor,range", "{a},{r}"), **settings)
