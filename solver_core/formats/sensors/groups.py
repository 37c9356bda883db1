"""Rows that repeat a group of columns, as in `time, id1, range1, id2, range2`, as a long table."""

import re
from collections.abc import Iterator

from solver_core.formats.sensors.titles import parse_title
from solver_core.formats.table import GAPS, Row, Table, holds_data, is_comment
from solver_core.formats.text import LineError

_NUMBERED = re.compile(r"(\D+?)[ _.]?(\d{1,3})(\D*)")
_WIDEST = 256  # columns; the shared ones are copied for every group


def ungrouped(table: Table) -> Table:
    """The table with a row for each group, or the same table if it has no groups."""
    for line, cells in table.sample:
        if len(cells) > 3 and not holds_data(cells) and (groups := _groups(cells)):
            return Table.of(_rows(table, line, cells, groups), table.separator, table.sheet)
    return table


def _groups(cells: list[str]) -> list[dict[str, int]]:
    """For each number in the titles, the place of each title without it."""
    by_number: dict[str, dict[str, int]] = {}
    for place, cell in enumerate(cells):
        if found := _NUMBERED.fullmatch(cell[:100]):
            by_number.setdefault(found[2], {})[found[1] + found[3]] = place
    groups = list(by_number.values())
    if not groups or any(group.keys() != groups[0].keys() for group in groups):
        return []
    if all(stem in cells for stem in groups[0]):  # pandas numbers all but the first
        groups.insert(0, {stem: cells.index(stem) for stem in groups[0]})
    shared = (parse_title(cell) for cell in cells if cell not in groups[0])
    if any(t.match(role) is not None for t in shared for role in ("distance", "difference")):
        return []  # the numbers tell the two ends of one measurement
    titles = list(map(parse_title, groups[0]))
    measures = any(t.match("distance") is not None or t.match("rssi") is not None for t in titles)
    names = any(title.names_ids or title.match("x") is not None for title in titles)
    return groups if 1 < len(groups) and len(cells) <= _WIDEST and measures and names else []


def _rows(
    table: Table, header_line: int, header: list[str], groups: list[dict[str, int]]
) -> Iterator[Row]:
    places = [[group[stem] for stem in groups[0]] for group in groups]
    grouped = {place for own in places for place in own}
    shared = [place for place in range(len(header)) if place not in grouped]
    yield header_line, [*(header[place] for place in shared), *groups[0]]
    for line, cells in table:
        if line <= header_line or cells == header or is_comment(cells):
            continue
        if len(cells) > len(header):
            raise LineError(line, f"found {len(cells)} cells; expected {len(header)}")
        cells = cells + [""] * (len(header) - len(cells))
        for own in places:
            if not all(cells[place] in GAPS for place in own):
                yield line, [cells[place] for place in shared + own]
