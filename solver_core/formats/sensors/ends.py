"""Which columns hold the ids at the ends of a measurement, where the titles do not say."""

import re
from collections.abc import Collection
from itertools import islice, pairwise

from solver_core.formats.sensors import times
from solver_core.formats.sensors.naming import ENDS, EXPECTED, MEASURED, how_to_name
from solver_core.formats.sensors.sheet import Column, Sheet
from solver_core.formats.sensors.titles import parse_title
from solver_core.formats.table import is_number
from solver_core.formats.text import quote

_WHOLE = re.compile(r"\d+([.,]0*)?|\d\.\d+e\+\d\d")
_DECIMAL = re.compile(r"-.*|\d*[.,]\d+([eE].*)?")
_STATE = re.compile("n?los|ok|true|false|yes|no|success|fail(ed)?|error|good|bad|(in)?valid", re.I)
_ROWS_OF_A_TAG = 2.5  # a tag needs three measurements; a counter or a quality has about one each


def assign_titled(sheet: Sheet, anchors: Collection[str]) -> None:
    """Of two columns such as `anchor_id` and `anchor_name`, the one that holds anchors counts."""
    for role in ENDS[sheet.header.kind]:
        matches = sheet.best_matches(role) if sheet.is_open(role) else []
        if len(matches) > 1 and len(known := [c for c in matches if _share(c, anchors)]) == 1:
            known[0].role = role
        sheet.assign(role)


def assign_ends(sheet: Sheet, anchors: Collection[str]) -> None:
    """Give `from` and `to` their columns. One stays without if the log is of one unnamed tag."""
    if pair := _leading_pair(sheet):
        pair[0].role, pair[1].role = "from", "to"
        return
    candidates = _candidates(sheet, anchors)
    found = [column for role in ("from", "to") if (column := sheet.column(role))]
    open_roles = [role for role in ("from", "to") if sheet.is_open(role)]
    picked = []
    if open_roles and not any(_share(column, anchors) for column in found):
        best = max(candidates, key=lambda c: (_count(c, anchors), c.title.names_ids), default=None)
        if best is not None and not _share(best, anchors):
            best = None if found else _likeliest_anchor(candidates)
        if best is not None:
            picked.append(best)
            candidates.remove(best)
    if not (known := found + picked):
        kind = sheet.header.kind
        raise sheet.refusal(
            f"no column is known to hold ids; expected {EXPECTED[kind]}. Rename them, or",
            **{"from": 1, "to": 2},
        )
    if len(picked) < len(open_roles) and (tag := _tag(sheet, candidates, known[0], anchors)):
        picked.append(tag)
    picked.sort(key=lambda column: column.number)
    for role, column in zip(open_roles[len(open_roles) - len(picked) :], picked, strict=True):
        column.role = role


def number_positions(sheet: Sheet, positions: list[Column]) -> None:
    """In a log with positions and no ids, such as `x, y, distance`, number the anchors from 1."""
    if not sheet.is_open("to") or any(not c.title.names_tags for c in _candidates(sheet, ())):
        return
    if (tags := sheet.column("from")) and not tags.title.names_tags:
        return
    number: dict[tuple[str, ...], str] = {}
    points = zip(*(column.cells for column in positions), strict=True)
    ids = [number.setdefault(point, str(len(number) + 1)) for point in points]
    if sheet.column("time") is None or 2 * len(number) <= len(ids):  # else the tag's own track
        sheet.columns.append(Column(0, parse_title(""), ids, "to"))


def assign_difference_ends(sheet: Sheet, anchors: Collection[str]) -> None:
    reference, anchor = sheet.column("reference"), sheet.column("anchor")
    if reference and not anchor:
        rest = [column for column in _candidates(sheet, anchors) if _share(column, anchors) == 1]
        if len(rest) == 1:
            anchor, rest[0].role = rest[0], "anchor"
    if not (anchor and reference):
        raise sheet.refusal(
            "a difference is the distance to anchor less that to reference, and the titles do "
            "not say which columns these are; rename them, or",
            anchor=2,
            reference=3,
        )
    if sheet.is_open("tag") and (tag := _tag(sheet, _candidates(sheet, anchors), anchor, anchors)):
        tag.role = "tag"


