"""The three layouts of a log: long, wide and matrix."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import Dense, Mask
from solver_core.errors import ProblemError
from solver_core.formats.sensors import ends
from solver_core.formats.sensors.anchors import Anchors, anchors_in_log, position_columns
from solver_core.formats.sensors.header import anchor_columns
from solver_core.formats.sensors.log import Log
from solver_core.formats.sensors.naming import ENDS, MEASURED, how_to_name
from solver_core.formats.sensors.sheet import Column, Sheet, canonical
from solver_core.formats.sensors.times import count_rounds, read_times
from solver_core.formats.sensors.titles import parse_title
from solver_core.formats.sensors.units import METRES, SECONDS, conversion, unit_named
from solver_core.formats.table import is_number
from solver_core.formats.text import listed

_UNITS = {"distance": [*METRES], "difference": [*METRES, *SECONDS], "rssi": ["dBm"]}


def read_long(
    sheet: Sheet, anchors: Anchors | None, coordinates: str | None
) -> tuple[Log, Anchors]:
    """A row for each measurement. If no `anchors` were sent, the rows may hold their positions."""
    kind = sheet.header.kind
    role, known = MEASURED[kind], anchors or Anchors()
    sheet.assign_named(kind)
    positions = []
    if anchors is None and kind != "differences":
        sheet.assign_named("anchors")
        if (column := sheet.column("id")) and sheet.is_open("to"):
            column.role = "to"
        positions = position_columns(sheet, coordinates)
    if not any(sheet.header.cells) and sheet.is_open(role):
        ends.assign_by_position(sheet, known)
    if (measured := sheet.assign(role)) is None:
        raise sheet.refusal(f"no column holds the {role}; name it, or", **{role: 3})
    _take_unit_column(sheet, measured)
    sheet.settle_unit(measured, _UNITS[role])
    sigma = None if kind == "signals" else _sigma_column(sheet, _UNITS[role])
    if any(sheet.header.cells):  # first, as an address can look like a clock time
        ends.assign_titled(sheet, known)
    time = read_times(sheet)
    if len(positions) > 1:
        ends.number_positions(sheet, positions)
    if kind == "differences":
        ends.assign_difference_ends(sheet, known)
    else:
        ends.assign_ends(sheet, known)
    if len(positions) > 1:
        known = anchors_in_log(sheet, positions)
    if time is None and not all(map(sheet.column, ENDS[kind])):
        time = count_rounds(sheet)
    values, *rest = sheet.numbers([measured, sigma] if sigma else [measured])
    ids = [sheet.ids(column) if column else None for column in map(sheet.column, ENDS[kind])]
    log = Log(sheet, ids, values, [measured], sheet.lines, np.arange(len(values)), time=time)
    log.sigma = rest[0] if rest else None
    return log, known


def _take_unit_column(sheet: Sheet, measured: Column) -> None:
    """A column titled `unit` gives the unit of the measurements."""
    for column in sheet.free:
        if column.title.words[-1:] in (("unit",), ("units",)):
            if len(units := [cell for cell in column.distinct if cell]) > 1:
                raise ProblemError(f"{column} holds {listed(units)}; expected one unit in all rows")
            column.role, measured.unit = "unit", unit_named(units[0]) or units[0]
            return


def _sigma_column(sheet: Sheet, units: list[str]) -> Column | None:
    """A standard deviation in some other unit is that of some other quantity."""
    if sheet.is_open("sigma"):
        stated = {c: c.unit or c.title.unit or c.title.remark for c in sheet.best_matches("sigma")}
        found = [column for column, unit in stated.items() if unit is None or unit in units]
        if len(found) > 1:
            raise sheet.both(found, "sigma")
        for column in found:
            column.role = "sigma"
    if sigma := sheet.column("sigma"):
        sheet.settle_unit(sigma, units)
    return sigma


def read_wide(sheet: Sheet, anchors: Anchors) -> Log:
    """A column for each anchor, and a row for each round of measurements."""
    role = MEASURED[sheet.header.kind]
    sheet.assign_named(sheet.header.kind)
    found = anchor_columns(sheet.header.cells, anchors)
    found = {place: one for place, one in found.items() if sheet.columns[place].role is None}
    titled = any(one.role == role for one in found.values())
    measured: dict[str, Column] = {}
    sigmas: dict[str, Column] = {}
    for place, one in found.items():
        column = sheet.columns[place]
        column.title = replace(one.title, text=column.title.text)  # an id states no unit
        if one.role == role or (one.role is None and not titled):
            chosen, column.role = measured, role
        elif one.role == "sigma" and role == "distance":
            chosen, column.role = sigmas, "sigma"
        else:
            continue
        if chosen.setdefault(one.anchor, column) is not column:
            raise ProblemError(f"both {chosen[one.anchor]} and {column} are for the same anchor")
    if not measured:
        raise ProblemError(f"no column holds the {role} to an anchor")
    values = _grid(sheet, list(measured.values()), None)
    time = read_times(sheet)
    ends.assign_wide_tag(sheet, time is not None)
    rows, count = values.shape
    tags = sheet.column("from")
    log = Log(
        sheet,
        [
            np.repeat(sheet.ids(tags), count) if tags else None,
            np.tile(np.array(list(measured), object), rows),
        ],
        values.ravel(),
        list(measured.values()),
        np.repeat(sheet.lines, count),
        np.arange(values.size),
        time=None if time is None else np.repeat(time, count),
    )
    if sigmas := {name: column for name, column in sigmas.items() if name in measured}:
        sigma = np.full(values.shape, np.nan)
        places = [list(measured).index(name) for name in sigmas]
        sigma[:, places] = _grid(sheet, list(sigmas.values()), log.columns[0].unit)
        log.sigma = sigma.ravel()
    if role == "distance":
        log.leave_out(log.values == 0, "has the range 0, which stands for none,")
    return log


def number_rounds(log: Log) -> None:
    """The rows of a wide table with neither tags nor times are one tag's rounds, in order."""
    if log.time is None and log.ends[0] is None and len(log.sheet.lines) > 1:
        log.time = np.searchsorted(log.sheet.lines, log.lines).astype(np.float64)
        log.sheet.warnings.append(
            f"In {log.sheet.file}, the rows have no tag and no time, so they were read as one tag "
            f"at the times 0, 1, 2 and so on. If a column tells either, "
            f"{how_to_name('columns', time=1)}."
        )


