"""The anchors' positions, from a table of their own or from the rows of a log."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from solver_core.arrays import Dense, first
from solver_core.formats.sensors.naming import CARTESIAN, GEODETIC
from solver_core.formats.sensors.sheet import Column, Ids, Sheet, canonical
from solver_core.formats.sensors.units import METRES, conversion
from solver_core.formats.text import LineError, quote

_ADDRESS = re.compile(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5,7}|0x[0-9a-f]+", re.IGNORECASE)
_METRES_IN_A_DEGREE = 111_195.0


@dataclass(eq=False)
class Anchors(Collection[str]):
    """Positions by id. As a collection, it holds every spelling of an anchor's id."""

    positions: dict[str, list[float]] = field(default_factory=dict)
    geodetic: bool = False
    unit: str | None = None
    """The unit of length of the whole network, if the positions state or imply one."""
    columns: list[Column] = field(default_factory=list)
    is_certain: bool = True
    """False for positions in a log that nothing calls the anchors'."""

    def __contains__(self, cell: object) -> bool:
        return self.spelled(str(cell)) in self.positions

    def __iter__(self) -> Iterator[str]:
        return iter(self.positions)

    def __len__(self) -> int:
        return len(self.positions)

    def spelled(self, name: str) -> str:
        """An id as the anchors spell it. Addresses have no case, and pandas writes 7 as 7.0."""
        return name if name in self.positions else self._by_key.get(_key(name), name)

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {_key(name): name for name in self.positions}

    @cached_property
    def points(self) -> Dense:
        """The positions as lengths, good enough to compare distances by."""
        points = np.array(list(self.positions.values()))
        if self.geodetic:
            latitude, longitude = np.radians(points[:, :2].T)
            ring = np.cos(latitude)
            sphere = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
            return np.column_stack([*np.degrees(sphere) * _METRES_IN_A_DEGREE, *points[:, 2:].T])
        return points

    @property
    def extent(self) -> float:
        """The diagonal of the box around the anchors."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0))) if self.positions else 0.0


def _key(name: str) -> str:
    if _ADDRESS.fullmatch(name):
        return name.lower().replace("-", ":")
    return name[:-2] if name.endswith(".0") and name[:-2].isdecimal() else canonical(name)


def read_anchors(sheet: Sheet, coordinates: str | None, mentioned: Collection[str]) -> Anchors:
    """Read a table of anchors. `mentioned` holds cells of the logs, which show the ids in use."""
    sheet.assign_named("anchors")
    if not any(sheet.header.cells):
        _assign_by_position(sheet, coordinates)
    columns = position_columns(sheet, coordinates)
    if len(columns) < 2:
        raise sheet.refusal(
            "expected the columns x and y, or lat and lon; rename them, or", x=2, y=3
        )
    ids = sheet.column("id") or _id_column(sheet, mentioned)
    ids.role = "id"
    if "" in ids.distinct:
        raise LineError(
            int(sheet.lines[ids.cells.index("")]), "id is empty; expected one in every row"
        )
    anchors, points = _read_points(sheet, columns)
    for column, values in zip(anchors.columns, points.T, strict=True):
        if (index := first(np.isnan(values))) is not None:
            raise LineError(
                int(sheet.lines[index]), f"{column.role} is empty, but other anchors have it"
            )
    anchors.positions, moved = _first_positions(sheet.ids(ids), points)
    if moved is not None:
        raise _moved(int(sheet.lines[moved]), ids.cells[moved])
    return anchors


def _assign_by_position(sheet: Sheet, coordinates: str | None) -> None:
    geodetic = coordinates == "wgs84" or any(map(sheet.column, GEODETIC))
    roles = ("id", *(GEODETIC if geodetic else CARTESIAN))
    if sheet.column(roles[1]):
        return
    open_roles = [role for role in roles if sheet.is_open(role, "anchors")]
    columns = [column for column in sheet.columns if column.role is None]
    if any(column.examples for column in columns[len(open_roles) :]):
        raise sheet.needs_header(f"there are more columns than {', '.join(roles)}")
    for role, column in zip(open_roles, columns, strict=False):
        column.role = role


def position_columns(sheet: Sheet, coordinates: str | None) -> list[Column]:
    """Give their roles to the columns of a position, and return them. There may be none."""

    def present(role: str) -> bool:
        return bool(sheet.column(role) or sheet.best_matches(role))

    systems = {"cartesian": [CARTESIAN], "wgs84": [GEODETIC]}.get(
        str(coordinates), [CARTESIAN, GEODETIC]
    )
    found = [roles for roles in systems if present(roles[0]) and present(roles[1])]
    found = [roles for roles in found if sheet.column(roles[0])] or found
    if len(found) > 1:
        raise LineError(
            sheet.header.line,
            "the header has both x, y and lat, lon; remove one pair, or set coordinates",
        )
    if not found:
        return []
    if third := sheet.column("z") or sheet.column("height"):
        third.role = found[0][2]
    if sheet.header.kind != "anchors":  # `anchor_x` may stand beside the tag's own `x`
        for role, column in product(found[0], sheet.free):
            is_anchors = column.title.names_anchors and column.title.match(role) is not None
            if is_anchors and sheet.is_open(role, "anchors"):
                column.role = role
        if sheet.column(found[0][0]) and sheet.column(found[0][1]):
            return [column for column in map(sheet.column, found[0]) if column]
    return list(filter(None, (sheet.assign(role, "anchors") for role in found[0])))


def _id_column(sheet: Sheet, mentioned: Collection[str]) -> Column:
    """The column of ids. Of several, such as a name and an address, the one that the logs use."""
    keys = set(map(_key, mentioned))

    def uses(column: Column) -> int:
        return sum(_key(cell) in keys for cell in column.distinct if cell)

    titled = dict.fromkeys(sheet.best_matches("id"))
    free = [column for column in sheet.free if column.title.text] or sheet.free
    ids = [column for column in free if column.title.names_ids or column in titled]
    used = sorted(filter(uses, ids or free), key=lambda c: (c not in titled, -uses(c)))
    likely = used[:1] or list(titled) or ids or free
    if not likely:
        raise sheet.refusal("no column holds the anchors' ids; add one, or", id=1)
    if len(likely) > 1:
        raise sheet.both(likely, "id")
    return likely[0]


def _read_points(sheet: Sheet, columns: list[Column]) -> tuple[Anchors, Dense]:
    """Anchors that are still without positions, and each row's point in their unit."""
    if len(columns) == 3 and not columns[2].examples:
        columns.pop().role = None
    geodetic = columns[0].role == "lat"
    for column in columns:
        sheet.settle_unit(column, ("deg",) if column.role in GEODETIC[:2] else METRES, "anchors")
    lengths = columns[2:] if geodetic else columns
    unit = "m" if geodetic else next((column.unit for column in columns if column.unit), None)
    for column in columns:
        column.unit = column.unit or (unit if column in lengths else "deg")
    factors = [conversion(column.unit, unit) if column in lengths else 1.0 for column in columns]
    points = np.column_stack(sheet.numbers(columns)) * factors
    return Anchors({}, geodetic, unit, columns), points


