"""The contract between a method and the driver.

A method is a generator. It yields its starting point, and then a `Progress` after each block of
steps, and it returns when more steps would not help. The driver owns the limits and the trace, and
the problem's checker gives the status, so no method can declare itself optimal.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

from solver_core.backends import Backend
from solver_core.options import Device, Params
from solver_core.solution import worst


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
    block_length: Callable[[], int] = lambda: 1
    """The most steps that the method may take before it next yields."""
    max_iterations: float = float("inf")
    """The user's limit, for a plan that chooses between many cheap steps and a few dear ones."""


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
    """More steps will not help. `Run` sets this when the method has returned."""
    least_block: int = 1
    """Fewer steps than this are not worth an estimate. The method calls `checkpoint` among them."""
    point: Callable[[], Any] = field(default=lambda: None, kw_only=True)
    """Builds the point on the host, with any rays worth checking. It may be called much later."""
    rank: tuple[float, ...] = field(default=(), kw_only=True)
    """The point of lowest rank is kept as the best. Left empty, the largest residual decides."""


Blocks: TypeAlias = Iterator[Progress]
"""What a method yields."""

Iterate: TypeAlias = Callable[[Any, Any, Context], Blocks]
"""A method on one problem type: it takes the problem, the validated parameters and the context."""


def starting_at(point: Callable[[], Any]) -> Progress:
    """What a method yields first, so that a solve that is stopped at once has a point to report."""
    return Progress(0, None, {}, point=point)


def restored(blocks: Blocks, restore: Callable[[Any], Any]) -> Blocks:
    """The same blocks, with each point carried back from a form to its own problem."""

    def carried_back(progress: Progress) -> Progress:
        return replace(progress, point=lambda: restore(progress.point()))

    return map(carried_back, blocks)


class Run:
    """A method at work on one problem. It remembers the latest point and the best."""

    def __init__(self, iterate: Callable[[Context], Blocks], context: Context) -> None:
        self._allowed = allowed = [1]  # not read through self, which would make a reference cycle
        self._blocks = iterate(replace(context, block_length=lambda: allowed[0]))
        self._latest = self._best = next(self._blocks)

    def advance(self, steps: int) -> Progress:
        """Take at most `steps` steps."""
        self._allowed[0] = steps
        if (progress := next(self._blocks, None)) is None:
            return replace(self._latest, steps=0, stalled=True)
        self._latest, self._best = progress, better(self._best, progress)
        return progress

    def point(self) -> Any:
        return self._latest.point()

    def best(self) -> Any:
        return self._best.point()


def better(best: Progress | None, new: Progress) -> Progress:
    """The one of lower rank. A tie goes to the earlier."""
    return min(best or new, new, key=lambda own: own.rank or (worst(own.residuals),))


@dataclass(frozen=True)
class Variant:
    """A method's form for one problem type."""

    iterate: Iterate
    memory: Callable[[Any], float]
    """Estimates the peak bytes from the problem's dimensions, without allocating."""
    examples: Callable[[], Iterator[tuple[Any, dict[str, Any]]]]
    """Tiny problems, each with `params`, that between them reach every compiled function."""
    objection: Callable[[Any, Any], str | None] = lambda problem, params: None
    """Why the method does not apply to this problem with these parameters, if it does not."""

    def start(self, problem: Any, params: Any, context: Context) -> Run:
        return Run(partial(self.iterate, problem, params), context)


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