def read_matrix(sheet: Sheet, anchors: Anchors) -> Log:
    """A row and a column for each node. A value that stands on both sides counts once."""
    role, corner = MEASURED[sheet.header.kind], sheet.columns[0]
    is_labelled = (
        len(sheet.lines) != len(sheet.columns)
        or not corner.title.text
        or not all(map(is_number, corner.examples))
    )
    columns = sheet.columns[1:] if is_labelled else sheet.columns
    columns = [c for c in columns if not c.examples or any(map(is_number, c.examples))]
    if not columns:
        raise ProblemError(f"no column holds the {role}")
    targets = [anchors.spelled(canonical(sheet.header.cells[c.number - 1])) for c in columns]
    sources = list(map(anchors.spelled, sheet.ids(corner))) if is_labelled else targets
    if len(sources) != len(sheet.lines):
        raise ProblemError("the rows have no ids, so the matrix must be square")
    for column in columns:
        column.role, column.unit = role, column.unit or (corner.title.unit if is_labelled else None)
        column.title = replace(parse_title(""), text=column.title.text)  # an id states no unit
    if is_labelled:
        corner.role = "from"
    values = _grid(sheet, columns, None)
    values[values == 0] = np.nan

    row, place = np.nonzero(_distinct_entries(values, sources, targets, anchors))
    ids = np.array(sources, object)[row], np.array(targets, object)[place]
    numbers = row * len(targets) + place
    return Log(sheet, [*ids], values[row, place], columns, sheet.lines[row], numbers)


def _distinct_entries(
    values: Dense, sources: list[str], targets: list[str], anchors: Anchors
) -> Mask:
    """All but the diagonal, pairs of anchors, and what adds nothing to its mirror image."""
    row_of = {name: row for row, name in enumerate(sources)}
    column_of = {name: column for column, name in enumerate(targets)}
    mirror_row = np.array([row_of.get(name, -1) for name in targets])[None, :]
    mirror_column = np.array([column_of.get(name, -1) for name in sources])[:, None]
    padded = np.pad(values, (0, 1), constant_values=np.nan)  # so that index -1 finds a gap
    mirrored = padded[mirror_row, mirror_column]
    row = np.arange(len(sources))[:, None]
    is_second = (mirror_row >= 0) & (mirror_column >= 0) & (mirror_row < row)
    repeats = np.where(
        np.isnan(values), is_second | ~np.isnan(mirrored), is_second & (values == mirrored)
    )
    surveyed = np.outer(
        [name in anchors for name in sources], [name in anchors for name in targets]
    )
    return np.asarray(~(repeats | surveyed | (mirror_row == row)))


def _grid(sheet: Sheet, columns: list[Column], default: str | None) -> Dense:
    """The columns side by side, in the unit of the first. One that states none has another's."""
    for column in columns:
        sheet.settle_unit(column, _UNITS["rssi" if column.role == "rssi" else "distance"])
    stated = next((column.unit for column in columns if column.unit), default)
    for column in columns:
        column.unit = column.unit or stated
    factors = [1.0 if c.role == "rssi" else conversion(c.unit, columns[0].unit) for c in columns]
    return np.asarray(np.column_stack(sheet.numbers(columns)) * factors)
