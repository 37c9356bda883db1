"""A log's times in seconds, from whichever columns tell them."""

import re
from contextlib import suppress
from datetime import date, timedelta

import numpy as np

from solver_core.arrays import Vector
from solver_core.errors import ProblemError
from solver_core.formats.sensors import clocks
from solver_core.formats.sensors.naming import how_to_name
from solver_core.formats.sensors.sheet import Column, Sheet
from solver_core.formats.sensors.titles import QUALIFIED
from solver_core.formats.sensors.units import DATE_ORDERS, SECONDS
from solver_core.formats.table import GAPS, is_gap, is_number
from solver_core.formats.text import LineError

UNIX_TIMES = (1e9, 2.5e9)
"""The seconds from 1970 to 2001 and to 2049. A count of another origin seldom falls between."""

_SPREADSHEET_DAYS = (36526, 73051)  # the years 2000 to 2099, as spreadsheets count days
_RECENT = re.compile(r"1[4-9]\d{8}(\d{3}){0,3}([.,]\d+)?")  # 2014 to 2033, in s, ms, us or ns
_ROUNDED = re.compile(r"\d([.,]\d{1,5})?E\+(09|1\d)")


def has_clock(column: Column) -> bool:
    """Whether the column holds times of day, with or without dates."""
    return any(map(clocks.is_clock, column.examples[:5]))


def read_times(sheet: Sheet) -> Vector | None:
    """Find the columns that tell the time, and read them. A gap is NaN."""
    if (in_parts := _from_parts(sheet)) is not None:
        return in_parts
    if (column := _time_column(sheet)) is None or not column.examples:
        return None
    cells, example = column.cells, column.examples[0].strip("[]")
    if example != column.examples[0]:
        cells = [cell.strip("[]") for cell in cells]
    if not (
        has_clock(column)
        or clocks.is_clock(example)
        or clocks.is_date(example)
        or clocks.is_compact(example)
    ):
        return _from_numbers(sheet, column) + _fractions(sheet)
    if clocks.is_bare_clock(example) and (dates := _date_column(sheet)):
        plain = {day: _plain_date(day) for day in dates.distinct}
        cells = [
            "" if day in GAPS or clock in GAPS else f"{plain[day]} {clock}"
            for day, clock in zip(dates.cells, cells, strict=True)
        ]
    times: Vector = np.full(len(cells), np.nan)
    given = ~is_gap(cells)
    if given.any():
        cells = [cell for cell in cells if cell not in GAPS]
        named = sheet.naming.units(sheet.header.kind)
        order = next((u for u in (named.get("time"), named.get("date")) if u in DATE_ORDERS), None)
        times[given], column.unit = clocks.seconds(cells, sheet.lines[given].tolist(), order)
    return times + _fractions(sheet)


def count_rounds(sheet: Sheet) -> Vector | None:
    """For one unnamed tag with no times, a column that numbers its rounds stands for them."""
    if not sheet.is_open("time"):
        return None
    for column in filter(_ascends, sheet.free):
        if len(column.distinct) == 1:
            continue
        if column.title.names_rounds and 2 * len(column.distinct) <= len(column.cells):
            column.role = "time"
            sheet.warnings.append(f"In {sheet.file}, {column} was read as the time of one tag.")
            return sheet.numbers([column])[0]
        is_unknown = column.number == 1 and not (column.title.is_other or column.title.names_ids)
        if is_unknown and not all(map(str.isdecimal, column.examples)):
            raise sheet.refusal(f"{column} looks like times. If it is, title it time, or", time=1)
    return None


def _plain_date(cell: str) -> str:
    """A spreadsheet may give a date as its midnight, or as its number of days."""
    if len(cell) == 5 and cell.isdecimal() and int(cell) >= _SPREADSHEET_DAYS[0]:
        return str(date(1899, 12, 30) + timedelta(int(cell)))
    return cell.removesuffix(" 00:00:00")


def _time_column(sheet: Sheet) -> Column | None:
    """Of several that could be it, the one that tells most times apart."""
    if not sheet.is_open("time"):
        return sheet.column("time")
    titles = {column.title.words for column in sheet.columns}
    found = []
    for column in sheet.free:
        rank = column.title.match("time")
        if column.title.words == ("t",) and titles & {("s",), ("f",)}:
            continue  # source and target, or from and to
        if has_clock(column):
            is_date = all(map(clocks.is_date, column.examples))
            if rank is not None or not (column.title.names_ids or is_date):
                found.append(column)
        elif _counts_time(column, rank):
            found.append(column)
    whole = [column for column in found if not _is_fraction(column)] or found
    if not whole:
        return None
    best = (
        whole[0]
        if len(whole) == 1
        else max(whole, key=lambda c: (not clocks.is_date(c.examples[0]), len(c.distinct)))
    )
    best.role = "time"
    return best