def anchors_in_log(sheet: Sheet, columns: list[Column]) -> Anchors:
    """The anchors of a log with a position on each row. There are none if that is the tag's own.

    An anchor stays where it is, so its id has the same position on every row.
    """
    anchors, points = _read_points(sheet, columns)
    given = np.flatnonzero(~np.isnan(points).any(axis=1))
    named = sheet.naming.columns("anchors")
    is_certain = any(column.title.names_anchors or column.role in named for column in columns)
    ends = [column for column in map(sheet.column, ("to", "from")) if column]
    for end in sorted(ends, key=lambda end: not end.title.names_anchors):
        if end.title.names_tags:
            continue
        positions, moved = _first_positions(sheet.ids(end)[given], points[given])
        if moved is None and len(set(map(tuple, positions.values()))) > 1:
            others = [other for other in ends if other is not end]
            are_tags = all(other.title.names_tags or len(other.distinct) == 1 for other in others)
            if not (is_certain or end.title.names_anchors or are_tags):
                raise whose_positions(sheet, columns, f"they stay the same for each id in {end}")
            anchors.positions, anchors.is_certain = positions, is_certain
            return anchors
        if moved is not None and is_certain and (end.title.names_anchors or end is ends[-1]):
            raise _moved(int(sheet.lines[given[moved]]), end.cells[given[moved]])
    for column in columns:
        column.role = column.unit = None
    return Anchors()


def whose_positions(sheet: Sheet, columns: list[Column], cause: str) -> LineError:
    return sheet.refusal(
        f"{columns[0]} and {columns[1]} could be the positions of anchors or of tags, as {cause}. "
        "If they are the tags', send the anchors in a file. If they are the anchors',",
        **{str(column.role): column.number for column in columns},
    )


def _moved(line: int, name: str) -> LineError:
    return LineError(line, f"anchor {quote(name)} is given again, at another position")


def _first_positions(ids: Ids, points: Dense) -> tuple[dict[str, list[float]], int | None]:
    """The first position of each id, and the first row at which an id has another."""
    first_row: dict[str, int] = {}
    rows = np.array([first_row.setdefault(name, row) for row, name in enumerate(ids)], np.intp)
    positions = {name: points[row].tolist() for name, row in first_row.items() if name}
    return positions, first((points != points[rows]).any(axis=1))
