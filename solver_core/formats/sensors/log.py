"""The measurements of one table, however it was laid out, and the rows that are left out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solver_core.arrays import Indices, Mask, Vector, first
from solver_core.errors import ProblemError
from solver_core.formats.sensors.anchors import Anchors
from solver_core.formats.sensors.naming import ENDS, MEASURED, how_to_name
from solver_core.formats.sensors.sheet import Column, Ids, Sheet
from solver_core.formats.text import LineError, listed, quote

UNNAMED_TAG = "tag"
_NOUNS = {"ranges": "range", "differences": "difference", "signals": "RSSI"}
_ERROR_CODES = (9999, 65535, 99999, 100000, 999999, 2**31 - 1, 2**32 - 1)
_WEAKEST_SIGNAL = -150  # dBm; far below any receiver's noise, so it stands for no signal
_STRONGEST_SIGNAL = -20  # a median below it is no range with an offset, but typical of RSSI


@dataclass(eq=False)
class Log:
    sheet: Sheet
    ends: list[Ids | None]
    """The ids for each of the kind's `ENDS`. None stands for one unnamed tag."""
    values: Vector
    """NaN for a gap."""
    columns: list[Column]
    """Those that hold the values, which are in the unit of the first."""
    lines: Indices
    numbers: Indices
    """The index that the solution knows each measurement by: its place among the table's own."""
    sigma: Vector | None = None
    time: Vector | None = None

    @property
    def kind(self) -> str:
        return self.sheet.header.kind

    @property
    def ids(self) -> list[Ids]:
        return [ids for ids in self.ends if ids is not None]

    def keep(self, chosen: Mask) -> None:
        self.ends = [None if ids is None else ids[chosen] for ids in self.ends]
        self.values, self.lines = self.values[chosen], self.lines[chosen]
        self.numbers = self.numbers[chosen]
        self.sigma = None if self.sigma is None else self.sigma[chosen]
        self.time = None if self.time is None else self.time[chosen]

    def leave_out(self, faulty: Mask, cause: str) -> None:
        if faulty.any():
            self.warn(faulty, f"{cause} and is left out")
            self.keep(~faulty)

    def warn(self, rows: Mask, text: str) -> None:
        """Say something of these rows, naming the first with its ids, and the next few lines."""
        indices = np.flatnonzero(rows)
        names = [UNNAMED_TAG if ids is None else ids[indices[0]] for ids in self.ends[:2]]
        link = " to ".join(n if n.isprintable() and 0 < len(n) < 40 else quote(n) for n in names)
        warning = f"In {self.sheet.file}, line {self.lines[indices[0]]} ({link}) {text}."
        if len(indices) > 1:
            lines = np.unique(self.lines[indices[1:]])
            shown = ", ".join(map(str, lines[:10])) + " and others" * (len(lines) > 10)
            noun = "lines" if len(lines) > 1 else "line"
            warning += f" The same holds for {len(indices) - 1} more, on {noun} {shown}."
        self.sheet.warnings.append(warning)

    def as_columns(self) -> dict[str, Any]:
        """In the form of a request."""
        columns: dict[str, Any] = dict(zip(ENDS[self.kind], self.ends, strict=True))
        columns[MEASURED[self.kind]] = self.values
        if self.sigma is not None:
            absent = np.isnan(self.sigma)
            columns["sigma"] = (
                np.where(absent, np.array(None), self.sigma) if absent.any() else self.sigma
            )
        if self.time is not None:
            columns["time"] = self.time
        return columns


def clean(log: Log, anchors: Anchors) -> None:
    """Leave out the gaps, refuse what cannot be meant, and give an unnamed tag its name."""
    noun = _NOUNS[log.kind]
    if np.isnan(log.values).all():
        raise ProblemError(f"no row has a {noun}")
    log.leave_out(np.isnan(log.values), f"has no {noun}")
    if log.time is not None:
        log.leave_out(np.isnan(log.time), "has no time")
    if not len(log.values):
        raise ProblemError(f"no row has both a {noun} and a time")
    _spell_ids(log, anchors)
    if log.kind == "signals":
        _check_signals(log)
    elif log.kind == "ranges":
        _check_ranges(log)
    if log.sigma is not None:
        _check_sigma(log, log.sigma)
    if log.kind == "differences":
        _check_references(log, anchors)
    if any(ids is None for ids in log.ends):
        _name_the_tag(log, anchors)


