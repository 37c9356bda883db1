"""A one-line progress bar on standard error."""

import math
import shutil
import sys
import time
from collections.abc import Mapping
from typing import Any

_BAR_WIDTH = 16  # characters; most of the line is left for the method, residual and objective
_LOG_SECONDS = 5.0  # a log cannot be redrawn, so a line for every poll would flood it


class Bar:
    """Redrawn in place in a terminal or a notebook. A log gets a line every few seconds."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._shown, self._due = "", time.monotonic() + _LOG_SECONDS
        self._latest = ""

    def show(self, fraction: float, text: str) -> None:
        filled = round(_BAR_WIDTH * min(max(fraction, 0), 1))
        self._latest = f"[{'#' * filled:-<{_BAR_WIDTH}}] {text}"
        if self._live or time.monotonic() >= self._due:
            self._draw()

    def close(self) -> None:
        if self._latest != self._shown:
            self._draw()
        if self._live and self._shown:
            print(file=sys.stderr, flush=True)

    def _draw(self) -> None:
        line = self._latest + "\n"
        if self._live:
            width = shutil.get_terminal_size((100, 24)).columns - 1
            line = "\r" + self._latest.ljust(len(self._shown))[:width]
        print(line, end="", file=sys.stderr, flush=True)
        self._shown, self._due = self._latest, time.monotonic() + _LOG_SECONDS


def describe(job: Mapping[str, Any], tolerance: float, waited: float) -> tuple[float, str]:
    """The fraction of the job that is done, and a line of text about it.

    The fraction is log(worst residual) / log(tolerance): the share of the digits reached so far.
    """
    point = job["progress"]
    if point is None or job["state"] == "queued":  # a job that is queued again starts over
        return 0.0, f"{_stage(job)}  {waited:.0f} s"
    parts = [point["method"], f"step {point['iteration']:,}", f"{point['seconds']:.1f} s"]
    if job.get("compiling"):
        parts.insert(1, _stage(job))
    fraction = 0.0
    residuals = point["residuals"].values()
    if residuals and None not in residuals:
        worst = max(residuals)
        fraction = math.log(max(worst, tolerance)) / math.log(tolerance)
        parts.append(f"residual {worst:.1e}")
    if point["objective"] is not None:
        parts.append(f"objective {point['objective']:.7g}")
    return fraction, "  ".join(parts)


def _stage(job: Mapping[str, Any]) -> str:
    """What a job is waiting for. An older server gives neither `compiling` nor `ahead`."""
    if job["state"] == "running":
        return "waiting for the compiler" if job.get("compiling") else "setting up"
    if (ahead := job.get("ahead")) is None:
        return str(job["state"])
    return "queued, " + {0: "next in line", 1: "1 job ahead"}.get(ahead, f"{ahead:,} jobs ahead")
