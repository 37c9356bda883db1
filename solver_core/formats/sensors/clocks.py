"""Clock times and dates, as people and programs write them, in seconds."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Vector
from solver_core.formats.sensors.naming import how_to_name
from solver_core.formats.sensors.units import DATE_ORDERS
from solver_core.formats.table import SAMPLE, is_number
from solver_core.formats.text import LineError, quote

_DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):([0-5]\d)(?::([0-5]\d|60)(?::(\d{3}))?)?(?:[.,](\d+))?"
    r"\s*(?:([ap])\.?m\.?)?\s*((?:[a-z]{1,4})?\s*(?:[+-]\d\d?(?::?\d\d)?)?)(?: (\d{4}))?$",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:Z|UTC|GMT)?\s*(?:([+-])(\d\d?):?(\d\d)?)?", re.IGNORECASE)
_ELAPSED_DAYS = re.compile(r"(\d{1,5}) days?,?")
_COMPACT = re.compile(
    r"(20\d\d)([01]\d)([0-3]\d)[ T_-]?([0-2]\d)([0-5]\d)([0-5]\d)[._]?(\d{0,9})Z?"
)
_EXAMPLES = "a number, a clock time such as 13:05:07.25, or a date such as 2024-05-03T13:05:07Z"


def is_clock(cell: str) -> bool:
    """Whether it ends in a time of day."""
    found = _CLOCK.search(cell[-80:])
    return found is not None and (not found.start() or cell[-80:][found.start() - 1] in " Tt_,-")


def is_bare_clock(cell: str) -> bool:
    return _CLOCK.match(cell) is not None


def is_date(cell: str) -> bool:
    """Whether it is a date alone, which a workbook gives as its midnight."""
    return bool(_dates(cell.removesuffix(" 00:00:00")))


def is_compact(cell: str) -> bool:
    """Whether it is a date and a time in digits alone, such as 20240503130507."""
    return _COMPACT.fullmatch(cell) is not None


def seconds(cells: list[str], lines: list[int], order: str | None) -> tuple[Vector, str]:
    """The times, and their origin: 1970 for `date`, and the first midnight for `clock`.

    `order` is that of day, month and year, if the user has named it.
    """
    if is_compact(cells[0]):
        cells = [_COMPACT.sub(r"\1-\2-\3T\4:\5:\6.\g<7>0", cell) for cell in cells]
    with suppress(ValueError):
        return _from_iso(cells), "date"
    return _from_text(cells, lines, order)


def _from_iso(cells: list[str]) -> Vector:
    """The quick way for ISO 8601. A time without a zone is taken as UTC."""
    moments = list(map(datetime.fromisoformat, cells))
    origin = datetime(1970, 1, 1, tzinfo=moments[0].tzinfo and UTC)
    try:
        return np.array([(moment - origin).total_seconds() for moment in moments])
    except TypeError:
        raise ValueError("only some times have a zone") from None


class _Time(NamedTuple):
    day: str
    clock: float = 0.0
    zone: str = ""
    has_hours: bool = True


def _parse(cell: str) -> _Time:
    """A cell with no time of day is all `day`."""
    if len(cell) > 80 or (found := _CLOCK.search(cell)) is None:
        return _Time(cell)
    hours, minutes, seconds, millis, decimals, half, zone, year = found.groups()
    has_hours = seconds is not None or decimals is None
    if not has_hours:  # spreadsheets show 13:05:07.25 as 05:07.3
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    clock = 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{millis or decimals or 0}")
    return _Time(cell[: found.start()] + (year or ""), clock, zone, has_hours)


def _from_text(cells: list[str], lines: list[int], order: str | None) -> tuple[Vector, str]:
    # Many rows share a whole second, which is parsed only once.
    mark = "," if re.search(r":\d\d,\d", "\n".join(cells[:SAMPLE])) else "."
    parse = cache(_parse)
    parsed, fractions = [], []
    for cell in cells:
        whole, _, digits = cell.rpartition(mark)
        is_split = digits.isdecimal() and whole[-6:-2:3] == "::"
        parsed.append(parse(whole if is_split else cell))
        fractions.append(float(f".{digits}") if is_split else 0.0)
    days = [time.day for time in parsed]
    for day in dict.fromkeys(days):
        if day != days[0] and not (day and days[0] and _dates(day, order == "ymd")):
            raise unreadable(lines[days.index(day)], cells[days.index(day)])
    times = np.array([time.clock for time in parsed]) + fractions
    times -= _offsets([time.zone for time in parsed], lines)
    if not any(days):
        return unwrapped(times, _DAY if parsed[0].has_hours else 3600.0), "clock"
    return _with_dates(times, days, lines, cells, order)


def _offsets(zones: list[str], lines: list[int]) -> Vector | float:
    """Each zone's seconds ahead of UTC. One zone for all may go by any name."""
    distinct = dict.fromkeys(zones)
    offsets = {}
    for zone in distinct:
        if zone and (found := _OFFSET.fullmatch(zone)):
            sign = -1 if found[1] == "-" else 1
            offsets[zone] = sign * (3600 * int(found[2] or 0) + 60 * int(found[3] or 0))
        elif len(distinct) == 1:
            return 0.0
        else:
            raise LineError(
                lines[zones.index(zone)],
                f"the time zone is {quote(zone) if zone else 'missing'}, and other rows have "
                "another; expected an offset such as +01:00 in every row, or none",
            )
    return np.array([offsets[zone] for zone in zones], dtype=np.float64)