def _spell_ids(log: Log, anchors: Anchors) -> None:
    for role, ids in zip(ENDS[log.kind], log.ends, strict=True):
        if ids is None:
            continue
        spellings = {name: anchors.spelled(name) for name in set(ids)}
        if "" in spellings:
            line = int(log.lines[ids == ""][0])
            raise LineError(line, f"{role} is empty; expected an id in every row")
        if any(name != spelled for name, spelled in spellings.items()):
            ids[:] = [spellings[name] for name in ids]


def _check_signals(log: Log) -> None:
    impossible = (log.values >= 0) | (log.values < _WEAKEST_SIGNAL)
    if "rssi" in log.sheet.naming.units("signals"):
        impossible = log.values < _WEAKEST_SIGNAL
    if impossible.all():
        raise ProblemError(
            f"{log.columns[0]} holds values such as {log.values[0]:g}; expected RSSI in dBm, which "
            f"is negative. If that is what they are, {how_to_name('units', rssi='dBm')}"
        )
    log.leave_out(impossible, "has an RSSI that stands for no signal, such as 0, 127 or -200,")


def _check_ranges(log: Log) -> None:
    if log.values.max() <= 0 and np.median(log.values) < _STRONGEST_SIGNAL:
        cause = f"{log.columns[0]} is negative, so it looks like RSSI and cannot be a distance"
        if not any(log.sheet.header.cells):
            raise log.sheet.needs_header(cause)
        raise ProblemError(f"{cause}; send signal strengths as signals")
    if (longest := log.values.max()) in _ERROR_CODES:
        others = log.values[log.values < longest]
        if len(others) and longest > 3 * others.max():
            log.leave_out(log.values == longest, f"has the error code {longest:.0f} as its range")
    if (zero := log.values == 0).any():
        log.warn(zero, "has the range 0. If that stands for no range, leave the cell empty")


def _check_sigma(log: Log, sigma: Vector) -> None:
    given = sigma[~np.isnan(sigma)]
    by_position = not any(log.sheet.header.cells) and "sigma" not in log.sheet.naming.columns(
        log.kind
    )
    if len(given) and by_position:
        column, steps = log.sheet.column("sigma"), np.diff(given)
        if np.median(given) < 0:
            cause = f"{column} is negative, so it looks like RSSI and cannot be a sigma"
            raise log.sheet.needs_header(cause)
        ascends = (steps >= 0).all() and (steps > 0).sum() >= (2 if given[0] == 0 else 8)
        if ascends or (steps.any() and given.min() > np.abs(log.values).max()) or given.min() > 1e8:
            raise log.sheet.needs_header(f"{column} looks like a time or a quality, not a sigma")
    if (index := first(sigma < 0)) is not None:
        raise LineError(
            int(log.lines[index]), f"sigma is {sigma[index]:g}; expected a positive number"
        )
    if (zero := sigma == 0).any():
        instead = "takes the median of the others" if given.any() else "is not used"
        log.warn(zero, f"has sigma 0, which is read as unknown and {instead}")
        sigma[zero] = np.nan
    if np.isnan(sigma).all():
        log.sigma = None


def _check_references(log: Log, anchors: Anchors) -> None:
    for role, ids in zip(("anchor", "reference"), log.ids[-2:], strict=True):
        if (index := first(~_are_anchors(ids, anchors))) is not None:
            raise LineError(
                int(log.lines[index]), f"{role} is {quote(ids[index])}; expected one of the anchors"
            )


def _name_the_tag(log: Log, anchors: Anchors) -> None:
    """One tag can only be placed by anchors, so what else it has heard is left out."""
    heard = log.ids[0]
    if not (known := _are_anchors(heard, anchors)).any():
        others = f"the anchors are {listed(list(anchors))}" if anchors else "there are no anchors"
        raise log.sheet.refusal(
            f"only one column holds ids, such as {quote(heard[0])}, and {others}. Send the "
            "positions of the ids in that column. If another column names the tag,",
            **{ENDS[log.kind][0]: 1},
        )
    log.leave_out(~known, "names no anchor")
    name = UNNAMED_TAG
    while name in anchors:
        name += "_"
    tag = np.full(len(log.values), name, dtype=object)
    log.ends = [tag if ids is None else ids for ids in log.ends]


def _are_anchors(ids: Ids, anchors: Anchors) -> Mask:
    return np.fromiter(map(anchors.positions.__contains__, ids), bool, len(ids))
