"""The ways in which radios, phones and people lay out measurements."""

import json
import re
from pathlib import Path

import pytest

from solver_core.errors import ProblemError
from solver_core.formats import is_table
from solver_core.formats.sensors import read_files
from tests.solver_core.formats.samples import MPS, SDPA
from tests.solver_core.formats.sensors.logs import (
    ANCHORS,
    POSITIONS,
    RANGES,
    assert_places_the_tag,
    links,
    log,
    read,
)

pytestmark = pytest.mark.no_solver

FOLDER = Path(__file__).parents[3] / "data" / "layouts"
CASES = json.loads((FOLDER / "expect.json").read_text())["cases"]
NUMBERED = ANCHORS.replace("A", "")
ROUND = ",".join(f"{value:.4f}" for value in RANGES.values())
ROUND_MM = ",".join(f"{1000 * value:.0f}" for value in RANGES.values())


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_each_stored_layout_is_read_as_its_author_means(case):
    paths = {part: FOLDER / name for part, name in case["files"].items()}
    files = {k: p.read_bytes() if p.suffix == ".xlsx" else p.read_text() for k, p in paths.items()}
    if case["expect"] == "ambiguous":
        with pytest.raises(ProblemError, match=r"no header.*looks like RSSI.*Add a header"):
            read_files(files)
        return
    network, warning = read_files(files), case.get("warning_should_name", "")
    assert_places_the_tag(network, count=3 if "left out" in warning else 4)
    assert not warning or any(re.match(r"line \d", warning)[0] in text for text in network.warnings)


@pytest.mark.parametrize(
    ("header", "row", "tag"),
    [
        (",anchor,range", "{k},{a},{r}", "tag"),
        ("Unnamed: 0,tag,anchor,range", "{k},T,{a},{r}", "T"),
        ("id,anchor,range", "{k},{a},{r}", "tag"),
        ("seq,anchor,range", "{j},{a},{r}", "tag"),
        ("frame_no,anchor_id,range,quality", "{j},{a},{r},9{k}", "tag"),
        ("id,distance", "{a},{r}", "tag"),
        ("range;anchor", "{r};{a}", "tag"),
        ("", "{a},{r}", "tag"),
        ("", "{a} {r}", "tag"),
        ("anchor,range,condition", "{a},{r},NLOS", "tag"),
        ("name,address,distance,rssi", "beacon {n},{a},{r},{p}", "tag"),
        ("anchor_id,anchor_name,range", "{a},corner {n},{r}", "tag"),
        ("device,mac,range", "phone,{a},{r}", "phone"),
        ("robot,landmark,range,bearing", "7,{a},{r},0.{k}", "7"),
        ("Objekt;Anker;Entfernung", "T;{a};{r}", "T"),
        ("anchor,range,Remarks\n,-", "{a},{r},checked", "tag"),
        ("anchor,range,gain", "{a},{r},12", "tag"),
        ("row,col,d", "T,{a},{r}", "T"),
        ("source_index,target_index,d", "T,{a},{r}", "T"),
        ("sample,anchor,d", "P1,{a},{r}", "P1"),
        ("node1,node2,rssi1,rssi2,distance", "T,{a},{p},{p},{r}", "T"),
        ("s,t,d", "T,{a},{r}", "T"),
        ("tag,anchor,range,range_raw,true_range", "T,{a},{r},1,2", "T"),
        ("tag,anchor,range,x,y", "T,{a},{r},3.{k},2.1", "T"),
        ("%time,field.anchor_id,field.range", "170000000000{k}000000,{a},{r}", "tag"),
        ("anchor,range", "{a},{r} m", "tag"),
        ("Range, hall 2\n\nanchor,range", "{a},{r}", "tag"),
        ("Rate,10\nanchor,range", "{a},{r}", "tag"),
    ],
)
def test_a_row_for_each_range(header, row, tag):
    network = read(log(header, row, rounds=2))
    assert_places_the_tag(network, tag, 8)
    assert network.sigma is None