def assign_wide_tag(sheet: Sheet, is_timed: bool) -> None:
    """Find the column that names each row's tag, if a wide table has one."""
    is_titled = sheet.is_open("from")
    if (tags := sheet.assign("from")) and is_titled and _holds_quantities(tags):
        raise sheet.refusal(f"{tags} holds numbers, not ids. If they are ids,", tag=tags.number)
    if not sheet.is_open("from"):
        return
    candidates = [
        column
        for column in _candidates(sheet, ())
        if column.title.names_tags or not (is_timed and _counts_rows(column))
    ]
    named = [column for column in candidates if column.title.names_ids]
    start = min(c.number for c in sheet.columns if c.role == MEASURED[sheet.header.kind])
    texts = [c for c in candidates if c.number < start and not all(map(is_number, c.examples))]
    if len(likely := named or texts) > 1:
        raise sheet.both(likely, "from")
    first = sheet.columns[0]
    if likely and not _holds_quantities(likely[0]):
        likely[0].role = "from"
    elif first in sheet.free and not (is_timed or first.title.is_other or _counts_rows(first)):
        raise sheet.refusal(f"{first} could hold tags, times or neither; rename it, or", time=1)


def assign_by_position(sheet: Sheet, anchors: Collection[str]) -> None:
    """Read a table without a header in the usual order, unless its cells speak against that."""
    kind = sheet.header.kind
    roles = [*ENDS[kind], MEASURED[kind], *["sigma"] * (kind != "signals")]
    roles = list(filter(sheet.is_open, roles))
    foreign = sheet.naming.foreign_columns(kind)
    columns = [c for c in sheet.columns if c.role is None and c.number not in foreign]
    while columns and not any(columns[-1].cells):
        columns.pop()
    if len(columns) == roles.index(MEASURED[kind]) and _share(columns[0], anchors) > 0.5:
        roles.pop(0)  # the tag is not named
    if not roles.index(MEASURED[kind]) < len(columns) <= len(roles):
        raise _needs_header(sheet, f"its {len(columns)} columns are not {', '.join(roles)}")
    for role, column in zip(roles, columns, strict=False):
        column.role = role
    ids = [column for column in columns if column.role in ENDS[kind]]
    if anchors and not any(_count(column, anchors) for column in ids):
        raise _needs_header(sheet, "the first columns name no anchor")
    if len(columns) == len(sheet.lines) and all(c.cells[k] == "0" for k, c in enumerate(columns)):
        raise _needs_header(sheet, "the table looks like a distance matrix without its ids")
    for column in ids:
        others = [other for other in ids if other is not column]
        if _share(column, anchors) or any(_are_peers(column, other) for other in others):
            continue
        numeric = all(map(is_number, column.examples))
        scattered = 1 < len(column.distinct) >= len(column.cells) / 2 > 1
        apart = any(_share(o, anchors) or not all(map(is_number, o.examples)) for o in others)
        is_odd = _holds_quantities(column) and not any(
            _holds_quantities(o) and _share(o, anchors) for o in others
        )
        if is_odd or (numeric and scattered and apart):
            example = quote(column.examples[0])
            raise _needs_header(sheet, f"{column} holds numbers such as {example}, not ids")


def _needs_header(sheet: Sheet, cause: str) -> ValueError:
    kind = sheet.header.kind
    rssi = [c for c in sheet.columns if c.examples and all(x[0] == "-" for x in c.examples)]
    if rssi and kind == "ranges":
        cause += f"; {rssi[0]} is negative, so it looks like RSSI and cannot be a distance"
    return sheet.needs_header(cause)


def _leading_pair(sheet: Sheet) -> list[Column] | None:
    """Two columns of unknown title, alone before the measurement, like `row` and `col`."""
    pair = sheet.free
    if not (sheet.is_open("from") and sheet.is_open("to") and len(pair) == 2):
        return None
    measured = sheet.column(MEASURED[sheet.header.kind])
    if measured is None or pair[1].number > measured.number or not pair[0].title.text:
        return None
    is_known = any(c.title.names_ids or c.title.names_rounds for c in pair) or _counts_rows(pair[0])
    are_alike = _holds_quantities(pair[0]) == _holds_quantities(pair[1])
    return pair if are_alike and not is_known and not _pairs_with(*pair) else None


