"""Sensor networks as two CSV files: anchors and ranges."""

import unicodedata
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice
from typing import Any

import numpy as np

from solver_core.arrays import Dense, Vector, first
from solver_core.errors import ProblemError
from solver_core.formats import table
from solver_core.formats.sensor_columns import (
    CARTESIAN,
    GEODETIC,
    METRES,
    RANGES,
    Header,
    Layout,
    find_header,
)
from solver_core.formats.text import LineError, code_page_warnings, quote
from solver_core.problems.sensor_network import SensorNetwork

_ID_ROLES = ("id", "from", "to")
_LAYOUTS = {"cartesian": (CARTESIAN,), "wgs84": (GEODETIC,)}
_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "none", "-"}


@dataclass(frozen=True)
class _Sheet:
    header: Header
    line_numbers: "array[int]"
    ids: dict[str, list[str]]
    numbers: dict[str, Vector]

    def unit(self, *roles: str) -> str | None:
        """The first unit that the header gives for any of these columns."""
        return next(filter(None, map(self.header.units.get, roles)), None)

    def lengths(self, role: str, unit: str | None, assumed: str | None = None) -> Vector:
        """A column in `unit`. Nothing is converted unless both units are known."""
        own = self.unit(role) or assumed
        return self.numbers[role] * (METRES[own] / METRES[unit] if own and unit else 1.0)


def read_network(anchors_text: str, ranges_text: str, **settings: Any) -> SensorNetwork:
    """Read both files. `settings` are the other arguments of `SensorNetwork.create`.

    Anchors have the columns id, x, y and optionally z, or id, lat, lon and optionally height, and
    may be empty. Ranges have from, to, distance and optionally sigma.
    """
    settings = {name: value for name, value in settings.items() if value is not None}
    warnings: list[str] = []
    anchors, unit = {}, None
    try:
        layouts = _LAYOUTS.get(str(settings.get("coordinates")), (CARTESIAN, GEODETIC))
        if sheet := _read(anchors_text, layouts, warnings):
            unit = sheet.unit("x", "y", "z")
            if sheet.header.layout is GEODETIC:
                settings.setdefault("coordinates", "wgs84")
                unit = "m"
            anchors = _anchors(sheet, unit)
    except LineError as error:
        raise ProblemError(f"anchors, {error}") from None
    try:
        if (sheet := _read(ranges_text, (RANGES,), warnings)) is None:
            raise ProblemError(f"ranges has no rows; expected the columns {RANGES}")
        ranges = _ranges(sheet, unit or sheet.unit("distance"))
    except LineError as error:
        raise ProblemError(f"ranges, {error}") from None
    named = dict.fromkeys(chain(ranges["from"], ranges["to"]))
    warnings += _id_warnings(anchors, named)
    return SensorNetwork.create(anchors=anchors, ranges=ranges, warnings=warnings, **settings)


def _id_warnings(anchors: Collection[str], named: Collection[str]) -> Iterator[str]:
    if not anchors:
        yield "No anchors were read, so the positions are only relative to each other."
    if idle := [name for name in anchors if name not in named]:
        yield f"Anchors that no range names: {_listed(idle)}."
    spellings: dict[str, str] = {}
    for name in chain(anchors, named):
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := spellings.setdefault(plain, name)) != name:
            yield f"Ids that look alike are different nodes, such as {_listed([other, name])}."
            break
    yield from code_page_warnings(chain(anchors, named))


def _anchors(sheet: _Sheet, unit: str | None) -> dict[str, list[float]]:
    roles = [role for role in sheet.header.layout.synonyms if role in sheet.numbers]
    points: Dense = np.column_stack([sheet.lengths(role, unit) for role in roles])
    if (index := first(np.isnan(points[:, -1]))) is not None:
        raise LineError(
            sheet.line_numbers[index], f"{roles[-1]} is empty, but other anchors have it"
        )
    anchors: dict[str, list[float]] = {}
    for line, name, point in zip(sheet.line_numbers, sheet.ids["id"], points.tolist(), strict=True):
        if anchors.setdefault(name, point) != point:
            raise LineError(line, f"anchor {quote(name)} is given again, at another position")
    return anchors


def _ranges(sheet: _Sheet, unit: str | None) -> dict[str, Any]:
    ranges: dict[str, Any] = {**sheet.ids, "distance": sheet.lengths("distance", unit)}
    if "sigma" in sheet.numbers:
        sigma = sheet.lengths("sigma", unit, assumed=sheet.unit("distance"))
        if (index := first(sigma <= 0)) is not None:
            raise LineError(
                sheet.line_numbers[index], f"sigma is {sigma[index]:g}; expected a positive number"
            )
        ranges["sigma"] = np.where(np.isnan(sigma), np.array(None), sigma)
    return ranges


def _read(text: str, layouts: tuple[Layout, ...], warnings: list[str]) -> _Sheet | None:
    """The columns of a file, or None if it has no rows."""
    separator = table.find_separator(text)
    rows = table.rows(text, separator)
    if not (sample := list(islice(rows, table.SAMPLE))):
        return None
    header = find_header(sample, layouts)
    if unused := header.unused():
        warnings.append(f"CSV columns that were not used: {_listed(unused)}.")

    columns: dict[str, list[str]] = {role: [] for role in header.positions}
    slots = [(columns[role].append, position) for role, position in header.positions.items()]
    line_numbers = array("q")
    for line, cells in chain(sample, rows):
        if line <= header.line or cells == header.cells or _is_comment(cells):
            continue
        if len(cells) > header.width:
            hint = ". Quote numbers that have a decimal comma" if separator == "," else ""
            raise LineError(line, f"found {len(cells)} cells; expected {header.width}{hint}")
        cells += [""] * (header.width - len(cells))
        for append, position in slots:
            append(cells[position])
        line_numbers.append(line)
    if not line_numbers:
        return None

    *required, optional = header.layout.synonyms
    for role in required:
        if "" in columns[role]:
            line = line_numbers[columns[role].index("")]
            raise LineError(line, f"{role} is empty; expected {header.layout} in every row")
    extra = ["" if cell.lower() in _NO_VALUE else cell for cell in columns.pop(optional, ())]
    if any(extra):
        columns[optional] = extra
    # One string for each id, however many rows name it and however its accents are composed.
    canonical = cache(partial(unicodedata.normalize, "NFC"))
    ids = {role: list(map(canonical, columns.pop(role))) for role in _ID_ROLES if role in columns}
    return _Sheet(header, line_numbers, ids, table.numbers(columns, line_numbers, separator))


def _listed(names: list[str]) -> str:
    return ", ".join(map(quote, names[:5])) + (f" and {len(names) - 5} more" * (len(names) > 5))


def _is_comment(cells: list[str]) -> bool:
    """`#7` may be an id, but `# 7` is not."""
    if not cells[0].startswith("#"):
        return False
    return not (cells[0][1:2].strip() and table.holds_data(cells))
