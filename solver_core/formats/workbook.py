"""The sheets of an .xlsx workbook as tables, read within a limit on their size."""

import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from solver_core.errors import ProblemError, TooLargeError
from solver_core.formats.compression import ZIP
from solver_core.formats.table import Exact, Row, Table
from solver_core.formats.text import quote

_LARGEST_RATIO = 100  # real sheets inflate 5 to 20 times, and Apache POI draws the same line
_FREE_BYTES = 1 << 20  # a workbook may always inflate to this, which covers styles and themes
_INDEX = "xl/workbook.xml"
_SHEET = re.compile(rb"[<:]sheet\s")
_MOST_SHEETS = 100
_CHARACTERS_A_CELL = 8  # that take the memory of one empty cell
_LAST_ROW = 1 << 20  # Excel's own limit


@dataclass
class _Room:
    """The cells that a workbook's sheets may still yield.

    A cell far down or to the right takes a few bytes, but brings all the empty ones before it.
    A long text is stored once, however many cells hold it.
    """

    cells: int


def is_workbook(data: bytes) -> bool:
    return data.startswith(ZIP)


def inflated_size(data: bytes, limit: float) -> int:
    """The size that the archive declares, past which `zipfile` does not read. Refuses a bomb."""
    with _reading():
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    # zipfile inflates the other methods, which no workbook uses, with no bound on their output.
    bounded = all(m.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members)
    if not bounded or _INDEX not in (member.filename for member in members):
        raise ProblemError(
            "the file is a zip archive but no .xlsx workbook; expected .xlsx, or text that is "
            "plain or compressed as .gz or .bz2"
        )
    size = sum(member.file_size for member in members)
    if size > limit:
        raise TooLargeError(
            f"after decompression the workbook is above the size limit of {limit:.0f} bytes"
        )
    if size > _FREE_BYTES + _LARGEST_RATIO * len(data):
        raise ProblemError(
            f"the workbook inflates to more than {_LARGEST_RATIO} times its size; save it as CSV"
        )
    return size


def read_sheets(data: bytes, limit: float) -> list[Table]:
    """The visible sheets that are not empty. A formula gives the value that was saved with it."""
    import openpyxl  # takes a tenth of a second, which most servers never need to spend

    room = _Room(_FREE_BYTES + inflated_size(data, limit))
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
    with _reading():
        with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(_INDEX) as index:
            # Every sheet may name the same large member, which the archive's size does not show.
            if len(_SHEET.findall(index.read().replace(b"\0", b""))) > _MOST_SHEETS:
                raise ProblemError(f"the workbook has more than {_MOST_SHEETS} sheets")
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    tables = (Table.of(_rows(sheet, room), sheet=sheet.title) for sheet in visible)
    return [table for table in tables if table.sample]


def _rows(sheet: Any, room: _Room) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare them wrongly
    with _reading():
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = list(map(_text, values))
            room.cells -= len(cells) + sum(map(len, cells)) // _CHARACTERS_A_CELL
            if room.cells < 0 or line > _LAST_ROW:
                raise ProblemError(
                    f"the sheet {quote(sheet.title)} is nearly all empty cells or repeated text; "
                    "save it as CSV"
                )
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if type(value) is float and math.isfinite(value):
        return Exact(int(value) if value.is_integer() else value)
    return str(value).strip()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (ProblemError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise ProblemError(f"the workbook is damaged or cut short: {quote(str(error))}") from None
