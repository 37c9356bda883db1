"""Finding a table's header, which tells what kind of table it is and how it is laid out."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Literal, NamedTuple

from solver_core.formats.sensors.naming import MEASURED, ROLES, Naming
from solver_core.formats.sensors.titles import Title, parse_title
from solver_core.formats.sensors.units import unit_named
from solver_core.formats.table import GAPS, Table, holds_data, is_comment, is_number

_FIRST_COLUMNS = 256  # by which a row is judged, so that a huge one takes no longer
_ZERO = re.compile(r"[0.,]+(e[+-]?\d+)?|x", re.IGNORECASE)
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W_]")
_MOST_TOKENS = 24  # enough for a MAC address and a few words; the search is quadratic in them
_NO_UNIT = re.compile(r"[-#%]?|n/?a|id|name|text|string|units?:?|utc|[ymdhsf :./-]+", re.IGNORECASE)
_LINKING_WORDS = {"to", "from", "anchor", "beacon", "ap", "id"}


@dataclass(frozen=True)
class Header:
    kind: str
    """`anchors`, `ranges`, `differences` or `signals`."""
    line: int
    """The last line before the data."""
    cells: list[str] = field(default_factory=list)
    """Empty if the table has no header."""
    titles: list[Title] = field(default_factory=list)
    units: list[str | None] = field(default_factory=list)
    """Those in a row of their own, below the titles."""
    layout: Literal["long", "wide", "matrix"] = "long"
    """A measurement a row; a column for each anchor; or a row and a column for each node."""


class AnchorColumn(NamedTuple):
    """A column of a wide table, with a title such as `A1`, `range_A1` or `A1 RSSI (dBm)`."""

    anchor: str
    role: str | None
    title: Title
    """What is left of the title without the anchor's id."""


def find_header(
    table: Table, kinds: Sequence[str], anchors: Collection[str], naming: Naming
) -> Header | None:
    """The row below any title that names the most columns, for the first kind that it suits."""
    best, best_score, data_seen = None, (0, False), False
    for place, (line, cells) in enumerate(table.sample):
        is_data = _is_data(cells, anchors)
        if data_seen and (holds_data(cells) or cells[-1] in GAPS or (is_data and len(cells) < 3)):
            continue  # data, or data with a gap; only its first row could be a header of ids
        data_seen |= is_data
        below = [row for row in table.sample[place + 1 :] if not is_comment(row[1])]
        row = Header("", line, cells, list(map(parse_title, cells[:_FIRST_COLUMNS])))
        if holds_data(cells):
            row = replace(row, titles=[])
        elif _is_row_of_units(cells):
            continue
        elif below and _is_row_of_units(below[0][1]):
            line, units = below.pop(0)
            row = replace(row, line=line, units=[unit_named(u.strip("()[] ")) for u in units])
        if header := _header(row, [row[1] for row in below], kinds, anchors, naming, data_seen):
            score = (_named_count(header), bool(below) and holds_data(below[0][1]))
            if best is None or score > best_score:
                best, best_score = header, score
    return best and replace(best, titles=list(map(parse_title, best.cells)))


def _header(
    row: Header,
    rows: list[list[str]],
    kinds: Sequence[str],
    anchors: Collection[str],
    naming: Naming,
    data_seen: bool,
) -> Header | None:
    """The header that a row would be, given the rows below it."""
    if len(row.cells) < 2:
        return None
    kind = next((k for k in kinds if _suits(k, row.titles, naming.columns(k), data_seen)), None)
    long = None if kind is None else replace(row, kind=kind)
    if kinds[0] == "anchors" or not rows or (kind and naming.columns(kind).get(MEASURED[kind])):
        return long
    kind = "signals" if kinds[0] == "signals" else "ranges"
    if (labels := _matrix_labels(row.cells, rows, anchors, long is None)) is not None:
        return replace(row, kind=kind, cells=labels, layout="matrix")
    if long and any(cell in anchors for cells in rows for cell in cells):
        return long
    if roles := _wide_roles(row, rows, anchors):
        only_rssi = "rssi" in roles and not roles & {"distance", None}
        return replace(row, kind="signals" if only_rssi else kind, layout="wide")
    return long


def _suits(kind: str, titles: list[Title], named: Mapping[str, object], data_seen: bool) -> bool:
    """Whether the titles give what this kind of table cannot do without."""

    def has(role: str) -> bool:
        if role not in named:
            return any(title.match(role) is not None for title in titles)
        if isinstance(number := named[role], int):
            return number <= len(titles) and not data_seen
        return any(is_titled(title, named[role]) for title in titles)

    if kind == "anchors":
        return len(titles) > 2 and ((has("x") and has("y")) or (has("lat") and has("lon")))
    if kind == "differences" and "difference" not in named:
        return has("difference") and (has("reference") or not has("distance"))
    return has(MEASURED[kind])


