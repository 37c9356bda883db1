"""Compiles every method, or loads it from Numba's cache, one small solve at a time.

Processes that warm up together share the work. Each locks a method's source file while it compiles
that method, and leaves the methods that others have locked for last, by when they are in the cache.
Run as a program, this module only compiles and then exits, which puts a spare core to use.
"""

import importlib.util
import logging
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

from solver_core import catalogue, warmup
from solver_core.backends import Backend, open_backend
from solver_core.errors import DeviceError
from workers import logs, processes

log = logging.getLogger(__name__)


def warm_up(
    backends: Iterable[Backend], skip: Collection[str], begin: Callable[[str], None]
) -> Iterator[None]:
    """Run every warm-up solve, and yield after each so that the caller can take a job.

    `skip` names the methods to leave out, or holds `all`. `begin` is told each method's name.
    """
    for backend in backends:
        taken = []
        for name in (name for name in catalogue.NAMES if {name, "all"}.isdisjoint(skip)):
            with _lock_method(name) as ours:
                if ours:
                    begin(name)
                    yield from _exercise(backend, name)
                else:
                    taken.append(name)
        for name in taken:
            begin(name)
            yield from _exercise(backend, name)


def _exercise(backend: Backend, name: str) -> Iterator[None]:
    with _errors_logged(name):
        for exercise in warmup.exercises(backend, name):
            with _errors_logged(name):
                exercise()
            yield


@contextmanager
def _errors_logged(name: str) -> Iterator[None]:
    """A method that fails its warm-up must not keep the others from working."""
    try:
        yield
    except DeviceError:
        raise
    except Exception:
        log.exception("a warm-up exercise failed", extra={"method": name})


@contextmanager
def _lock_method(name: str) -> Iterator[bool]:
    source = importlib.util.find_spec(f"solver_core.methods.{name}")
    with open(source.origin if source and source.origin else os.devnull, "rb") as file:
        ours = True
        with suppress(OSError):  # a file system without locks
            ours = processes.try_lock(file.fileno())
        yield ours


def main() -> None:
    logs.configure("compiler", "critical")  # the solver process meets, and logs, the same faults
    backend = open_backend("cpu")
    for name in catalogue.NAMES:
        with _lock_method(name) as ours:
            for _ in _exercise(backend, name) if ours else ():
                pass


if __name__ == "__main__":
    main()
