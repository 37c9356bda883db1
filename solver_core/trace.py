"""Which steps of a solve are recorded, and within what budget."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver_core.method import Progress
from solver_core.options import Options

TracePoint = dict[str, Any]
"""`iteration`, `seconds`, `method`, `objective`, `residuals` and each residual by its own name;
`potential` where the method has one; and `x`, `y` or `blocks` under `trace_iterates`."""

_ITERATE_FIELDS = ("x", "y", "blocks")


@dataclass(frozen=True)
class TraceBudget:
    points: int = 10_000
    iterate_numbers: int = 1_000_000


class Tracer:
    """Records at the user's interval, or whenever steps grew by 5% or half a second has passed.

    The spacing doubles each time half of the remaining points are spent, so a solve of any length
    is covered to its end.
    """

    def __init__(
        self,
        options: Options,
        budget: TraceBudget,
        record: Callable[[TracePoint], None],
        warn: Callable[[str], None],
    ) -> None:
        self._every = options.trace_every
        self._record, self._warn = record, warn
        self._points_left, self._thin_at = budget.points, budget.points // 2
        self._numbers_left = budget.iterate_numbers if options.trace_iterates else 0
        self._spacing = 1
        self._last_iteration, self._last_seconds = -1, 0.0

    def steps_allowed(self, iteration: int) -> int | None:
        """How far the next block may go without passing a point that the user asked for."""
        if self._every is None:
            return None
        interval = self._every * self._spacing
        return interval - iteration % interval

    def observe(
        self,
        iteration: int,
        seconds: float,
        method: str,
        progress: Progress,
        fields: Callable[[], dict[str, Any]],
        last: bool = False,
    ) -> None:
        if not (last or self._due(iteration, seconds)):
            return
        point: TracePoint = {"iteration": iteration, "seconds": seconds, "method": method}
        point |= {"objective": progress.objective, "residuals": progress.residuals}
        point |= progress.residuals
        if progress.potential is not None:
            point["potential"] = progress.potential
        if self._numbers_left > 0:
            point |= self._iterate(fields())
        self._record(point)
        self._last_iteration, self._last_seconds = iteration, seconds
        self._points_left -= 1
        if self._points_left == self._thin_at:
            self._spacing, self._thin_at = 2 * self._spacing, self._thin_at // 2
            if self._every is not None:
                self._warn("The trace was thinned to stay within its size limit.")

    def _due(self, iteration: int, seconds: float) -> bool:
        if self._points_left <= 1 or iteration == self._last_iteration:
            return False
        if self._every is not None:
            return iteration % (self._every * self._spacing) == 0
        return (
            iteration >= (1 + 0.05 * self._spacing) * self._last_iteration
            or seconds >= self._last_seconds + 0.5 * self._spacing
        )

    def _iterate(self, fields: dict[str, Any]) -> dict[str, Any]:
        iterate = {name: fields[name] for name in _ITERATE_FIELDS if name in fields}
        self._numbers_left -= _count(iterate)
        if self._numbers_left <= 0:
            self._warn("The budget of trace_iterates ran out; later points hold no iterates.")
        return iterate if self._numbers_left >= 0 else {}


def _count(value: Any) -> int:
    if isinstance(value, dict):
        return _count(list(value.values()))
    return sum(map(_count, value)) if isinstance(value, list | tuple) else int(np.size(value))
