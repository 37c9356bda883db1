"""Delimited text as people and spreadsheets save it: its separator, its rows and its numbers."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from solver_core.arrays import Indices, Mask, Vector, first
from solver_core.formats.text import LineError, lines, pieces, quote, to_number

Row = tuple[int, list[str]]
"""A line number and the line's cells, trimmed, up to the last that is not empty."""

SAMPLE = 50
"""Rows in which the separator and the header are sought. It reaches past a title and comments,
and keeps it cheap to parse them once for each possible separator."""

_NO_VALUE = (
    "NA", "N/A", "n.a.", "#N/A", "<NA>", "NaN", "-NaN", "NaT", "Null", "None", "Nil", "Inf", "+Inf",
    "Infinity", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", "\\N", "#VALUE!", "#DIV/0!",
    "#NUM!", "#NV", "Missing", "Timeout", "Fail", "Failed", "Error", "Err",
)  # fmt: skip
GAPS = frozenset({"", *_NO_VALUE, *map(str.lower, _NO_VALUE), *map(str.upper, _NO_VALUE)})
"""What programs and people write where they have no number."""

_AS_NAN = dict.fromkeys(GAPS, "nan")
_SEPARATORS = "\t;,| "  # a tie goes to the earlier, since decimal commas also split a line
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*\r?$', re.IGNORECASE | re.MULTILINE)
_SIGN_OF_ANOTHER = {",": re.compile(r"[\t;|]"), " ": re.compile(r"[;|]|(?<!\d),|,(?!\d)")}
_LONGEST_LINE = 100_000  # far above a real row, and below the csv module's own limit on a cell
_TOO_LONG = f"the line is longer than {_LONGEST_LINE} characters"
_PLAIN = str.maketrans(
    dict(zip("−–０１２３４５６７８９．，－", "--0123456789.,-", strict=True))
    | dict.fromkeys("'’°\xa0\u2009\u202f")
)
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d., ]*([eE][+-]?\d+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}([, ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}([. ]\d{3})+(,\d*)?"),
}


class Exact(str):
    """A cell that a workbook holds as a number, so that its point is surely a decimal mark."""


@dataclass(frozen=True)
class Table:
    """The rows of a text file or of a workbook's sheet. They can be read through only once."""

    sample: list[Row]
    rest: Iterator[Row]
    separator: str = ""
    sheet: str | None = None

    @classmethod
    def of(cls, rows: Iterator[Row], separator: str = "", sheet: str | None = None) -> "Table":
        return cls(list(islice(rows, SAMPLE)), rows, separator, sheet)

    @classmethod
    def from_text(cls, text: str) -> "Table":
        separator = find_separator(text)
        return cls.of(rows(text, separator), separator)

    def __iter__(self) -> Iterator[Row]:
        return chain(self.sample, self.rest)


def find_separator(text: str) -> str:
    """The one that a `sep=` line declares, or else the one that gives most rows of data."""
    if (declared := _DECLARED.match(text)) and declared[1] in _SEPARATORS:
        return declared[1]

    def score(separator: str) -> tuple[int, int, int]:
        clean = long = split = 0
        other = _SIGN_OF_ANOTHER.get(separator)
        with suppress(LineError):
            for _, cells in islice(rows(text, separator), SAMPLE):
                numeric = len(cells) > 1 and any(map(is_number, cells))
                clean += numeric and not (other and any(map(other.search, cells[:3])))
                long += numeric and len(cells) > 2
                split += len(cells) > 1 and not (other and any(map(other.search, cells)))
        return clean + split, long, split

    return max([mark for mark in _SEPARATORS if mark in text] or ",", key=score)


def rows(text: str, separator: str) -> Iterator[Row]:
    """Every row that is not empty."""
    plain = separator != " " and '"' not in text
    return _split_rows(text, separator) if plain else _parsed_rows(text, separator)


def _split_rows(text: str, separator: str) -> Iterator[Row]:
    """With no quotation marks a split is enough, and takes half the time of the csv module."""
    number = 0
    blank = re.compile(rf"[^\S\n{separator}]")
    for piece in pieces(text):
        is_padded = blank.search(piece) is not None
        for line in piece.split("\n"):
            number += 1
            if len(line) > _LONGEST_LINE:
                raise LineError(number, _TOO_LONG)
            cells = line.split(separator)
            if is_padded:
                cells = list(map(str.strip, cells))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells


def _parsed_rows(text: str, separator: str) -> Iterator[Row]:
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
            raise LineError(number, _TOO_LONG)
        yield (line.replace("\t", " ") if separator == " " else line) + "\n"


def is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell.translate(_PLAIN)) is not None


def holds_data(cells: list[str]) -> bool:
    return any(map(is_number, cells[1:]))


def is_comment(cells: list[str]) -> bool:
    """`#7` may be an id, but `# 7` is not. A table copied from Markdown keeps its fences."""
    if not cells[0].startswith(("#", "```")):
        return False
    return not (cells[0][1:2].strip() and holds_data(cells))


def numbers(
    columns: Sequence[tuple[str, list[str]]], line_numbers: Indices, separator: str
) -> list[Vector]:
    """Columns, each with its name, as finite numbers, with NaN for a gap.

    `1,234` is read as the other numbers say. If they do not say, a point is a decimal mark, and so
    is a comma between semicolons; otherwise the number is refused.
    """
    texts = [cells for _, cells in columns]
    with suppress(ValueError):
        return _plain_numbers(texts)
    written = {cell for cells in texts for cell in cells if type(cell) is str} - GAPS
    marks = {_decimal_mark(cell.translate(_PLAIN)) for cell in written} - {""}
    if not marks and not any("," in cell for cell in written):
        marks = {"."}
    elif not marks and separator == ";":
        marks = {","}
    value = {cell: _number(cell.translate(_PLAIN), marks) for cell in written}
    found = []
    for name, cells in columns:
        values = np.array([float(c) if type(c) is Exact else value.get(c, np.nan) for c in cells])
        if (index := first(~np.isfinite(values) & ~is_gap(cells))) is not None:
            cause = "expected a finite number"
            if _AMBIGUOUS.fullmatch(cells[index].translate(_PLAIN)):
                cause = "it could hold decimals or thousands, so write 1.2340 or 1234 for 1,234"
            raise LineError(int(line_numbers[index]), f"{name} is {quote(cells[index])}; {cause}")
        found.append(values)
    return found


def could_be_thousands(cells: list[str]) -> bool:
    """Whether these could as well be whole numbers, written like `3.606` or `3,606`."""
    marked = [cell for cell in cells if not cell.isdecimal()]
    return bool(marked) and all(type(c) is str and _AMBIGUOUS.fullmatch(c) for c in marked)


def is_gap(cells: list[str]) -> Mask:
    return np.fromiter(map(GAPS.__contains__, cells), bool, len(cells))


def _plain_numbers(columns: list[list[str]]) -> list[Vector]:
    """The quick way, for one kind of decimal mark and no thousands. Raises ValueError otherwise."""
    joined = "".join(map("".join, columns))
    commas = "," in joined
    proofs = (_decimal_mark(cell) == "," for cell in chain.from_iterable(columns))
    if "_" in joined or (commas and ("." in joined or not any(proofs))):
        raise ValueError
    found = []
    for cells in columns:
        words: Iterable[str] = map(_AS_NAN.get, cells, cells)
        if commas:
            words = (word.replace(",", ".") for word in words)
        found.append(np.fromiter(map(float, words), np.float64, len(cells)))
        if not all(cells[index] in GAPS for index in np.flatnonzero(~np.isfinite(found[-1]))):
            raise ValueError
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