def unwrapped(times: Vector, period: float) -> Vector:
    """A clock that jumps by over three quarters of its round has passed midnight."""
    if times.max() >= period:
        return times
    steps = np.diff(times, prepend=times[0])
    rounds = np.cumsum(np.where(np.abs(steps) > 0.75 * period, -np.sign(steps), 0))
    return np.asarray(times + period * (rounds - rounds.min()))


def _with_dates(
    clocks: Vector, days: list[str], lines: list[int], cells: list[str], named: str | None
) -> tuple[Vector, str]:
    """Add the dates, in the one order of day and month that suits all of them."""
    orders = [named] if named else ["dmy", "mdy"]
    readings = {day: _dates(day, named == "ymd") for day in dict.fromkeys(days)}
    for day, reading in readings.items():
        if not (orders := [order for order in orders if order in reading]):
            raise unreadable(lines[days.index(day)], cells[days.index(day)])
    candidates = [clocks + np.array([readings[day][order] for day in days]) for order in orders]
    if all(np.array_equal(times, candidates[0]) for times in candidates):
        return candidates[0], "date"
    if len(readings) == 1:
        return clocks, "clock"
    # A log that runs through midnight pauses for a month there, if it is read the wrong way.
    unbroken = [times for times in candidates if np.diff(np.sort(times)).max() < _DAY / 4]
    if len(unbroken) == 1:
        return unbroken[0], "date"
    day = next(day for day, reading in readings.items() if len(set(reading.values())) > 1)
    raise LineError(
        lines[days.index(day)],
        f"the date {quote(day.strip())} could have the day or the month first; "
        f'{how_to_name("units", time="dmy")} or "mdy"',
    )


def _dates(text: str, year_first: bool = False) -> dict[str, float]:
    """The seconds from 1970 to a date, under each order in which it can be read."""
    text = text.strip(" ,_-").lower()
    if elapsed := _ELAPSED_DAYS.fullmatch(text):
        return dict.fromkeys(DATE_ORDERS, _DAY * int(elapsed[1]))
    if _CLOCK.search(text) or len(text) > 40 or (is_number(text) and text.count(".") != 2):
        return {}
    parts = re.findall(r"\d+", text)
    months = [word[:3] for word in re.findall("[a-z]{3,}", text) if word[:3] in _MONTHS]
    if len(parts) + len(months) != 3 or len(months) > 1:
        return {}
    if months:
        parts.insert(1, str(_MONTHS.index(months[0]) + 1))
    if len(parts[0]) == 4 or year_first:
        layouts = dict.fromkeys(DATE_ORDERS, "ymd")
    elif months or text.count(".") == 2:  # no country writes the month first with points
        layouts = dict.fromkeys(DATE_ORDERS, "dmy")
    else:
        layouts = {"dmy": "dmy", "mdy": "mdy"}
    found = {}
    for order, layout in layouts.items():
        year, month, day = (int(parts[layout.index(letter)]) for letter in "ymd")
        with suppress(ValueError, OverflowError):
            moment = datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC)
            found[order] = moment.timestamp()
    return found


def unreadable(line: int, cell: str) -> LineError:
    return LineError(
        line,
        f"time is {quote(cell)}; expected {_EXAMPLES}, written like the others. To do without "
        f"times, {how_to_name('columns', time=None)}",
    )
