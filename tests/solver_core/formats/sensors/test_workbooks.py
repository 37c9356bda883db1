"""Workbooks: their sheets, their cells, and files that only pose as small ones."""

import io
import zipfile
from datetime import date, datetime, time, timedelta

import pytest

from solver_core.errors import ProblemError, TooLargeError
from solver_core.formats.sensors import read_files
from tests.solver_core.formats.sensors.logs import (
    ANCHORS,
    assert_places_the_tag,
    log,
    read,
    workbook,
)

pytestmark = pytest.mark.no_solver

LOG = log("tag,anchor,range", "tag,{a},{r}")
SHEET = "xl/worksheets/sheet1.xml"


def changed(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as source:
        members = {name: source.read(name) for name in source.namelist()}
    assert old in members[SHEET]
    members[SHEET] = members[SHEET].replace(old, new, 1)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as target:
        for name, content in members.items():
            target.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("parts", [["file"], ["ranges"], ["anchors", "ranges"]], ids=" and ".join)
def test_sheets_are_told_apart_by_content(parts):
    book = workbook(Notes="Measured in hall 2", Sheet2=LOG, Sheet3=ANCHORS, Empty="")
    network = read_files(dict.fromkeys(parts, book))
    assert_places_the_tag(network)
    assert network.warnings == ("Tables that were not used: 'Notes'.",)
    assert network.columns[0]["file"] == f"{parts[0]}, sheet 'Sheet3'"


def test_a_sheets_name_or_the_user_chooses_among_several():
    book = workbook(
        Truth="id,x,y\ntag,3,2", Anchors=ANCHORS, First=LOG.replace("3.6", "4.6"), Second=LOG
    )
    with pytest.raises(ProblemError, match=r"both .*'First' and .*'Second'.*set sheets"):
        read_files({"file": book})
    assert_places_the_tag(read_files({"file": book}, sheets={"ranges": "Second"}))


def test_sheets_of_several_kinds():
    book = workbook(
        a=ANCHORS, b=LOG, c=log("anchor,rssi", "{a},{p}"), d="anchor,ref,tdoa\nA2,A1,3.7"
    )
    assert [len(rows.value) for rows in read_files({"file": book}).tables.values()] == [4, 1, 4]


def test_number_cells_are_exact_and_may_be_ids():
    rows = [["anchor", "range"], [1, 3.606], [2.0, "7,2801"], [3, "#N/A"], [4, 6.708]]
    assert_places_the_tag(read(workbook(a=rows), ANCHORS.replace("A", "")), count=3)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([datetime(2024, 5, 3, 23, 59, 59, 500000)], [datetime(2024, 5, 4)]),
        ([time(23, 59, 59, 500000)], [time(0)]),
        ([timedelta(hours=30)], [timedelta(hours=30, seconds=0.5)]),
        ([time(23, 59, 59, 500000), date(2024, 5, 3)], [time(0), date(2024, 5, 4)]),
    ],
)
def test_date_cells(first, second):
    header = ["anchor", "range", "time", "date"]
    times = read(workbook(a=[header, ["A1", 5, *first], ["A2", 5, *second]])).time
    assert times[1] - times[0] == pytest.approx(0.5, abs=1e-3)


def test_a_fault_names_the_sheet_and_its_row():
    with pytest.raises(ProblemError, match="file, sheet 'Log', line 8: distance is 'five'"):
        read_files({"file": workbook(Anchors=ANCHORS, Log=f"\n\n{LOG}tag,A1,five")})


def test_a_workbook_inflates_only_to_the_limit():
    with pytest.raises(TooLargeError, match="above the size limit of 9000 bytes"):
        read(workbook(a=LOG), limit=9000)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 5_000_000, "inflates to more than 100 times"),
        (b"</sheetData>", b'<row><c r="XFD9"/></row>' * 99 + b"</sheetData>", "nearly all empty"),
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "a">]><worksheet', "damaged"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=["blanks", "far cells", "entities", "cut short"],
)
def test_a_hostile_or_damaged_workbook_is_refused(old, new, cause):
    with pytest.raises(ProblemError, match=cause):
        read(changed(workbook(a=LOG), old, new))


def test_another_archive_is_named():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("ranges.csv", LOG)
    with pytest.raises(ProblemError, match=r"a zip archive but no \.xlsx workbook"):
        read(file.getvalue())