def test_a_column_of_unknown_title_that_holds_tags_is_pointed_out():
    network = read(log("Wagen,anchor,range", "{j},{a},{r}", rounds=2))
    assert network.sensor_ids == ("0", "1")
    assert "'Wagen' was read as the ids of 2 tags" in network.warnings[0]


@pytest.mark.parametrize(
    ("ranges", "cause"),
    [
        (log("foo,anchor,range", "1{n}{n},{a},{r}") + "9,A1,3\n", "'foo' may or may not name it"),
        (log("anchor,range,foo", "{a},{r},8{j}", rounds=2), "'foo' may or may not name it"),
        (log("p,q,anchor,range", "p{j},q{n}{j},{a},{r}", rounds=3), "both 'p' and 'q'"),
        (log("foo,anchor,range", "0.{k}5,{a},{r}"), "'foo' looks like times"),
        (f"{ROUND_MM}\n{ROUND_MM}", "the first columns name no anchor"),
        (log("time,anchor,range,room", "{k},{a},{r},R{j}", rounds=2), "'room' may or may not"),
        (log("", "{a},{r},{p}"), '"columns": {"to": 1, "distance": 2}'),
        (log("", "0.{k}5,{a},{r}"), "no header, and column 1 holds numbers such as '0.05'"),
        (log("", "170000000{k},{a},{r}"), "no header, and column 1 holds numbers"),
        (log("", "12:00:0{k},{a},{r}"), "no header, and column 1"),
        (log("", "{a},{r},8{k}", 1000), "no header, and column 2 holds numbers"),
        (log("", "T,{a},{r},0.{k}"), "column 4 looks like a time or a quality"),
        (log("", "T,{a},{r},9{k}"), "column 4 looks like a time or a quality"),
        (log("", "T,{a},{p}"), "column 3 is negative, so it looks like RSSI"),
        (log("", "0,T,{a},{r},0.1"), "no header, and its 5 columns"),
        (log("tag,anchor,range", "T,{a},{p}"), "looks like RSSI.*send signal strengths as signals"),
        (log("tag,anchor,weite,rssi", "T,{a},{r},{p}"), "if 'weite' is the distance"),
        (log("anchor,range", "B{n},{r}"), "such as 'B1', and the anchors are 'A1'"),
        (log("anchor,range", "{a},N/A"), "no row has a range"),
        (f"d1,d2,d3,d4\n{ROUND}", "a column for each anchor with its id as the title"),
        (f"foo,A1,A2,A3,A4\n0.1,{ROUND}\n0.2,{ROUND}", "'foo' could hold tags, times or neither"),
        ("A1 A2 A3 A4\n3.6 9.2 6.7", "line 2: found 3 cells; expected 4, with N/A for a gap"),
    ],
    ids=lambda text: "" if "\n" in text else text,
)
def test_an_open_meaning_is_refused_with_its_cause(ranges, cause):
    with pytest.raises(ProblemError, match=cause):
        read(ranges)


@pytest.mark.parametrize(
    ("ranges", "count"),
    [
        (f"A1,A2,A3,A4\n{ROUND}", 4),
        ("time,id1,d1,id2,d2\n0,A1,3.6056,A2,7.2801\n1,A3,9.2195,A1,3.6056\n2,A4,6.7082", 5),
        ("anchor,range_mm,anchor.1,range_mm.1\nA1,3606,A2,7280", 2),
        (f",A1,A2,A3,A4\n0,{ROUND}\n1,{ROUND}", 8),
        (f"time,range_A1,range_A2,range_A3,range_A4\n0.0,{ROUND}\n0.1,{ROUND}", 8),
        (f"t,dA1,dA2,dA3,dA4,x,y\n0,{ROUND},3,2", 4),
        (f"tag,A1 (mm),A2 (mm),A3 (mm),A4 (mm)\ntag,{ROUND_MM}", 4),
        (f"time,A1,A2,A3,A4\ns,mm,mm,mm,mm\n0,{ROUND_MM}", 4),
        (",".join(f"dist_to_a{n}_mm" for n in "1234") + f"\n{ROUND_MM}", 4),
        (
            ",".join(f"A{n} RTT(mm),A{n} RSS(dBm)" for n in "123") + "\n3606,-50,7280,-60,9220,-70",
            3,
        ),
        ("time,A1,A2,A3,A4\n0,3.6056,,9.2195,0\n1,N/A,7.2801,-,6.7082", 4),
    ],
)
def test_a_column_for_each_anchor(ranges, count):
    assert_places_the_tag(read(ranges), count=count)


