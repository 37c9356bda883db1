"""Child processes that die with their parent, and are restarted when they die themselves."""

import ctypes
import fcntl
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

# The backoff between restarts, in seconds. It doubles so that a crash loop does not take a core,
# and is capped so that the server heals soon after the cause is gone.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_STABLE_SECONDS = 5.0  # a child that has lived this long is started again without a pause

log = logging.getLogger(__name__)


def python(module: str, *arguments: object) -> list[str]:
    """The command that runs one of our modules, whatever packages the current folder holds."""
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def available_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def try_lock(descriptor: int) -> bool:
    """Lock an open file until it is closed, unless another process has."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class Child(subprocess.Popen[bytes]):
    """A process in a session of its own, so that Ctrl-C reaches only the parent, which decides
    the order of stopping. It is killed if the thread that started it ends."""

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        parent = os.getpid()

        def die_with_parent() -> None:
            if _prctl:
                _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            if os.getppid() != parent:
                os._exit(1)

        options.setdefault("stdin", subprocess.DEVNULL)
        super().__init__(command, start_new_session=True, preexec_fn=die_with_parent, **options)
        self._watchdog = None if _prctl else _start_watchdog(self.pid)

    def end(self, timeout: float = 0) -> None:
        """Kill it unless it ends within `timeout` seconds, and collect it."""
        with suppress(subprocess.TimeoutExpired):
            self.wait(timeout)
        if self.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        self.wait()
        if self._watchdog:
            self._watchdog.kill()
            self._watchdog.communicate()
            self._watchdog = None

    @property
    def exit_description(self) -> str:
        """How the process ended, as a phrase such as "exited with code 1"."""
        if self.returncode < 0:
            return f"was killed by signal {-self.returncode} ({signal.strsignal(-self.returncode)})"
        return f"exited with code {self.returncode}"


def _start_watchdog(group: int) -> subprocess.Popen[bytes]:
    """Start a shell that kills the process group when this process dies and its pipe closes.

    It stands in for the parent-death signal on kernels that have none.
    """
    command = ["/bin/sh", "-c", f"read _; kill -s KILL -- -{group}"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)


class Restarter:
    """Keeps one child process running, with exponential backoff if it dies soon after starting."""

    def __init__(self, name: str, start: Callable[[], Child]) -> None:
        self.name, self._start = name, start
        self.child: Child | None = None
        self._pause = 0.0
        self._started = self._due = time.monotonic()

    def poll(self) -> None:
        """Start the child if it is not running. Call this often, and always from the same thread,
        because the child is killed when the thread that started it ends."""
        now = time.monotonic()
        if self.child and self.child.poll() is not None:
            self.child.end()
            log.warning("%s %s; starting it again", self.name, self.child.exit_description)
            self.child = None
            self._back_off(now)
        if self.child is None and now >= self._due:
            self._started = now
            try:
                self.child = self._start()
            except OSError as error:
                log.error("%s could not be started: %s", self.name, error)
                self._back_off(now)

    def _back_off(self, now: float) -> None:
        stable = now - self._started > _STABLE_SECONDS
        self._pause = 0 if stable else min(2 * self._pause or _FIRST_PAUSE, _LONGEST_PAUSE)
        self._due = now + self._pause


def stop(restarters: Iterable[Restarter], timeout: float) -> None:
    """Ask the children to stop, all at once, and kill those that take over `timeout` seconds."""
    children = [restarter.child for restarter in restarters if restarter.child]
    deadline = time.monotonic() + timeout
    for child in children:
        child.terminate()
    for child in children:
        child.end(max(deadline - time.monotonic(), 0))
