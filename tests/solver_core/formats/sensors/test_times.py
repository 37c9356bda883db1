"""Times as numbers, clock times and dates."""

import pytest

from solver_core.errors import ProblemError
from solver_core.formats.sensors import read_files
from tests.solver_core.formats.sensors.logs import ANCHORS, read

pytestmark = pytest.mark.no_solver

MAY_13 = 1715558400  # 2024-05-13T00:00:00Z
AFTERNOON = [MAY_13 + 47107.25, MAY_13 + 47108]  # 13:05:07.25 and 13:05:08


def times(title, *cells, **settings):
    rows = "".join(f"{cell};A{k + 1};5\n" for k, cell in enumerate(cells))
    return read(f"{title};anchor;range\n{rows}", **settings).time.tolist()


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("time", "1715605507.25", "1715605508"),
        ("time", "1715605507,25", "1715605508"),
        ("timestamp", "1715605507250", "1715605508000"),
        ("ts", "1715605507250000", "1715605508000000"),
        ("stamp", "1715605507250000000", "1715605508000000000"),
        ("stamp.sec;stamp.nanosec", "1715605507;250000000", "1715605508;0"),
        ("time", "2024-05-13T13:05:07.250Z", "2024-05-13T15:05:08+02:00"),
        ("", "2024-05-13 13:05:07.25", "2024-05-13 13:05:08"),
        ("when", "2024/05/13 13:05:07,25", "2024/05/13 13:05:08"),
        ("date", "13.05.2024 13:05:07.25", "13.05.2024 13:05:08"),
        ("time", "5/13/2024 1:05:07.25 PM", "5/13/2024 1:05:08 PM"),
        ("time", "13/05/24 13:05:07:250 UTC", "13/05/24 08:05:08 -0500"),
        ("time", "13-May-2024 13:05:07.25", "Mon May 13 13:05:08 2024"),
        ("time", "May 13, 2024 13:05:07.25 GMT", "Mon, 13 May 2024 13:05:08 GMT"),
        ("time", "20240513130507250", "20240513_130508"),
        ("Date;Time", "2024-05-13;13:05:07.25", "2024-05-13;13:05:08"),
        ("Date;Time", "45425;13:05:07.25", "45425;13:05:08"),
        ("Time;Date", "13:05:07.25;13/05/2024", "13:05:08;13/05/2024"),
        ("date;time;ms", "13.05.2024;13:05:07;250", "13.05.2024;13:05:08;0"),
    ],
)
def test_dates_are_seconds_from_1970(title, first, second):
    assert times(title, first, second) == pytest.approx(AFTERNOON, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    ("title", "cells", "seconds"),
    [
        ("hour;minute;second", ["23;59;59.5", "0;0;1"], [86399.5, 86401]),
        ("created", ["1700000000", "1700000001"], [1700000000, 1700000001]),
        ("time", ["[00:00:01.5]", "[00:00:02.0]"], [1.5, 2]),
        ("t", ["0", "0.5"], [0, 0.5]),
        ("Time (ms)", ["0", "500"], [0, 0.5]),
        ("time_µs", ["0", "500"], [0, 0.0005]),
        ("millis", ["1000", "1500"], [1, 1.5]),
        ("rangingTimestampMillis", ["1000", "1500"], [1, 1.5]),
        ("time_since_boot_ns", ["1000000000", "1500000000"], [1, 1.5]),
        ("elapsed (min)", ["0", "0.5"], [0, 30]),
        ("Time (hh:mm:ss)", ["00:00:01", "0:01:00.5"], [1, 60.5]),
        ("time", ["23:59:59.5", "00:00:00.5", "23:59:59"], [86399.5, 86400.5, 86399]),
        ("time", ["08:00", "21:00"], [8 * 3600, 21 * 3600]),
        ("time", ["11:59:59 PM", "12:00:01 AM"], [86399, 86401]),
        ("time", ["59:59.5", "00:00.5"], [3599.5, 3600.5]),
        ("time", ["0 days 00:00:01.5", "1 days 00:00:00"], [1.5, 86400]),
        ("time", ["01/02/2024 00:00:01", "01/02/2024 00:00:02"], [1, 2]),
        ("time", ["12/05/2024 23:59:59", "13/05/2024 00:00:00"], [MAY_13 - 1, MAY_13]),
        ("time", ["05/11/2024 23:59:59", "05/12/2024 00:00:00"], [MAY_13 - 86401, MAY_13 - 86400]),
        ("time;elapsed", ["12:00:00;0.1", "12:00:00;0.2"], [0.1, 0.2]),
    ],
)
def test_other_times(title, cells, seconds):
    assert times(title, *cells) == pytest.approx(seconds, abs=1e-9, rel=0)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["01/02/2024 10:00", "02/02/2024 10:00"], 'line 2: .* day or the month first.*"dmy"'),
        (["13/02/2024 10:00", "02/13/2024 10:00"], "line 3: time is '02/13/2024 10:00'"),
        (["2024-05-13T10:00Z", "2024-05-13T10:00"], "line 3: the time zone is missing"),
        (["12:00:00", "noon"], "line 3: time is 'noon'"),
        (["noon", "night"], "line 2: time is 'noon'"),
        (["1.71561E+12", "1.71561E+12"], "last digits a spreadsheet has dropped"),
        (["45425.545222", "45425.545231"], '"time": "d"'),
        (["86400000000", "86400025000"], "states no unit"),
    ],
)
def test_a_doubtful_time_is_refused(cells, cause):
    with pytest.raises(ProblemError, match=cause):
        times("time", *cells)


@pytest.mark.parametrize(("order", "days"), [("dmy", 1), ("mdy", 31)])
def test_the_user_names_the_order_of_a_date(order, days):
    first, second = times("time", "01/02/2024 10:00", "02/02/2024 10:00", units={"time": order})
    assert second - first == days * 86400


def test_a_counter_without_a_unit_is_pointed_out():
    network = read("time,anchor,range\n1000,A1,5\n1025,A2,5\n1050,A3,5\n1075,A4,5")
    assert "was read as seconds" in network.warnings[0]


def test_a_row_without_a_time_is_left_out():
    network = read("time,anchor,range\n12:00:00,A1,5\nNaT,A2,5")
    assert network.warnings[0] == "In ranges, line 3 (tag to A2) has no time and is left out."


@pytest.mark.parametrize(
    ("title", "cell"), [("date", "2024-05-13"), ("time_of_flight", "12"), ("time", "")]
)
def test_what_tells_no_time(title, cell):
    assert read(f"{title},anchor,range\n{cell},A1,5").time is None


def test_files_must_share_an_origin():
    files = {
        "ranges": "time,anchor,range\n12:00:00,A1,5",
        "signals": f"time,anchor,rssi\n{MAY_13},A1,-50",
    }
    with pytest.raises(ProblemError, match="signals are dates, but those in ranges"):
        read_files(files | {"anchors": ANCHORS})
