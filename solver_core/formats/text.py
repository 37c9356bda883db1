"""Bytes to text, and what the line-oriented readers share."""

import codecs
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from solver_core.errors import ProblemError

_PIECE = 1 << 18  # characters split into lines at once: few calls, and few line objects in memory
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
# Windows-1252 as Windows reads it: the five unassigned bytes keep their own code points.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


class LineError(ProblemError):
    """A fault at a line of a file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause

    def __str__(self) -> str:
        return f"line {self.line}: {self.cause}"


def decode(data: bytes) -> str:
    """The text of a file, with no byte-order mark and with `\\n` ending its lines.

    Text that is neither UTF-8, UTF-16 nor UTF-32 is read as Windows-1252. That gives each byte its
    own character, so names in any other single-byte code page stay distinct.
    """
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ProblemError(
                f"the file looks like {encoding} text, but byte {error.start} is not valid in it"
            ) from None
        text = _from_windows(data.removeprefix(codecs.BOM_UTF8))
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (position := text.find("\0")) >= 0:
        raise LineError(text.count("\n", 0, position) + 1, "found a NUL byte; expected text")
    return text


def _from_windows(data: bytes) -> str:
    """All of the text as Windows-1252, or only the stray bytes if it is mostly UTF-8."""
    valid = data.decode("UTF-8", "ignore")
    if len(valid) - len(valid.encode("ascii", "ignore")) >= len(data) - len(valid.encode()):
        strays = {0xDC00 + byte: _WINDOWS[byte] for byte in range(128, 256)}
        return data.decode("UTF-8", "surrogateescape").translate(strays)
    return codecs.charmap_decode(data, "strict", _WINDOWS)[0]


def code_page_warnings(names: Iterable[str]) -> list[str]:
    """Cyrillic, Greek or East Asian text that was read as Windows-1252 shows as runs of accents."""
    if (garbled := re.search(f"[{_WINDOWS[128:]}]{{3,}}", " ".join(names))) is None:
        return []
    return [f"A name holds {quote(garbled[0])}. If that is garbled, save the file as UTF-8."]


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in its digits and separators: every other byte of them is zero.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "UTF-16BE" if even > odd else "UTF-16LE"
    return None


def pieces(text: str, start: int = 0) -> Iterator[str]:
    """Runs of whole lines, each without its last line end, so that no reader holds all lines."""
    while start < len(text):
        end = text.find("\n", min(start + _PIECE, len(text) - 1))
        if end < 0:
            end = len(text)
        yield text[start:end]
        start = end + 1


def lines(text: str, start: int = 0) -> Iterator[str]:
    return chain.from_iterable(piece.split("\n") for piece in pieces(text, start))


def to_number(word: str) -> float:
    """A number as C or Fortran writes it; NaN if the word is none."""
    if "_" in word:  # Python alone reads 1_000
        return math.nan
    try:
        return float(word.replace("D", "e").replace("d", "e"))
    except ValueError:
        return math.nan


def quote(word: str) -> str:
    """A user's text, made short and printable for a message."""
    return repr(word[:40]) + ("..." if len(word) > 40 else "")


def listed(names: Sequence[str]) -> str:
    """The first few of a user's names, for a message."""
    return ", ".join(map(quote, names[:5])) + (f" and {len(names) - 5} more" * (len(names) > 5))