def _candidates(sheet: Sheet, anchors: Collection[str]) -> list[Column]:
    """The columns without a role that could hold ids."""
    foreign = sheet.naming.foreign_columns(sheet.header.kind)
    decimal_ids = any(_DECIMAL.fullmatch(name) for name in islice(anchors, 1))
    return [
        column
        for column in sheet.free
        if column.number not in foreign
        and (not column.title.is_other or _names_points(column))
        and (column.title.names_ids or decimal_ids or not _holds_quantities(column))
        and not all(map(_STATE.fullmatch, column.examples))
        and (column.title.text or not _counts_rows(column) or not any(sheet.header.cells))
    ]


def _names_points(column: Column) -> bool:
    """Whether a column titled as a counter holds names, as `sample` may."""
    return column.title.names_rounds and not any(map(is_number, column.examples))


def _likeliest_anchor(candidates: list[Column]) -> Column | None:
    """Where no id is known to be an anchor's, the titles or the order must tell."""
    named = [column for column in candidates if column.title.names_ids]
    likely = [column for column in named if column.title.names_anchors] or named or candidates
    return likely[-1] if 0 < len(likely) <= 2 else None


def _tag(
    sheet: Sheet, candidates: list[Column], other: Column, anchors: Collection[str]
) -> Column | None:
    """The column that names the tag at the end opposite `other`, or None for one unnamed tag."""
    if _share(other, anchors) == 1:
        candidates = [column for column in candidates if _share(column, anchors) < 1]
    likely = [c for c in candidates if c.title.names_tags]
    likely = likely or [c for c in candidates if _are_peers(c, other) and not _counts_rows(c)]
    if len(likely) == 1:
        return likely[0]
    candidates = [c for c in likely or candidates if not (_counts_rows(c) or _pairs_with(c, other))]
    named = [column for column in candidates if column.title.names_ids]
    varying = [column for column in named or candidates if len(column.distinct) > 1]
    measured = sheet.column(MEASURED[sheet.header.kind])

    def is_quality(column: Column) -> bool:
        """What follows the measurement under an unknown title is more likely about it."""
        trails = measured is not None and column.number > measured.number
        is_plain = sheet.column("time") is None and not all(map(is_number, column.examples))
        return trails and not (named or is_plain)

    if not varying:
        is_sole = len(candidates) == 1 and not is_quality(candidates[0])
        return (named or candidates)[0] if named or is_sole else None
    column, role = varying[0], ENDS[sheet.header.kind][0]
    if not all(_pairs_with(column, rival) for rival in varying[1:]):
        raise sheet.both(varying, role)
    sparse = bool(anchors) and len(column.cells) < _ROWS_OF_A_TAG * len(column.distinct)
    if sparse or is_quality(column):
        raise sheet.refusal(
            f"no column is titled as the tag, and {column} may or may not name it. If it does "
            f'not, set "{role}": null. If it does, title it {role}, or',
            **{role: column.number},
        )
    if not named and _share(other, anchors) == 1:
        sheet.warnings.append(
            f"In {sheet.file}, {column} was read as the ids of {len(column.distinct)} tags. If "
            f"there is only one tag, {how_to_name('columns', **{role: None})}."
        )
    return column


def _count(column: Column, anchors: Collection[str]) -> int:
    """How many anchors a column names."""
    return sum(cell in anchors for cell in column.distinct) if anchors else 0


def _share(column: Column, anchors: Collection[str]) -> float:
    return _count(column, anchors) / len(column.distinct)


def _are_peers(column: Column, other: Column) -> bool:
    """Whether the two columns name some of the same nodes."""
    shared = column.distinct.keys() & other.distinct.keys()
    return bool(shared - {""}) and not _holds_quantities(column)


def _pairs_with(column: Column, other: Column) -> bool:
    """Whether one is only another name for the other, as a beacon's label is for its address."""
    count = len(column.distinct)
    return 1 < count == len(other.distinct) == len(set(zip(column.cells, other.cells, strict=True)))


def _holds_quantities(column: Column) -> bool:
    numbers = [cell for cell in column.examples if is_number(cell)]
    decimal = any(_DECIMAL.fullmatch(cell) and not _WHOLE.fullmatch(cell) for cell in numbers)
    return (decimal and len(numbers) == len(column.examples)) or times.has_clock(column)


def _counts_rows(column: Column) -> bool:
    """Whether it numbers the rows. Pandas writes such a column untitled, and may skip numbers."""
    cells = column.examples
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(cells)}
    if not column.title.text:
        return (
            min(steps) > 0 or len(column.distinct) == len(column.cells) if steps else cells == ["0"]
        )
    return steps == {1} and len(cells) > 2