def _ascends(column: Column) -> bool:
    with suppress(ValueError):
        steps = np.diff([float(cell.replace(",", ".")) for cell in column.examples])
        return bool((steps < 0).sum() <= 0.1 * len(steps))
    return False


def _counts_time(column: Column, rank: int | None) -> bool:
    """Whether its numbers are times. The less its title says, the more they must look like it."""
    if rank is not None:
        return rank < QUALIFIED or _ascends(column)
    if column.title.names_ids or column.title.is_other:
        return False
    is_recent = all(map(_RECENT.fullmatch, column.examples))
    return is_recent and len(set(column.examples)) > 1 and _ascends(column)


def _from_parts(sheet: Sheet) -> Vector | None:
    """A clock time in the columns `hour`, `minute` and `second`."""
    parts = {c.title.unit: c for c in sheet.free if not c.title.words and c.title.unit in SECONDS}
    if not (sheet.is_open("time") and {"min", "s"} <= parts.keys()):
        return None
    for unit, column in parts.items():
        column.role, column.unit = "time", unit
    seconds = [SECONDS[str(unit)] for unit in parts]
    times = np.column_stack(sheet.numbers(list(parts.values()))) @ seconds
    if (given := ~np.isnan(times)).any():
        times[given] = clocks.unwrapped(times[given], SECONDS["d" if "h" in parts else "h"])
    return np.asarray(times)


def _is_fraction(column: Column) -> bool:
    """Whether it could be the part of a time below a second, like `ms` or `stamp.nanosec`."""
    unit, words = column.title.unit, column.title.words
    if unit not in ("ms", "us", "ns") or (words and "stamp" not in words):
        return False
    return all(
        cell.isdecimal() and float(cell) < round(1 / SECONDS[unit]) for cell in column.distinct
    )


def _fractions(sheet: Sheet) -> Vector | float:
    """The parts of seconds that stand in a column of their own, beside whole seconds."""
    time = sheet.column("time")
    found = list(filter(_is_fraction, sheet.free))
    if time is None or len(found) != 1 or time.unit not in ("s", "clock", "date"):
        return 0.0
    if any(re.search(r"[.,]\d+(?![\d.])(Z|[+-].*)?$", cell) for cell in time.examples):
        return 0.0
    found[0].role, found[0].unit = "time", found[0].title.unit
    return sheet.numbers(found)[0] * SECONDS[str(found[0].unit)]


def _date_column(sheet: Sheet) -> Column | None:
    if sheet.is_open("date"):
        for column in sheet.free:
            if clocks.is_date(column.examples[0]):
                column.role = "date"
                break
    dates = sheet.assign("date")
    return dates if dates and dates.examples else None


def _from_numbers(sheet: Sheet, column: Column) -> Vector:
    sheet.settle_unit(column, SECONDS)
    try:
        (values,) = sheet.numbers([column])
    except LineError as error:
        if is_number(column.examples[0]):
            raise
        raise clocks.unreadable(error.line, column.examples[0]) from None
    if all(map(_ROUNDED.fullmatch, column.examples)):
        raise ProblemError(
            f"{column} holds times such as {column.examples[0]}, whose last digits a spreadsheet "
            f"has dropped; save them in full, or {how_to_name('columns', time=None)}"
        )
    column.unit = column.unit or _unit_by_size(sheet, column, values[~np.isnan(values)])
    factor = SECONDS[column.unit]
    return values * factor if factor >= 1 else values / round(1 / factor)


def _unit_by_size(sheet: Sheet, column: Column, values: Vector) -> str:
    low, high = values.min(), values.max()
    for unit in ("s", "ms", "us", "ns"):
        if UNIX_TIMES[0] <= low * SECONDS[unit] and high * SECONDS[unit] <= UNIX_TIMES[1]:
            return unit
    steps = np.diff(np.unique(values))
    # No radio measures a thousand times a second, so such steps are parts of a day.
    in_days = _SPREADSHEET_DAYS[0] <= low and high <= _SPREADSHEET_DAYS[1]
    in_days = in_days and len(steps) > 0 and np.median(steps) < 1e-3
    if in_days or high > UNIX_TIMES[1]:
        raise ProblemError(
            f"{column} states no unit, and times such as {high:.15g} do not look like seconds; "
            + how_to_name("units", time="d" if in_days else "us")
        )
    if len(steps) and np.median(steps) >= 10 and (values == np.round(values)).all():
        sheet.warnings.append(
            f"In {sheet.file}, {column} states no unit and was read as seconds. If it is not, "
            f"{how_to_name('units', time='ms')}."
        )
    return "s"
