"""Delimited text as people and spreadsheets save it: its separator, its rows and its numbers."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from solver_core.arrays import Vector, first
from solver_core.formats.text import LineError, lines, quote, to_number

Row = tuple[int, list[str]]
"""A line number and the line's cells, trimmed, up to the last that is not empty."""

SAMPLE = 50
"""Rows in which the separator and the header are sought. It reaches past a title and comments,
and keeps it cheap to parse them once for each possible separator."""

_SEPARATORS = "\t;,| "  # a tie goes to the earlier, since decimal commas also split a line
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*\r?$', re.IGNORECASE | re.MULTILINE)
_LONGEST_LINE = 100_000  # far above a real row, and below the csv module's own limit on a cell
_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"} | dict.fromkeys("'’°\xa0\u2009\u202f")
)
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d., ]*([eE][+-]?\d+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}([, ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}([. ]\d{3})+(,\d*)?"),
}


def find_separator(text: str) -> str:
    """The one that a `sep=` line declares, or else the one that gives most rows of data."""
    if (declared := _DECLARED.match(text)) and declared[1] in _SEPARATORS:
        return declared[1]

    def score(separator: str) -> tuple[int, bool]:
        found, splits = 0, False
        with suppress(LineError):
            for _, cells in islice(rows(text, separator), SAMPLE):
                found += holds_data(cells)
                splits |= len(cells) >= 3
        return found, splits

    return max(_SEPARATORS, key=score)


def rows(text: str, separator: str) -> Iterator[Row]:
    """Every row that is not empty."""
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any("\n" in c and c.count(separator) > 1 for c in row):
                raise csv.Error("a cell runs on over other rows")
            cells = list(map(str.strip, row))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, f"{error}; is a quotation mark left open?") from None


def _lines(text: str, separator: str) -> Iterator[str]:
    for number, line in enumerate(lines(text), 1):
        if len(line) > _LONGEST_LINE:
            raise LineError(number, f"the line is longer than {_LONGEST_LINE} characters")
        yield (line.replace("\t", " ") if separator == " " else line) + "\n"


def is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell.translate(_PLAIN)) is not None


def holds_data(cells: list[str]) -> bool:
    return len(cells) >= 3 and any(map(is_number, cells[1:]))


def numbers(
    columns: dict[str, list[str]], line_numbers: Sequence[int], separator: str
) -> dict[str, Vector]:
    """The named columns as finite numbers, with NaN for an empty cell.

    `1,234` is read as the file's other numbers say. If they do not say, a point is a decimal mark,
    and so is a comma between semicolons; otherwise the number is refused.
    """
    commas = any("," in "".join(cells) for cells in columns.values())
    if not commas:
        with suppress(ValueError):
            plain = {
                name: np.fromiter(map(float, cells), np.float64, len(cells))
                for name, cells in columns.items()
            }
            if all(np.isfinite(values).all() for values in plain.values()):
                return plain
    marks = {_decimal_mark(cell.translate(_PLAIN)) for cells in columns.values() for cell in cells}
    marks.discard("")
    if not marks and not commas:
        marks = {"."}
    elif not marks and separator == ";":
        marks = {","}
    found = {}
    for name, cells in columns.items():
        values = np.array([_number(cell.translate(_PLAIN), marks) for cell in cells])
        if (index := first(~np.isfinite(values) & np.array(list(map(bool, cells))))) is not None:
            cause = "expected a finite number"
            if _AMBIGUOUS.fullmatch(cells[index].translate(_PLAIN)):
                cause = "it could hold decimals or thousands, so write 1.2340 or 1234 for 1,234"
            raise LineError(line_numbers[index], f"{name} is {quote(cells[index])}; {cause}")
        found[name] = values
    return found


def _decimal_mark(cell: str) -> str:
    """The decimal mark that a number proves its file to use, if it proves one."""
    position = max(cell.rfind("."), cell.rfind(","))
    if position < 0 or _AMBIGUOUS.fullmatch(cell):
        return ""
    mark = cell[position]
    if cell.count(mark) == 1:
        return mark
    other = ".,".replace(mark, "")
    return other if _GROUPED[other].fullmatch(cell) else ""


def _number(cell: str, marks: set[str]) -> float:
    mark = _decimal_mark(cell)
    if _AMBIGUOUS.fullmatch(cell):
        if len(marks) != 1:
            return np.nan
        (mark,) = marks
    if (grouped := _GROUPED[mark or "."].fullmatch(cell)) is not None:
        cell = cell.replace(grouped[1][0], "")
    return to_number(cell.replace(mark or ".", ".")) if _NUMERIC.fullmatch(cell) else np.nan
