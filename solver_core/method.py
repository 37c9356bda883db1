"""The contract between a method and the driver.

A method advances its state by a block of steps and offers a point. The driver owns the loop, the
limits and the trace, and the problem's checker gives the status.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from solver_core.backends import Backend
from solver_core.options import Device, Params


@dataclass(frozen=True)
class Context:
    """What a method may know of the solve it serves."""

    backend: Backend
    tolerance: float
    seed: int = 0
    warm_start: Mapping[str, Any] | None = None
    memory_limit: float = float("inf")
    """Bytes that `auto` may plan with."""
    checkpoint: Callable[[], None] = lambda: None
    """Raises when the solve is cancelled or out of time. Call it between pieces of long work."""
    seconds_left: Callable[[], float] = lambda: float("inf")
    warn: Callable[[str], None] = lambda message: None


@dataclass(frozen=True)
class Progress:
    """A method's own cheap estimate of where a block of steps has brought it."""

    steps: int
    objective: float | None
    residuals: dict[str, float]
    potential: float | None = None
    promising: bool = False
    """The point or a ray may pass, so the driver should have it checked."""
    stalled: bool = False
    """More steps will not help."""
    least_block: int = 1
    """Fewer steps than this are not worth an estimate. The run calls `checkpoint` among them."""


class Run(Protocol):
    """A method at work on one problem."""

    def advance(self, steps: int) -> Progress:
        """Take at most `steps` steps, and at least one unless stalled."""

    def point(self) -> Any:
        """The current point on the host, in the user's units, with any rays worth checking."""

    def best(self) -> Any:
        """The best point so far, in the same form. Must work after an interrupted `advance`."""


@dataclass(frozen=True)
class Variant:
    """A method's form for one problem type."""

    start: Callable[[Any, Any, Context], Run]
    """Sets up a run from the problem, the validated parameters and the context."""
    memory: Callable[[Any], float]
    """Estimates the peak bytes from the problem's dimensions, without allocating."""
    examples: Callable[[], Iterator[tuple[Any, dict[str, Any]]]]
    """Tiny problems, each with `params`, that between them reach every compiled function."""
    objection: Callable[[Any, Any], str | None] = lambda problem, params: None
    """Why the method does not apply to this problem with these parameters, if it does not."""


@dataclass(frozen=True)
class Method:
    """A catalogue entry. A method's module exports one as `METHOD`."""

    summary: str
    variants: Mapping[str, Variant]
    """By problem type."""
    params: type[Params] = Params
    devices: tuple[Device, ...] = ("cpu", "cuda")


@dataclass(frozen=True)
class Stage:
    """One leg of a solve. A plan yields the next when this one stalls or spends its budget."""

    method: str
    start: Callable[[Context], Run]
    seconds: float = float("inf")
    steps: float = field(default=float("inf"), kw_only=True)
    warm: bool = field(default=False, kw_only=True)
    """Start from the best point of the stages before, not from the user's warm start."""


Plan = Callable[[Any, Context], Iterator[Stage]]
"""What `auto` does for a problem type: `plan` in `solver_core/auto/<type>.py`."""
