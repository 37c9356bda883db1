"""Which column of a sensor CSV file is which."""

import re
import unicodedata
from dataclasses import dataclass, field

from solver_core.formats.table import Row, holds_data
from solver_core.formats.text import LineError, quote

METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048}
_SPELLED = {"meters": "m", "metres": "m", "meter": "m", "metre": "m", "feet": "ft"}
_FILLER = ("id", "name", "label", "pos", "position", "coord", "coordinate", "deg", "degrees")


@dataclass(frozen=True)
class Layout:
    """A kind of file. Its first three roles are required, and all come in their usual order."""

    synonyms: dict[str, str]

    def role(self, title: str) -> str | None:
        return next((role for role, names in self.synonyms.items() if title in names.split()), None)

    def __str__(self) -> str:
        *required, optional = self.synonyms
        return f"{', '.join(required)} and optionally {optional}"


_ID = "id name label anchor node beacon station point sensor device address"
_Z = "z height h alt altitude elevation elev up"
CARTESIAN = Layout({"id": _ID, "x": "x east easting", "y": "y north northing", "z": _Z})
GEODETIC = Layout({"id": _ID, "lat": "lat latitude", "lon": "lon lng long longitude", "height": _Z})
RANGES = Layout(
    {
        "from": "from source src start sender transmitter tx initiator tag sensor i u "
        "id1 node1 nodea nodei sensor1 fromnode",
        "to": "to target dst dest destination end receiver rx responder anchor beacon j v "
        "id2 node2 nodeb nodej sensor2 tonode",
        "distance": "distance dist range d r length measurement measureddistance measuredrange",
        "sigma": "sigma std sd stdev stddev standarddeviation uncertainty",
    }
)


@dataclass(frozen=True)
class Header:
    layout: Layout
    width: int
    """The most cells that a row may have."""
    positions: dict[str, int]
    line: int = 0
    """The last line before the data."""
    cells: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)

    def unused(self) -> list[str]:
        used = self.positions.values()
        return [cell for position, cell in enumerate(self.cells) if cell and position not in used]


def find_header(sample: list[Row], layouts: tuple[Layout, ...]) -> Header:
    """The row that names the columns, below any title. Without one, the order is the usual one."""
    for line, cells in sample:
        matches = [header for layout in layouts if (header := _match(layout, line, cells))]
        if len(matches) > 1:
            raise LineError(
                line, "the header has both x, y and lat, lon; remove one pair, or set coordinates"
            )
        if matches:
            return matches[0]
    layout = layouts[0]
    expected = f"expected the columns {' or '.join(map(str, layouts))}"
    for line, cells in sample:
        if holds_data(cells) and len(cells) <= len(layout.synonyms):
            positions = {role: position for position, role in enumerate(layout.synonyms)}
            return Header(layout, len(positions), positions, line - 1)
        if len(cells) > 1 and not cells[0].startswith(("#", "sep=")):
            raise LineError(line, f"found {quote(', '.join(cells))}; {expected}")
    line, cells = sample[0]
    raise LineError(line, f"found {quote(', '.join(cells))}; {expected}")


def _match(layout: Layout, line: int, cells: list[str]) -> Header | None:
    if holds_data(cells):
        return None
    titles, units = zip(*map(_title, cells), strict=True)
    found: dict[str | None, list[int]] = {}
    for position, title in enumerate(titles):
        found.setdefault(layout.role(title), []).append(position)
    unknown = found.pop(None, [])
    roles = list(layout.synonyms)
    # Columns of ids go by many names, so they may be the ones that are left over.
    id_roles = [role for role in roles if role in ("id", "from", "to")]
    missing = [role for role in roles[:3] if role not in found]
    if not set(missing) <= set(id_roles) or (missing and len(missing) != len(unknown)):
        return None
    positions = dict(zip(missing, unknown, strict=False))
    for role in filter(found.__contains__, roles):
        exact = [p for p in found[role] if _title(cells[p], ())[0] == role] or found[role]
        if len(exact) > 1:
            named = " and ".join(quote(cells[position]) for position in exact[:2])
            raise LineError(line, f"both {named} could be the column {role}; rename one")
        positions[role] = exact[0]
    declared = {role: units[position] for role, position in positions.items() if units[position]}
    return Header(layout, len(cells), positions, line, cells, declared)


def _title(cell: str, filler: tuple[str, ...] = _FILLER) -> tuple[str, str]:
    """A column's name, bare of case, punctuation and filler, and its unit of length if any."""
    text = unicodedata.normalize("NFKC", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell)).lower()
    words = [_SPELLED.get(word, word) for word in re.findall(r"[^\W_]+", text)]
    unit = words.pop() if len(words) > 1 and words[-1] in METRES else ""
    if unit and words[-1] == "in":
        words.pop()
    bare = "".join(word for word in words if word not in filler)
    return bare if len(bare) > 0 and not bare.isdigit() else "".join(words), unit
