"""The output of a Decawave (Qorvo) DWM1001's shell commands `les` and `lec`, as a long table."""

import re
from collections.abc import Iterator

from solver_core.formats.table import Row, Table
from solver_core.formats.text import lines

_ID, _NUMBER = r"([0-9A-Fa-f]{4})", r"(-?\d+\.\d+)"
_RANGES = (
    re.compile(rf"\b{_ID}\[{_NUMBER},{_NUMBER},{_NUMBER}\]={_NUMBER}"),
    re.compile(rf"\bAN\d+,{_ID},{_NUMBER},{_NUMBER},{_NUMBER},{_NUMBER}"),
)
_HEADER = ["anchor", "anchor x (m)", "anchor y (m)", "anchor z (m)", "range (m)"]
_HEAD = 4096  # characters; past the shell's greeting


def as_table(text: str) -> Table | None:
    """None for any other text. A line is a round, at the time that starts it or at its number."""
    pattern = next((pattern for pattern in _RANGES if pattern.search(text, 0, _HEAD)), None)
    if pattern is None or (pattern is _RANGES[1] and "DIST," not in text[:_HEAD]):
        return None
    return Table.of(_rows(text, pattern))


def _rows(text: str, pattern: re.Pattern[str]) -> Iterator[Row]:
    is_timed = None
    for number, line in enumerate(lines(text), 1):
        if not (found := list(pattern.finditer(line))):
            continue
        time = line[: found[0].start()].partition("DIST,")[0].replace("dwm>", "").strip("[] \t,;->")
        if is_timed is None:
            is_timed = bool(time)
            yield number - 1, ["time" if is_timed else "line number as time", *_HEADER]
        for one in found:
            yield number, [time if is_timed else str(number), *one.groups()]