def is_titled(title: Title, text: object) -> bool:
    return isinstance(text, str) and title.text.casefold() == text.strip()[:100].casefold()


def _named_count(header: Header) -> int:
    if header.layout != "long":
        return len(header.cells)
    return sum(any(t.match(role) is not None for t in header.titles) for role in ROLES[header.kind])


def _is_data(cells: list[str], anchors: Collection[str]) -> bool:
    if is_comment(cells) or len(cells) < 2:
        return False
    return holds_data(cells) or any(cell in anchors for cell in cells)


def _is_row_of_units(cells: list[str]) -> bool:
    bare = (cell.strip("()[] ") for cell in cells)
    others = [cell for cell in bare if not unit_named(cell)]
    if len(others) == len(cells):
        return not "".join(cells).strip("-")
    return len(cells) > 1 and all(map(_NO_UNIT.fullmatch, others))


def _matrix_labels(
    cells: list[str], rows: list[list[str]], anchors: Collection[str], is_open: bool
) -> list[str] | None:
    """The header of a matrix, with a cell for the corner if the rows start with their labels."""
    labels = [row[0] for row in rows]
    if len(set(cells)) == len(cells) > 2 and 2 < len(rows) <= len(cells):
        unlabelled = not holds_data(cells) and all(len(row) == len(cells) for row in rows)
        if unlabelled and all(_is_zero(row, place) for place, row in enumerate(rows)):
            return cells
    if len(set(labels)) < len(labels) or len(rows) < 2:
        return None
    if labels[0] == cells[0] and not is_number(cells[0]) and max(map(len, rows)) > len(cells):
        cells = ["", *cells]  # R writes no corner
    spelling = {label.casefold(): label for label in labels}
    if len(spelling) == len(labels) and len(set(map(str.casefold, cells))) == len(cells):
        cells = [spelling.get(cell.casefold(), cell) for cell in cells]
    place = {cell: number for number, cell in enumerate(cells) if number}
    shared = [row for row in rows if row[0] in place]
    if len(shared) > bool(cells[0]) and 2 * len(shared) >= len(rows) and not is_number(cells[0]):
        return cells if all(_is_zero(row, place[row[0]]) for row in shared) else None
    return cells if is_open and not cells[0] and all(label in anchors for label in labels) else None


def _is_zero(row: list[str], place: int) -> bool:
    """Whether a cell could be on the diagonal of a distance matrix."""
    return place >= len(row) or row[place] in GAPS or bool(_ZERO.fullmatch(row[place]))


def _wide_roles(row: Header, rows: list[list[str]], anchors: Collection[str]) -> set[str | None]:
    """The roles of a wide table's columns of measurements. There are none if it is not wide."""
    if not anchors:
        return set()
    if not row.titles:  # the anchors' ids are numbers, or else this is a row of data
        ids = (cell for cells in rows for cell in cells[0 if is_number(row.cells[0]) else 1 : 2])
        if any(cell in anchors for cell in ids) or not all(
            cell in anchors for cell in row.cells if is_number(cell)
        ):
            return set()
    found = anchor_columns(row.cells[:_FIRST_COLUMNS], anchors)
    cells = (cells[place] for cells in rows for place in found if place < len(cells))
    numeric = [is_number(cell) for cell in cells if cell not in GAPS]
    if len({column.anchor for column in found.values()}) < 2 or 2 * sum(numeric) <= len(numeric):
        return set()
    return {column.role for column in found.values()}


def anchor_columns(cells: list[str], anchors: Collection[str]) -> dict[int, AnchorColumn]:
    """The columns whose titles name an anchor, by their place."""
    folded = {anchor.casefold(): anchor for anchor in anchors}
    found = {}
    for place, cell in enumerate(cells):
        if cell in anchors:
            found[place] = AnchorColumn(cell, None, parse_title(""))
        elif column := next(_anchor_readings(cell, folded), None):
            found[place] = column
    return found


def _anchor_readings(cell: str, folded: Mapping[str, str]) -> Iterator[AnchorColumn]:
    """Each way to read a title as an anchor's id and a quantity, the longest id first."""
    edges = sorted({edge for token in _TOKEN.finditer(cell[:100]) for edge in token.span()})
    for start, end in sorted(combinations(edges[: 2 * _MOST_TOKENS], 2), key=lambda s: s[0] - s[1]):
        if (anchor := folded.get(cell[start:end].casefold())) is None:
            continue
        rest = parse_title(f"to {cell[:start]} {cell[end:]}")
        words = tuple(word for word in rest.words if word not in _LINKING_WORDS)
        title = Title(cell, words, rest.unit, rest.remark)
        roles = [role for role in ("distance", "rssi", "sigma") if title.match(role) is not None]
        if roles or not words:
            yield AnchorColumn(anchor, roles[0] if roles else None, title)
