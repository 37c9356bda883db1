"""Gets every method's machine code into a solver process, without ever holding up a job.

The solver process solves each method's examples between jobs, and only loads from the cache. What
is missing there is compiled by other processes, at low priority. They run this module as a program,
and so does `coneserve compile`. Processes that compile at once share out the methods, by locks.
"""

import logging
import os
import sys
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from solver_core import catalogue, warmup
from solver_core.backends import Backend, cache_folders, open_backend
from solver_core.backends.compilation import NotCompiled, OnMiss
from solver_core.driver import Host
from solver_core.errors import DeviceError
from workers import logs, processes
from workers.errors import StartupError

_FIRST = ("primal_simplex", "gauss_newton", "predictor_corrector")  # what small jobs lean on
_MAX_COMPILERS = 4  # each loads its own Numba, and the methods to share out are few
_NICENESS = 10  # a tenth of a contested core, so that even a busy server gets its code in the end
_POLL_SECONDS = 0.25  # between looks at the cache

log = logging.getLogger(__name__)


def warm_up(
    backends: Iterable[Backend],
    skip: Collection[str],
    begin: Callable[[str], None],
    has_task: Callable[[], bool] = lambda: False,
) -> Iterator[float]:
    """Run every warm-up solve. After each it yields how long the caller may wait for a job.

    `skip` names the methods to leave out, or holds `all`. `begin` is told each method's name.
    """
    names = [name for name in _names() if {name, "all"}.isdisjoint(skip)]
    with closing(_Compilers()) as compilers:
        for backend in backends:
            for place, name in enumerate(names):
                begin(name)
                with _errors_logged(name):
                    if not (yield from _load(backend, names[place:], compilers)):
                        yield from _compile_between_tasks(backend, name, has_task)


def _names() -> list[str]:
    return sorted(catalogue.NAMES, key=lambda name: (*_FIRST, name).index(name))


def _load(
    backend: Backend, names: list[str], compilers: "_Compilers"
) -> Generator[float, None, bool]:
    """Load the first method's code as it appears in the cache. False if some of it never will."""
    for exercise in warmup.exercises(backend, names[0], Host(on_miss=OnMiss.RAISE)):
        while True:
            try:
                exercise()
                break
            except NotCompiled as error:
                missing = error.path
            while not (missing and missing.exists()):
                if not (missing and compilers.work_on(names)):
                    return False
                yield _POLL_SECONDS
        yield 0
    return True


def _compile_between_tasks(
    backend: Backend, name: str, has_task: Callable[[], bool]
) -> Iterator[float]:
    """The last resort, as when there is no folder for a cache. A task interrupts it."""
    for exercise in warmup.exercises(
        backend, name, Host(on_miss=OnMiss.COMPILE, cancelled=has_task)
    ):
        interrupted = True
        while interrupted:
            exercise()
            interrupted = has_task()
            yield 0


class _Compilers:
    """The processes that fill the cache. Of all that share a cache, one solver has any."""

    def __init__(self) -> None:
        self._children: list[processes.Child] = []
        self._cleanup = ExitStack()
        self._tried: set[str] = set()

    def work_on(self, names: list[str]) -> bool:
        """See that somebody compiles these methods. False if we have tried the first in vain."""
        if any(child.poll() is None for child in self._children):
            return True
        self.close()
        if names[0] in self._tried:
            return False
        if self._cleanup.enter_context(cache_folders.lock(cache_folders.BACKGROUND)):
            self._tried.add(names[0])
            log.info("compiling in the background", extra={"cache": cache_folders.writable()})
            cores = int(os.environ.get("NUMBA_NUM_THREADS") or processes.available_cores())
            self._children = _start(max(cores // 2, 1), names, self._cleanup, "critical")
            for child in self._children:
                _lower_priority(child.pid)
        return True

    def close(self) -> None:
        self._cleanup.close()


def _start(
    count: int, names: Sequence[str], cleanup: ExitStack, log_level: str, **variables: str
) -> list[processes.Child]:
    variables |= {"OPENBLAS_NUM_THREADS": "1", logs.LEVEL_VARIABLE: log_level}
    command, children = processes.python("workers.warming", *names), []
    for _ in range(min(count, _MAX_COMPILERS)):
        children.append(processes.Child(command, env=os.environ | variables))
        cleanup.callback(children[-1].end)
    return children


def _lower_priority(pid: int) -> None:
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, _NICENESS)
    with suppress(OSError):  # Linux may share a core among sessions first, and a child has its own
        Path(f"/proc/{pid}/autogroup").write_text(str(_NICENESS))


def compile_all(portable: bool = False) -> Path:
    """Fill the cache on every core, and return its folder. Raises `StartupError` if that fails.

    `portable` code goes into the installation, and runs on nearly any processor of this family.
    """
    folder, variables = cache_folders.writable(), {}
    if portable:
        folder = cache_folders.shipped()
        if (cpu := cache_folders.portable_cpu()) is None:
            raise StartupError("portable code needs a processor with AVX2 to be compiled on")
        variables = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
        variables[cache_folders.VARIABLE] = str(folder.parents[1])
    if folder is None or not cache_folders.can_write(folder):
        advice = f"cannot write to {folder}" if portable else "set XDG_CACHE_HOME"
        raise StartupError(f"there is no folder for compiled code: {advice}")
    with ExitStack() as cleanup:
        children = _start(processes.available_cores(), (), cleanup, "warning", **variables)
        if failed := [child for child in children if child.wait()]:
            raise StartupError(f"a compiling process {failed[0].exit_description}")
    return folder


@contextmanager
def _errors_logged(name: str, failures: list[str] | None = None) -> Iterator[None]:
    """A method that fails its warm-up must not keep the others from working."""
    try:
        yield
    except (DeviceError, EOFError, ConnectionError):
        raise
    except Exception:
        log.exception("a warm-up exercise failed", extra={"method": name})
        if failures is not None:
            failures.append(name)


def main(*names: str) -> None:
    """Compile these methods, or all. Those that another process has locked are left for last."""
    logs.configure("compiler")
    backend, left = open_backend("cpu"), list(names or _names())
    failures: list[str] = []
    for wait in (False, True):
        for name in left.copy():
            with cache_folders.lock(name, wait) as ours, _errors_logged(name, failures):
                if ours:
                    left.remove(name)
                    for exercise in warmup.exercises(backend, name):
                        exercise()
    if failures:
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
