"""A table as columns, each with the role and the unit that it is read in."""

import re
import unicodedata
from array import array
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, filterfalse, islice, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Indices, Vector
from solver_core.errors import ProblemError
from solver_core.formats import table
from solver_core.formats.sensors.header import Header, is_titled
from solver_core.formats.sensors.naming import ENDS, MEASURED, ROLES, Naming, how_to_name
from solver_core.formats.sensors.titles import Title, parse_title
from solver_core.formats.sensors.units import unit_named
from solver_core.formats.table import GAPS, Row
from solver_core.formats.text import LineError, listed, quote

Ids = NDArray[np.object_]

_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d_]+)")
_TOTAL = re.compile(r"(grand )?total:?|sum|mean|average", re.IGNORECASE)
_FREE_CELLS = 10_000_000  # empty cells that short rows may always be filled up with: 80 MB


@dataclass(eq=False)
class Column:
    number: int
    """Counted from 1. It is 0 for a column that the reader has made."""
    title: Title
    cells: list[str]
    role: str | None = None
    unit: str | None = None

    def __str__(self) -> str:
        return quote(self.title.text) if self.title.text else f"column {self.number}"

    @cached_property
    def distinct(self) -> dict[str, None]:
        """Its values, in order of first mention."""
        return dict.fromkeys(self.cells)

    @cached_property
    def examples(self) -> list[str]:
        """The first few cells that are not gaps."""
        return list(islice(filterfalse(GAPS.__contains__, self.cells), table.SAMPLE))


