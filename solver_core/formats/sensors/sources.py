"""The tables in a request's files, and which of them hold the anchors and each kind of log."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from solver_core.errors import ProblemError, TooLargeError
from solver_core.formats import workbook
from solver_core.formats.sensors import decawave
from solver_core.formats.sensors.groups import ungrouped
from solver_core.formats.sensors.header import Header, find_header
from solver_core.formats.sensors.naming import ENDS, EXPECTED, MEASURED, ROLES, Naming, how_to_name
from solver_core.formats.sensors.sheet import Sheet, untitled
from solver_core.formats.table import Row, Table, holds_data, is_comment
from solver_core.formats.text import LineError, listed, quote


@dataclass(frozen=True, eq=False)
class Source:
    """A text file, or one sheet of a workbook."""

    part: str
    """What it was sent as: a kind of table, or `file`."""
    table: Table
    is_alone: bool = True
    """False for one of several sheets."""

    @property
    def name(self) -> str:
        return self.part if self.is_alone else f"{self.part}, sheet {quote(str(self.table.sheet))}"

    def is_titled(self, kind: str) -> bool:
        """Whether it is a sheet whose name says that it holds this kind."""
        stems = {"signals": ("signal", "rssi"), "differences": ("difference", "tdoa")}
        stems |= {"anchors": ("anchor", "beacon"), "ranges": ("range", "distance")}
        return (self.table.sheet or "").lower().startswith(stems[kind])

    def read(self, header: Header, naming: Naming, rows: Iterable[Row] | None = None) -> Sheet:
        rows = self.table if rows is None else rows
        return Sheet.read(self.name, header, rows, self.table.separator, naming)


@contextmanager
def faults_in(name: str) -> Iterator[None]:
    """Start the message of any error with the file that it is about."""
    try:
        yield
    except TooLargeError:
        raise
    except ProblemError as error:
        raise ProblemError(
            f"{name}{',' if isinstance(error, LineError) else ':'} {error}"
        ) from None


def sources(part: str, content: str | bytes, limit: float) -> list[Source]:
    """The tables that are not empty in a text, or in the bytes of a workbook."""
    with faults_in(part):
        if isinstance(content, bytes):
            tables = workbook.read_sheets(content, limit)
        else:
            tables = [decawave.as_table(content) or Table.from_text(content)]
        tables = [table if part == "anchors" else ungrouped(table) for table in tables]
    return [Source(part, table, len(tables) == 1) for table in tables if table.sample]


def holds_network(text: str) -> bool:
    """Whether a text has the header of a log or of anchors."""
    with suppress(ProblemError):
        for source in sources("file", text, 0):
            return bool(log_header(source, (), Naming()) or _header(source, "anchors", Naming()))
    return False


def anchors_sheet(found: Sequence[Source], naming: Naming) -> tuple[Source, Sheet] | None:
    """The table of anchors: in the part `anchors`, or else in a workbook or above a log."""
    if sent := [source for source in found if source.part == "anchors"]:
        source = _choose(
            "anchors", [s for s in sent if _header(s, "anchors", naming)] or sent, sent, naming
        )
    elif sheets := [source for source in found if not source.is_alone]:
        likely = [
            s for s in sheets if _header(s, "anchors", naming) and not log_header(s, (), naming)
        ]
        likely = likely or [source for source in sheets if source.is_titled("anchors")]
        if not likely and "anchors" not in naming.sheets:
            return None
        source = _choose("anchors", likely, sheets, naming)
    else:
        return next(filter(None, (_anchors_above(source, naming) for source in found)), None)
    with faults_in(source.name):
        header = _header(source, "anchors", naming) or _headerless(source, "anchors", naming)
        return source, source.read(header, naming)


def _anchors_above(source: Source, naming: Naming) -> tuple[Source, Sheet] | None:
    """A table of anchors that stands above the log in the same file."""
    if (header := _header(source, "anchors", naming)) is None:
        return None
    rows = [row for row in source.table.sample if row[0] > header.line and len(row[1]) > 1]
    end = next((line for line, cells in rows if not (holds_data(cells) or is_comment(cells))), 0)
    rows = [row for row in rows if row[0] < end]
    log = log_header(source, {cells[0] for _, cells in rows}, naming)
    if not rows or log is None or log.line < end:
        return None
    with faults_in(source.name):
        return source, source.read(header, naming, rows)


def log_sheets(
    found: Sequence[Source], anchors: Collection[str], naming: Naming
) -> Iterator[tuple[Source, Sheet]]:
    """At most one table for each kind of log."""
    headers: dict[Source, Header] = {}
    for source in found:
        named = [kind for kind, name in naming.sheets.items() if name == source.table.sheet]
        with faults_in(source.name):
            if header := log_header(source, anchors, naming):
                headers[source] = header
            elif source.part == "file" and source.is_alone and _header(source, "anchors", naming):
                raise ProblemError("found only positions; send them as anchors, beside a log")
            elif source.is_alone or named or any(map(source.is_titled, MEASURED)):
                headers[source] = _headerless(source, _kinds(source, naming)[0], naming)
    for kind in MEASURED:
        likely = [source for source, header in headers.items() if header.kind == kind]
        if likely or kind in naming.sheets:
            source = _choose(kind, likely, list(headers), naming)
            with faults_in(source.name):
                yield source, source.read(headers[source], naming)


def log_header(source: Source, anchors: Collection[str], naming: Naming) -> Header | None:
    return find_header(source.table, _kinds(source, naming), anchors, naming)


def _header(source: Source, kind: str, naming: Naming) -> Header | None:
    return find_header(source.table, [kind], (), naming)


def _kinds(source: Source, naming: Naming) -> list[str]:
    """The kinds of log that a table may be, the likeliest first."""

    def evidence(kind: str) -> tuple[bool, ...]:
        is_chosen = kind in naming.sheets and naming.sheets[kind] == source.table.sheet
        is_named = naming.columns(kind).get(MEASURED[kind]) is not None
        return is_chosen, source.is_titled(kind), kind == source.part, is_named, kind == "ranges"

    return sorted(MEASURED, key=evidence, reverse=True)


def _choose(kind: str, likely: list[Source], others: list[Source], naming: Naming) -> Source:
    """The one table of a kind: the sheet that the user names, or that is named after the kind."""
    if kind in naming.sheets:
        likely = [source for source in others if source.table.sheet == naming.sheets[kind]]
        if not likely:
            names = listed([source.table.sheet for source in others if source.table.sheet])
            raise ProblemError(
                f"sheets.{kind} is {quote(naming.sheets[kind])}; expected a sheet of a workbook"
                + f", such as {names}" * bool(names)
            )
    if len({source.part for source in likely}) > 1:
        likely = [source for source in likely if source.part == kind] or likely
    likely = [source for source in likely if source.is_titled(kind)] or likely
    if len(likely) > 1:
        sheet = likely[0].table.sheet
        advice = how_to_name("sheets", **{kind: sheet}) if sheet else "join them in one file"
        raise ProblemError(
            f"both {likely[0].name} and {likely[1].name} could hold the {kind}; {advice}"
        )
    return likely[0]


def _headerless(source: Source, kind: str, naming: Naming) -> Header:
    """A table whose first row of several cells is data. Any other has titles that are not known."""
    rows = [row for row in source.table.sample if not is_comment(row[1])]
    long = (k for k, (_, cells) in enumerate(rows) if len(cells) > 1 and cells[0][:4] != "sep=")
    start = next(long, None)
    line, cells = source.table.sample[0] if start is None else rows[start]
    if start is not None and holds_data(cells) and (len(cells) > 2 or kind != "anchors"):
        return untitled(kind, rows[start:])
    named = [name for name in naming.columns(kind).values() if isinstance(name, str)]
    if absent := [name for name in named if name.strip() not in cells]:
        raise LineError(line, f"found {quote(', '.join(cells))}; columns names {listed(absent)}")
    roles = ROLES[kind][: len(ENDS.get(kind, "xy")) + 1]
    example = how_to_name("columns", **{role: number for number, role in enumerate(roles, 1)})
    wide = ", or a column for each anchor with its id as the title" * (
        kind in ("ranges", "signals")
    )
    raise LineError(
        line,
        f"found {quote(', '.join(cells))}; expected the columns {EXPECTED[kind]}{wide}. "
        f"Rename them, or {example}",
    )