@pytest.mark.parametrize(
    "header",
    [
        "1,2,3,4",
        "d1,d2,d3,d4",
        "Anchor 1,Anchor 2,Anchor 3,Anchor 4",
        "range1,range2,range3,range4",
    ],
)
def test_columns_for_anchors_whose_ids_are_numbers(header):
    assert_places_the_tag(read(f"{header}\n{ROUND}", NUMBERED))
    assert_places_the_tag(read(f"tag,{header}\nT,{ROUND}", NUMBERED), "T")


def test_rows_of_whole_numbers_are_no_header():
    network = read("1,2,3\n1,7,4\n2,7,7\n3,7,9\n", NUMBERED)
    assert links(network)[1:] == [("1", "7", 4), ("2", "7", 7), ("3", "7", 9)]


def test_anchors_whose_ids_are_also_titles():
    anchors = "id,x,y\na,0,0\nb,10,0\nc,10,8\nd,0,8\n"
    assert_places_the_tag(read(f"tag,a,b,c,d\ntag,{ROUND}", anchors))
    assert links(read("a,b,d\nT,a,1\nT,b,2", anchors)) == [("T", "a", 1), ("T", "b", 2)]


def test_wide_rows_with_neither_tag_nor_time_are_rounds():
    network = read(f"A1,A2,A3,A4\n{ROUND}\n{ROUND}")
    assert network.time.tolist() == [0] * 4 + [1] * 4
    assert "one tag at the times 0, 1, 2" in network.warnings[0]


def test_the_rounds_of_an_unnamed_tag_stand_for_times():
    assert (
        read(log("frame,anchor,range", "{j},{a},{r}", rounds=2)).time.tolist() == [0] * 4 + [1] * 4
    )


def test_ids_may_look_like_decimals():
    for header in ("", "origin,destination,range", "p,q,range"):
        network = read(log(header, "2.1,1.{n},{r}"), ANCHORS.replace("A", "1."))
        assert_places_the_tag(network, "2.1")


