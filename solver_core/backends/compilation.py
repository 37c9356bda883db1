"""What a solve does about a kernel that has no machine code yet, and the clock that waits for it.

Importing this module does not load Numba.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path


class OnMiss(Enum):
    """What happens when a kernel is called that is not in the cache."""

    INTERPRET = auto()
    """It runs as plain Python while that is cheaper than compiling it."""
    COMPILE = auto()
    RAISE = auto()
    """The call raises `NotCompiled`."""


class NotCompiled(Exception):
    def __init__(self, path: Path | None) -> None:
        self.path = path
        """Where the code will appear once some process has compiled it."""


@dataclass(frozen=True)
class Policy:
    on_miss: OnMiss = OnMiss.COMPILE
    checkpoint: Callable[[], None] = lambda: None
    """Called often while a kernel is compiled or interpreted. If it raises, the call is undone."""
    waiting: Callable[[bool], None] = lambda waiting: None
    """Told when the solve begins and ceases to be held up for want of machine code."""
    interpreted: dict[object, float] = field(default_factory=dict)
    """The processor seconds for which each kernel has run as Python."""
    lost_before: float = field(default_factory=lambda: lost())


_policy: ContextVar[Policy] = ContextVar("policy")


def current() -> Policy:
    """Outside a solve, a kernel is simply compiled."""
    return _policy.get(None) or Policy()


@contextmanager
def following(policy: Policy) -> Iterator[None]:
    token = _policy.set(policy)
    try:
        yield
    finally:
        _policy.reset(token)


class _Clock(threading.local):
    lost = 0.0
    stopped_at: float | None = None


_clock = _Clock()


def clock() -> float:
    """Monotonic seconds, less those in which this thread loaded, compiled or interpreted kernels.

    Limits and budgets go by this clock, so that no status depends on the state of the cache.
    """
    return (_clock.stopped_at or time.monotonic()) - _clock.lost


def lost() -> float:
    """The seconds for which this thread's clock has stood still."""
    return time.monotonic() - clock()


@contextmanager
def clock_stopped() -> Iterator[None]:
    if _clock.stopped_at:
        yield
        return
    _clock.stopped_at = began = time.monotonic()
    try:
        yield
    finally:
        _clock.lost, _clock.stopped_at = _clock.lost + time.monotonic() - began, None
