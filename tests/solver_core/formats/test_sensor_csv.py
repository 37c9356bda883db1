import re
import unicodedata

import numpy as np
import pytest

from solver_core.errors import ProblemError
from solver_core.formats.sensor_csv import read_network
from solver_core.formats.text import decode
from solver_core.problems.sensor_network import SensorNetwork
from tests.solver_core.formats.samples import ANCHORS, RANGES, plain

pytestmark = pytest.mark.no_solver

EXPECTED = plain(
    SensorNetwork.create(
        anchors={"entrée": [0, 0], "b": [10.5, 0], "c": [0, 1200.25]},
        ranges=[["entrée", "t", 5.0, 0.1], ["b", "t", 8.062, 0.2], ["c", "t", 1196.25, 0.1]],
    )
)


def european(content):
    return content.replace(",", ";").replace(".", ",")


def body(content):
    return content.partition("\n")[2]


def quoted(content):
    return re.sub(r"[^;\n]+", r'"\g<0>"', content).replace(";", ",")


SAVINGS = {
    "clean": str,
    "semicolons": lambda content: content.replace(",", ";"),
    "decimal commas": european,
    "quoted decimal commas": lambda content: quoted(european(content)),
    "tabs and decimal commas": lambda content: european(content).replace(";", "\t"),
    "aligned with blanks": lambda content: content.replace(",", "   "),
    "padded": lambda content: content.replace(",", " , "),
    "declared separator": lambda content: "sep=|\n" + content.replace(",", "|"),
    "thousands": lambda content: re.sub(r"1(\d{3}\.25)", r'"1,\1"', content),
    "European thousands": lambda content: re.sub(r"1(\d{3},25)", r"1.\1", european(content)),
    "header case": lambda content: content.split("\n")[0].upper() + "\n" + body(content),
    "title": lambda content: "Hall 2, survey of 3 May, 2024\n\n" + content,
    "title and no header": lambda content: "Survey,,\n" + body(content),
    "no header": body,
    "empty rows and cells": lambda content: content.replace("\n", ",,\r\n,,,\r\n\r\n"),
    "comments": lambda content: "# " + content + "# b,t,3\n#end\n",
    "header again": lambda content: content + content.split("\n")[0],
    "index column": lambda content: "," + re.sub(r"\n(?=.)", "\n7,", content),
    "columns reversed": lambda content: "\n".join(
        ",".join(reversed(line.split(","))) for line in content.split("\n")
    ),
    "decomposed accents": lambda content: unicodedata.normalize("NFD", content),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_either_file_may_be_saved_any_way(saving):
    save = SAVINGS[saving]
    assert plain(read_network(save(ANCHORS), RANGES)) == EXPECTED
    assert plain(read_network(ANCHORS, save(RANGES))) == EXPECTED


@pytest.mark.parametrize(
    ("anchors", "ranges"),
    [
        ("Anchor ID,Easting (m),Northing (m)", "Source,Target,Range [m],Std. dev."),
        ("name,pos_x,pos_y", "node_1,node_2,dist,sd"),
        ("Borne,X,Y", "Émetteur,Récepteur,Distance,Sigma"),
        ("label,xCoord,yCoord", "fromId,toId,distance_in_metres,uncertainty"),
    ],
)
def test_columns_go_by_many_names(anchors, ranges):
    assert (
        plain(read_network(f"{anchors}\n{body(ANCHORS)}", f"{ranges}\n{body(RANGES)}")) == EXPECTED
    )


def test_latitude_and_longitude_mean_wgs84_in_either_order():
    network = read_network("id,Longitude,Latitude,alt_ft\na,2.35,48.85,100\n", "a,t,5\n")
    assert (network.coordinates, network.dim) == ("wgs84", 3)
    np.testing.assert_allclose(network.anchors, [[48.85, 2.35, 30.48]])


def test_settings_reach_the_network():
    network = read_network("a,48.85,2.35\n", "a,t,5\n", coordinates="wgs84", loss="robust")
    assert (network.coordinates, network.loss) == ("wgs84", "robust")


def test_ranges_are_converted_to_the_anchors_unit():
    network = read_network("id,x (m),y (cm)\na,1,250\n", "from,to,range_mm,sigma\na,t,5000,20\n")
    np.testing.assert_allclose([*network.anchors[0], *network.distance], [1, 2.5, 5])
    np.testing.assert_allclose(network.sigma, [0.02])


@pytest.mark.parametrize("anchors", ["", "id,x,y\n"])
def test_there_may_be_no_anchors(anchors):
    assert read_network(anchors, RANGES).sensor_ids == ("entrée", "t", "b", "c")


def test_optional_cells_may_be_empty():
    network = read_network("id,x,y,z\na,1,2,\n", "a,t,1,0.5\na,u,1\na,#7,1,NA\n")
    assert (network.dim, network.sensor_ids) == (2, ("t", "u", "#7"))
    assert network.sigma.tolist() == [0.5] * 3


def test_an_anchor_that_no_range_names_is_pointed_out():
    network = read_network(ANCHORS + "Total,10.5,1200.25\n", RANGES)
    assert network.warnings == ("Anchors that no range names: 'Total'.",)


@pytest.mark.parametrize(("name", "code_page"), [("Маяк", "cp1251"), ("信标", "gbk")])
def test_ids_in_another_code_page_still_match_and_are_pointed_out(name, code_page):
    files = (decode(file.replace("entrée", name).encode(code_page)) for file in (ANCHORS, RANGES))
    network = read_network(*files)
    assert network.sensor_ids == ("t",)
    assert "save the file as UTF-8" in network.warnings[0]


def test_unused_columns_are_named():
    network = read_network("b,0,0", "room,from,to,distance,sgima\nhall,b,t,1,0.1\n")
    assert network.warnings == ("Columns of ranges that were not used: 'room', 'sgima'.",)


@pytest.mark.parametrize(
    ("ranges", "distances"),
    [
        ("b;t;1,234", [1.234]),
        ("b;t;1.234", [1.234]),
        ("b;t;1.234\nb;t;2,5", [1234, 2.5]),
        ("b\tt\t1,234\nb\tt\t2.5", [1234, 2.5]),
        ("b\tt\t1,234\nb\tt\t0,125", [1.234, 0.125]),
        ("b;t;1\u202f234,5\nb;t;2e3", [1234.5, 2000]),
    ],
)
def test_a_lone_comma_or_point_is_read_as_the_rest_of_the_file_says(ranges, distances):
    assert read_network(ANCHORS, ranges).distance.tolist() == distances


@pytest.mark.parametrize(
    ("anchors", "ranges", "message"),
    [
        (ANCHORS, "", "ranges has no rows"),
        (RANGES, ANCHORS, "anchors, line 1: found 'from, to, .*expected the columns id, x, y"),
        (ANCHORS, ANCHORS, "ranges, line 1: .*expected the columns from, to, distance"),
        (ANCHORS + "b,1,1\n", RANGES, "anchors, line 5: anchor 'b' is given again"),
        (ANCHORS + "d,1\n", RANGES, "anchors, line 5: y is empty"),
        ("a,0,0,1\nb,1,0\n", RANGES, "anchors, line 2: z is empty, but other anchors have it"),
        ("id,x,y,lat,lon\na,0,0,1,1", RANGES, "anchors, line 1: .* both x, y and lat, lon"),
        (ANCHORS, "b,t,five\nc,t,5\n", "ranges, line 1: found 'b, t, five'"),
        (ANCHORS, RANGES + "b,t,5 m\n", "ranges, line 5: distance is '5 m'; expected a finite"),
        (ANCHORS, RANGES + "b,t,1e999,1\n", "ranges, line 5: distance is '1e999'"),
        (ANCHORS, RANGES + "b,t,1.2.3\n", "ranges, line 5: distance is '1.2.3'"),
        (ANCHORS, RANGES + ",t,5\n", "ranges, line 5: from is empty"),
        (ANCHORS, RANGES + "b,t,5,-1\n", "ranges, line 5: sigma is -1"),
        (ANCHORS, "from,to,distance\nb,t,5,3\n", "ranges, line 2: found 4 cells.*decimal comma"),
        (ANCHORS, 'b,t,"1,234"\n', "ranges, line 1: .* decimals or thousands"),
        (ANCHORS, "from,to,dist,range\nb,t,1,2", "ranges, line 1: both 'dist' and 'range'"),
        (ANCHORS, RANGES + '"b,t,1\nb,t,2\n"c",t,3\n', "ranges, line 5: .*quotation mark"),
    ],
)
def test_a_fault_is_refused_with_its_file_line_and_cause(anchors, ranges, message):
    with pytest.raises(ProblemError, match=message):
        read_network(anchors, ranges)


@pytest.mark.parametrize("spelling", ["A", "a.", "ａ"])
def test_ids_that_look_alike_stay_apart_with_a_warning(spelling):
    network = read_network("id,x,y\na,0,0", f"from,to,distance\na,t,5\n{spelling},t,4")
    assert set(network.sensor_ids) == {"t", spelling}
    assert network.warnings == (
        f"Ids that look alike are different nodes, such as 'a', '{spelling}'.",
    )


@pytest.mark.parametrize("anchors", ["", "id,x,y\n"])
def test_an_empty_anchors_file_is_pointed_out(anchors):
    assert "No anchors were read" in read_network(anchors, RANGES).warnings[0]