def test_a_wide_table_may_hold_sigmas():
    network = read("id,A1,A1_std_cm,A2,A2_std_cm\n1,3,10,7,20\n2,4,30,6,40")
    assert network.sensor_ids == ("1", "2")
    assert network.sigma.tolist() == pytest.approx([0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    "matrix",
    [
        ",p,q,r\np,0,3,4\nq,3,0,5\nr,4,5,0",
        "id,p,q,r\np,-,3,4\nq,,-,5\nr,,,-",
        ",p,q,r\np,0,3,4\nq,0,0,5\nr,0,0,0",
        ",p,q,r\np\nq,3\nr,4,5",
        ",P,Q,R,note\np,0E-06,3,4,seen\nq,3,0,5\nr,4,5,0",
        ",p,q\nq,3\nr,4,5",
        "p q r\np 0 3 4\nq 3 0 5\nr 4 5 0",
        "p,q,r\n0,3,4\n3,0,5\n4,5,0",
    ],
)
def test_a_matrix_gives_each_pair_once(matrix):
    network = read(matrix, "")
    found = sorted((*sorted(link[:2]), link[2]) for link in links(network))
    assert found == [("p", "q", 3), ("p", "r", 4), ("q", "r", 5)]
    assert not any("left out" in warning for warning in network.warnings)


def test_both_sides_of_a_matrix_count_where_they_differ():
    network = read(",1,2,3\n1,0,3.1,\n2,2.9,0,5\n3,,5,0", "")
    assert links(network) == [("1", "2", 3.1), ("2", "1", 2.9), ("2", "3", 5)]
    assert network.warnings[0] == "In ranges, line 2 (1 to 3) has no range and is left out."


def test_a_matrix_of_anchors_by_tags():
    assert_places_the_tag(read(log(",T", "{a},{r}")), "T")


@pytest.mark.parametrize(
    ("content", "tag"),
    [
        (log("anchor,x,y,range", "{a},{x},{y},{r}", rounds=2), "tag"),
        (log("id,x,y,z,distance_mm", "{a},{x},{y},2,{r}", 1000, 2), "tag"),
        (log("time,tag,anchor,ax,ay,range", "{k},T,{a},{x},{y},{r}", rounds=2), "T"),
        (log("from,to,range,x,y", "{a},T,{r},{x},{y}", rounds=2), "T"),
        (log("x,y,anchor,anchor_x,anchor_y,range", "3.{k},2,{a},{x},{y},{r}", rounds=2), "tag"),
        (log("x,y,distance", "{x},{y},{r}", rounds=2), "tag"),
        (ANCHORS + "\nRanges\n" + log("from,to,range", "T,{a},{r}", rounds=2), "T"),
        (
            "dwm> les\n"
            + 2
            * (
                log("", "00{a}[{x}.00,{y}.00,0.00]={r}").replace("\n", " ")
                + "le_us=2 est[3.01,2.00,0.00,90]\n"
            ),
            "tag",
        ),
        (
            2
            * (
                "DIST,4,"
                + log("", "AN{k},00{a},{x}.00,{y}.00,0.00,{r}").replace("\n", ",")
                + "POS,3,2,0,90\n"
            ),
            "tag",
        ),
    ],
    ids=["plain", "3-D", "ax", "from", "own estimate", "no ids", "two tables", "les", "lec"],
)
def test_one_file_holds_the_anchors_too(content, tag):
    assert is_table(content)
    network = read_files({"file": content})
    assert_places_the_tag(network, tag, 8)
    assert network.anchors[:, :2].tolist() == list(map(list, POSITIONS.values()))


@pytest.mark.parametrize(
    "text", [MPS, SDPA, '{"x": 1, "y": 2, "range": []}', "min: x + y\nx + y >= d", ""]
)
def test_other_formats_are_no_tables(text):
    assert not is_table(text)


@pytest.mark.parametrize("position", ["3.{k},2.1", "3.{j},2.1", "3,2"])
def test_a_tags_own_estimate_gives_no_anchors(position):
    network = read(
        log("tag,anchor,range,x,y", "T{j},{a},{r}," + position, rounds=2) + "T0,A1,3,3,2", ""
    )
    assert network.anchor_ids == ()
    assert "not used: 'x', 'y'" in network.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ANCHORS, "only positions; send them as anchors"),
        (log("anchor,range,x,y", "{a},{r},3.0{k},2.1"), "too close for the ranges"),
        (log("anchor,range,x,y", "{a},{r},3.0{k},2.1", rounds=2), "there are no anchors"),
        (log("from,to,range,x,y", "T{j},{a},{r},{x},{y}", rounds=2), "stay the same for each id"),
        (log("anchor,range,anchor_x,anchor_y", "{a},{r},{k},{y}", rounds=2), "line 6: anchor 'A1'"),
    ],
)
def test_positions_that_may_not_be_the_anchors_are_refused(content, cause):
    with pytest.raises(ProblemError, match=cause):
        read_files({"file": content})


def test_the_anchors_id_is_the_column_that_the_log_uses():
    anchors = log("name,bssid,x,y", "corner {n},02:00:00:00:00:{a},{x},{y}")
    ranges = log("ssid,bssid,distanceMm", "office,02:00:00:00:00:a{n},{r}", 1000)
    network = read(ranges + "guest,ff:00:00:00:00:01,5000", anchors)
    assert_places_the_tag(network)
    assert any("line 6 (tag to ff:00:00:00:00:01) names no anchor" in w for w in network.warnings)


def test_ids_that_pandas_wrote_as_decimals():
    assert_places_the_tag(read(log("anchor,range", "{n}.0,{r}"), NUMBERED))


