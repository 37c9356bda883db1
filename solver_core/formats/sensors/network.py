"""From a request's files to its sensor network."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from solver_core.arrays import Indices
from solver_core.errors import ProblemError
from solver_core.formats.sensors import layouts, scale
from solver_core.formats.sensors.anchors import Anchors, read_anchors, whose_positions
from solver_core.formats.sensors.log import Log, clean
from solver_core.formats.sensors.naming import EXPECTED, MEASURED, Naming, how_to_name
from solver_core.formats.sensors.sheet import Column, Sheet
from solver_core.formats.sensors.sources import (
    Source,
    anchors_sheet,
    faults_in,
    log_sheets,
    sources,
)
from solver_core.formats.sensors.times import UNIX_TIMES
from solver_core.formats.sensors.units import conversion
from solver_core.formats.table import is_number
from solver_core.formats.text import code_page_warnings, listed
from solver_core.problems.sensor_network import SensorNetwork

PARTS = ("anchors", *MEASURED, "file")


@np.errstate(over="ignore", invalid="ignore", divide="ignore")  # `create` refuses huge numbers
def read_files(
    files: Mapping[str, str | bytes],
    *,
    columns: Mapping[str, str | int | None] | None = None,
    units: Mapping[str, str] | None = None,
    sheets: Mapping[str, str] | None = None,
    limit: float = math.inf,
    **settings: Any,
) -> SensorNetwork:
    """Read a network. `settings` are the other arguments of `SensorNetwork.create`.

    `files` maps `anchors`, `ranges`, `differences`, `signals` or `file` (any of them) to a text, or
    to the bytes of a workbook, which may inflate to `limit` bytes. `columns`, `units` and `sheets`
    say what the files do not.
    """
    if unknown := [part for part in files if part not in PARTS]:
        raise ProblemError(f"files has the key {listed(unknown)}; expected {', '.join(PARTS)}")
    settings = {name: value for name, value in settings.items() if value is not None}
    naming, coordinates = Naming(columns, units, sheets), settings.get("coordinates")
    found = [source for part, content in files.items() for source in sources(part, content, limit)]
    candidates = [source for source in found if source.part != "anchors"]

    anchors, used = None, []
    if listing := anchors_sheet(found, naming):
        source, sheet = listing
        mentioned = {
            cell for s in candidates if s is not source for _, row in s.table.sample for cell in row
        }
        if len(sheet.lines):
            with faults_in(source.name):
                anchors = read_anchors(sheet, coordinates, mentioned)
        used.append(listing)
        candidates = [other for other in candidates if other is not source or other.is_alone]

    logs = []
    tables = [pair for pair in log_sheets(candidates, anchors or (), naming) if len(pair[1].lines)]
    # A log that holds the anchors' positions comes before one that needs them.
    for source, sheet in sorted(tables, key=lambda pair: pair[1].header.kind != "ranges"):
        with faults_in(source.name):
            log, known = _read_log(source, sheet, anchors, coordinates, len(tables) == 1)
        anchors = known or None
        logs.append(log)
    if not logs:
        part = next((part for part in files if part != "anchors"), "ranges")
        raise ProblemError(
            f"{part} has no rows; expected the columns {EXPECTED.get(part, EXPECTED['ranges'])}"
        )
    return _network(logs, anchors or Anchors(), used + tables, found, settings)


def _read_log(
    source: Source, sheet: Sheet, anchors: Anchors | None, coordinates: str | None, is_only: bool
) -> tuple[Log, Anchors]:
    known = anchors or Anchors()
    if sheet.header.layout == "long":
        log, known = layouts.read_long(sheet, anchors, coordinates)
    elif source.part == "differences":
        raise ProblemError(f"found a column for each anchor; expected {EXPECTED['differences']}")
    elif sheet.header.layout == "matrix":
        log = layouts.read_matrix(sheet, known)
    else:
        log = layouts.read_wide(sheet, known)
        if is_only:
            layouts.number_rounds(log)
    _check_kind(source, sheet)
    clean(log, known)
    if anchors is None and not known.is_certain and log.kind == "ranges":
        factor = max(1.0, conversion(known.unit or "m", log.columns[0].unit))
        if scale.are_too_close(known, log, factor):
            raise whose_positions(sheet, known.columns, "they are too close for the ranges")
    return log, known


def _check_kind(source: Source, sheet: Sheet) -> None:
    """Refuse a log with an unused column which suggests that it is of another kind."""
    kind = sheet.header.kind
    if sheet.header.layout != "long" or MEASURED[kind] in sheet.naming.columns(kind):
        return
    for column in sheet.free:
        if kind == "ranges" and column.title.match("reference") is not None:
            if not all(map(is_number, column.examples)):
                raise sheet.refusal(
                    f"{column} suggests differences of arrival; send the file as differences, "
                    "or if it holds ranges,",
                    distance=next(c.number for c in sheet.columns if c.role == "distance"),
                )
        elif kind == "signals" and _may_be_distance(column, source.part):
            raise sheet.refusal(
                f"no column is titled as the distance; send the file as signals to use its RSSI, "
                f"or if {column} is the distance,",
                distance=column.number,
            )


def _may_be_distance(column: Column, part: str) -> bool:
    if part == "signals" or not all(map(is_number, column.examples)):
        return False
    is_unknown = bool(column.title.text) and not (column.title.is_other or column.title.names_ids)
    return part == "ranges" or (is_unknown and len(column.distinct) > 1)


def _network(
    logs: list[Log],
    anchors: Anchors,
    used: Sequence[tuple[Source, Sheet]],
    found: Sequence[Source],
    settings: dict[str, Any],
) -> SensorNetwork:
    _check_origins(logs)
    assumed = scale.unify(logs, anchors)
    warnings = [text for _, sheet in used for text in sheet.warnings + sheet.about_unused()]
    roles = {sheet.header.kind: [c.role for c in sheet.columns] for _, sheet in used}
    roles["anchors"] = [column.role for column in anchors.columns]
    if keys := logs[0].sheet.naming.idle_keys(roles):
        warnings.append(f"Ignored in units, as no column has that role: {listed(keys)}.")
    taken = {source.table.sheet or source.part for source, _ in used}
    tables = dict.fromkeys(source.table.sheet or source.part for source in found)
    if idle := [name for name in tables if name not in taken]:
        warnings.append(f"Tables that were not used: {listed(idle)}.")
    named = dict.fromkeys(chain.from_iterable(ids for log in logs for ids in log.ids))
    warnings += [*assumed, *_id_warnings(anchors.positions, named)]
    if anchors.geodetic:
        settings.setdefault("coordinates", "wgs84")
    settings |= {log.kind: log.as_columns() for log in logs}
    network = SensorNetwork.create(
        anchors=anchors.positions,
        columns=[entry for _, sheet in used for entry in sheet.report()],
        **settings,
    )
    network = _renumbered(network, {log.kind: log.numbers for log in logs})
    return replace(network, warnings=(*warnings, *network.warnings))


def _check_origins(logs: Sequence[Log]) -> None:
    dated = {
        log.sheet.file: bool(log.time.min() >= UNIX_TIMES[0])
        for log in logs
        if log.time is not None
    }
    if len(set(dated.values())) > 1:
        without, with_dates = sorted(dated, key=dated.__getitem__)[:: len(dated) - 1]
        raise ProblemError(
            f"the times in {with_dates} are dates, but those in {without} have another origin; "
            f"give them the same, or {how_to_name('columns', time=None)}"
        )


def _renumbered(network: SensorNetwork, numbers: Mapping[str, Indices]) -> SensorNetwork:
    """Index the measurements by their places in the files, where the gaps count too."""

    def renumber(found: re.Match[str]) -> str:
        return f"{found[1]}[{numbers[found[1]][int(found[2])]}]"

    tables = {
        table: replace(rows, numbers=numbers[table.name][rows.numbers])
        if table.name in numbers
        else rows
        for table, rows in network.tables.items()
    }
    mention = re.compile(rf"({'|'.join(numbers)})\[(\d+)\]")
    warnings = (
        mention.sub(renumber, text) if text.startswith("Left out") else text
        for text in network.warnings
    )
    return replace(network.with_tables(tables), warnings=tuple(warnings))


def _id_warnings(anchors: Collection[str], named: Collection[str]) -> Iterator[str]:
    if not anchors:
        yield "No anchors were read, so the positions are only relative to each other."
    if idle := [name for name in anchors if name not in named]:
        yield f"Anchors that no range names: {listed(idle)}."
    spellings: dict[str, str] = {}
    for name in chain(anchors, named):
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := spellings.setdefault(plain, name)) != name:
            yield f"Ids that look alike are different nodes, such as {listed([other, name])}."
            break
    yield from code_page_warnings(chain(anchors, named))