@dataclass(eq=False)
class Sheet:
    """The data below a header."""

    file: str
    """The part of the request that it came in, with the sheet's name if that is a workbook."""
    header: Header
    columns: list[Column]
    lines: Indices
    separator: str
    naming: Naming
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(
        cls, file: str, header: Header, rows: Iterable[Row], separator: str, naming: Naming
    ) -> "Sheet":
        width, lines = len(header.cells), array("q")
        flat: list[str] = []
        padding = 0
        for line, cells in rows:
            if line <= header.line or cells == header.cells:
                continue
            if cells[0][:1] in "#`" and table.is_comment(cells):
                continue
            flat += cells
            if missing := width - len(cells):
                padding += missing
                _check_width(line, header, len(cells), separator)
                if padding > _FREE_CELLS + 4 * (len(flat) - padding):
                    raise LineError(line, "most rows are far shorter than the header")
                flat += [""] * missing
            lines.append(line)
        warnings = []
        if len(lines) > 1 and header.kind != "anchors" and _TOTAL.fullmatch(flat[-width]):
            warnings.append(f"In {file}, line {lines.pop()} sums up the others and is left out.")
            del flat[-width:]
        units = chain(header.units, repeat(None))
        columns = [
            Column(place + 1, title, flat[place::width], unit=unit)
            for (place, title), unit in zip(enumerate(header.titles), units, strict=False)
        ]
        return cls(file, header, columns, np.array(lines, np.intp), separator, naming, warnings)

    @property
    def free(self) -> list[Column]:
        """The columns that have no role yet, and are not empty."""
        return [column for column in self.columns if column.role is None and column.examples]

    def column(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)

    def is_open(self, role: str, kind: str | None = None) -> bool:
        """Whether the role is still to be found: no column has it, nor has the user named it."""
        return not self.column(role) and role not in self.naming.columns(kind or self.header.kind)

    def assign_named(self, kind: str) -> None:
        """Give their roles to the columns that the user names."""
        for role, name in self.naming.columns(kind).items():
            if name is None:
                continue
            found = [c for c in self.columns if c.number == name or is_titled(c.title, name)]
            said = f"columns.{role} is {name if isinstance(name, int) else quote(name)}"
            if len(found) != 1:
                titles = [column.title.text for column in self.columns]
                present = f"the titles {listed(titles)}" if any(titles) else "no header"
                raise ProblemError(
                    f"{said}, which names {len(found) or 'no'} columns; the table has "
                    f"{len(titles)} columns and {present}. The key {kind}.{role} would hold for "
                    f"{kind} alone"
                )
            if found[0].role is not None:
                raise ProblemError(f"{said}, but that column is already {found[0].role}")
            found[0].role = role

    def best_matches(self, role: str) -> list[Column]:
        """The columns without a role whose titles name this one best."""
        ranks = {c: c.title.match(role) for c in self.columns if c.role is None}
        best = min((rank for rank in ranks.values() if rank is not None), default=None)
        return [column for column, rank in ranks.items() if rank == best and best is not None]

    def assign(self, role: str, kind: str | None = None) -> Column | None:
        """The column of a role, found by its title if need be."""
        if self.is_open(role, kind) and (found := self.best_matches(role)):
            if len(found) > 1:
                raise self.both(found, role)
            found[0].role = role
        return self.column(role)

    def both(self, columns: Sequence[Column], role: str) -> LineError:
        return self.refusal(
            f"both {columns[0]} and {columns[1]} could be the column {role}; rename one, or",
            **{role: columns[0].number},
        )

    def refusal(self, cause: str, **example: object) -> LineError:
        """An error at the header, which ends by showing how to name the columns."""
        line = self.header.line + (not any(self.header.cells))
        return LineError(line, f"{cause} {how_to_name('columns', **example)}")

    def needs_header(self, cause: str) -> LineError:
        kind = self.header.kind
        roles = (*ENDS[kind], MEASURED[kind]) if kind in ENDS else ROLES[kind][:3]
        if kind in ENDS and sum(bool(column.examples) for column in self.columns) <= len(roles):
            roles = roles[1:]  # the usual order has failed, so the tag is probably not named
        example = {role: number for number, role in enumerate(roles, 1)}
        return self.refusal(f"there is no header, and {cause}. Add a header, or", **example)

    def settle_unit(self, column: Column, known: Collection[str], kind: str | None = None) -> None:
        """Set a column's unit: the user's, or else that of its cells or its title, if any."""
        role, title = str(column.role), column.title
        in_cells = self._strip_unit(column)
        named = self.naming.units(kind or self.header.kind).get(role)
        unit = named or in_cells or column.unit or title.unit or title.remark
        if unit is not None and unit not in known:
            advice = how_to_name("units", **{role: next(iter(known))})
            raise ProblemError(
                f"the unit of {column} is {quote(unit)}; expected {', '.join(known)} for {role}. "
                f"Convert the column, or {advice}"
            )
        column.unit = unit

    def _strip_unit(self, column: Column) -> str | None:
        """Take off a unit that stands in every cell, as in `3.6 m`."""
        start = _WITH_UNIT.fullmatch(column.examples[0]) if column.examples else None
        if start is None or (unit := unit_named(start[2])) is None:
            return None
        bare = {cell: cell.removesuffix(start[2]).rstrip() for cell in column.distinct}
        for cell, number in bare.items():
            if cell not in GAPS and (cell == number or not table.is_number(number)):
                line = int(self.lines[column.cells.index(cell)])
                cause = f"expected a number in {start[2]}, like the first"
                raise LineError(line, f"{column.role} is {quote(cell)}; {cause}")
        column.cells = [cell if cell in GAPS else bare[cell] for cell in column.cells]
        return unit

    def ids(self, column: Column) -> Ids:
        """A column's cells, with one string for each id however many rows name it."""
        names = {cell: canonical(cell) for cell in column.distinct}
        return np.array([names[cell] for cell in column.cells], dtype=object)

    def numbers(self, columns: Sequence[Column]) -> list[Vector]:
        """These columns as numbers, with NaN for a gap."""
        for column in columns:
            in_mm = column.unit == "mm" and column.role != "sigma" and self.separator in (";", "\t")
            if in_mm and table.could_be_thousands(column.examples):
                raise ProblemError(
                    f"{column} holds millimetres such as {quote(max(column.examples, key=len))}, "
                    "which could have decimals or thousands; write 1.2340 or 1234 for 1.234"
                )
        named = [(column.role or str(column), column.cells) for column in columns]
        return table.numbers(named, self.lines, self.separator)

    def report(self) -> list[dict[str, Any]]:
        """How each column was read, for the solution."""
        return [
            {"file": self.file, "column": c.title.text or c.number, "role": c.role, "unit": c.unit}
            for c in self.columns
            if c.number and (c.role or c.title.text or c.examples)
        ]

    def about_unused(self) -> list[str]:
        unused = [c.title.text for c in self.free if c.title.text]
        return [f"Columns of {self.file} that were not used: {listed(unused)}."] * bool(unused)


def untitled(kind: str, rows: list[Row]) -> Header:
    """The stand-in for a header, where these rows of data have none."""
    usual = len(ENDS.get(kind, ("x", "y"))) + 2  # a sigma may first come far down
    width = max(usual, *(len(cells) for _, cells in rows))
    return Header(kind, rows[0][0] - 1, [""] * width, [parse_title("")] * width)


def canonical(cell: str) -> str:
    """An id as a plain string, however its accents are composed."""
    return unicodedata.normalize("NFC", str(cell))


def _check_width(line: int, header: Header, count: int, separator: str) -> None:
    width = len(header.cells)
    if count > width:
        hint = ". Quote numbers that have a decimal comma" if separator == "," else ""
        raise LineError(line, f"found {count} cells; expected {width}{hint}")
    if separator == " " and header.layout == "wide":
        raise LineError(line, f"found {count} cells; expected {width}, with N/A for a gap")
