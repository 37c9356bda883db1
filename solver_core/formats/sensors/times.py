"""A log's times in seconds, from whichever columns tell them."""

import re
from contextlib import suppress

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
_ROUNDED = re.compile(r"\d([.,]\d{1,5})?E\+(09|1\d)")
_MIDNIGHT = " 00:00:00"  # as a workbook gives a plain date


def has_clock(column: Column) -> bool:
    """Whether the column holds times of day, with or without dates."""
    return any(map(clocks.is_clock, column.examples[:5]))


def read_times(sheet: Sheet) -> Vector | None:
    """Find the columns that tell the time, and read them. A gap is NaN."""
    if (column := _time_column(sheet)) is None or not column.examples:
        return None
    cells, example = column.cells, column.examples[0]
    if not (has_clock(column) or clocks.is_date(example) or clocks.is_compact(example)):
        return _from_numbers(sheet, column) + _fractions(sheet)
    if clocks.is_bare_clock(example) and (dates := _date_column(sheet)):
        cells = [
            "" if day in GAPS or clock in GAPS else f"{day.removesuffix(_MIDNIGHT)} {clock}"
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
        elif rank is not None and (rank < QUALIFIED or _ascends(column)):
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