def test_gaps_are_named_and_keep_their_place_in_the_numbering():
    network = read("anchor,range\nA1,3.6\nA2,N/A\n\nA3,-1\nA4,6.7\nA1,\nA2,7.3\nA3,nan")
    assert network.range_numbers.tolist() == [0, 3, 5]
    assert network.warnings == (
        "In ranges, line 3 (tag to A2) has no range and is left out. "
        "The same holds for 2 more, on lines 7, 9.",
        "Left out as negative: ranges[2].",
    )


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("Total,26813", "line 7 sums up the others"),
        ("A1,65535", "line 7 (tag to A1) has the error code 65535"),
    ],
)
def test_a_row_that_is_no_measurement(row, warning):
    network = read(log("```csv\nanchor,range_mm", "{a},{r}", 1000) + f"{row}\n```")
    assert_places_the_tag(network)
    assert warning in network.warnings[0]


def test_a_row_with_a_gap_is_no_header():
    assert links(read("r,A1,3\nr,A2,7\nr,A3,N/A\nr,A4,6"))[0] == ("r", "A1", 3)


def test_the_solution_is_told_how_each_column_was_read():
    network = read(log(",stamp,anchor,range_cm,rssi", "{k},170000000000{k},{a},{r},{p}", 100))
    assert [tuple(entry.values()) for entry in network.columns] == [
        ("anchors", "id", "id", None),
        ("anchors", "x", "x", "m"),
        ("anchors", "y", "y", "m"),
        ("ranges", 1, None, None),
        ("ranges", "stamp", "time", "ms"),
        ("ranges", "anchor", "to", None),
        ("ranges", "range_cm", "distance", "cm"),
        ("ranges", "rssi", None, None),
    ]


@pytest.mark.parametrize("part", ["signals", "ranges", "file"])
@pytest.mark.parametrize(
    "content",
    [
        log("from,to,rssi", "tag,{a},{p}"),
        log("timestamp,address,name,RSSI (dBm)", "{k},{a},beacon {n},{p}") + "5,A1,beacon 1,127",
        "rssi_A1,rssi_A2,rssi_A3,rssi_A4\n-61,-62,-63,-64",
    ],
)
def test_signal_strengths(part, content):
    network = read_files({"anchors": ANCHORS, part: content})
    assert links(network, "signals") == [("tag", f"A{k + 1}", -61 - k) for k in range(4)]
    assert len(network.distance) == 0


@pytest.mark.parametrize(
    ("part", "content"),
    [
        ("differences", "tag,anchor,reference,difference\ntag,A2,A1,3.6746"),
        ("differences", "tag,A2,A1,3.6746"),
        ("differences", "ref_anchor,anchor,tdoa_ns\nA1,A2,12.257"),
        ("differences", "anchor,master,range\nA2,A1,3.6746"),
        ("ranges", "time,anchor,reference,range_diff_mm\n0,A2,A1,3674.6"),
        ("file", "anchor,ref,tdoa\nA2,A1,3.6746"),
    ],
)
def test_differences_of_arrival(part, content):
    network = read_files({"anchors": ANCHORS, part: content})
    assert links(network, "differences") == [("tag", "A2", "A1", pytest.approx(3.6746, abs=1e-3))]


@pytest.mark.parametrize(
    ("part", "content", "cause"),
    [
        ("differences", "idA,idB,tdoa\nA1,A2,3.67", "do not say which columns these are"),
        ("differences", "anchor,ref,tdoa\nA2,A1,1.2e-8", "do not suit the distances"),
        ("differences", "anchor,ref,tdoa_ms\nA2,A1,10.7", "do not suit the distances"),
        ("differences", "anchor,ref,difference\nA2,A9,1", "line 2: reference is 'A9'"),
        ("ranges", "tag,anchor,reference,range\nT,A2,A1,3.67", "send the file as differences"),
        ("signals", "anchor,rssi\nA1,61", "expected RSSI in dBm"),
    ],
)
def test_doubtful_differences_and_signals_are_refused(part, content, cause):
    with pytest.raises(ProblemError, match=cause):
        read_files({"anchors": ANCHORS, part: content})


def test_one_log_may_be_sent_as_both_ranges_and_signals():
    content = log("anchor,x,y,range,rssi", "{a},{x},{y},{r},{p}")
    network = read_files({"ranges": content, "signals": content})
    assert_places_the_tag(network)
    assert network.signals.value.tolist() == [-61, -62, -63, -64]
