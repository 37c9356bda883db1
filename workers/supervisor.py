"""The worker's handle on its solver process."""

import hashlib
import logging
import os
import signal
import socket
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from workers import processes
from workers.channel import Channel, Message
from workers.errors import StartupError

_MAX_FAILED_STARTS = 5  # in a row, after which the fault is taken to be lasting
_MAX_COMPILERS = 7  # each loads its own Numba, and the methods to share out are few

log = logging.getLogger(__name__)


def source_digest(folder: Path) -> str:
    """A short hash of the Python files below `folder`, which names their cache of compiled code."""
    contents = b"".join(map(Path.read_bytes, sorted(folder.rglob("*.py"))))
    return hashlib.sha256(contents).hexdigest()[:16]


class SolverDied(Exception):
    """The solver process is gone, or must go. The message says why."""


class SolverProcess:
    """Starts the solver process, follows its state, and replaces it when it dies."""

    def __init__(self, device: str, warm_up: bool) -> None:
        self.device = device
        self.usable = self.warm = self.compiling = False
        self._warm_up = warm_up
        self._cleanup = ExitStack()
        self._environment = dict(os.environ)
        if "NUMBA_CACHE_DIR" not in os.environ and (cache := self._cache_folder()):
            self._environment["NUMBA_CACHE_DIR"] = cache
        self._compilers: list[processes.Child] = []
        self._warming_method: str | None = None
        self._skip: list[str] = []
        self._failed_starts = 0
        self._start()

    def send(self, message: Message, body: bytes = b"") -> None:
        with suppress(ConnectionError):  # `receive` will report the death, with its cause
            self._channel.send(message, body)

    def receive(self, seconds: float) -> tuple[Message, bytes] | None:
        """The next message, if one comes in time. A solver that died is replaced before
        `SolverDied` is raised, unless the device cannot be used, which is a `StartupError`."""
        if not self._channel.ready(seconds):
            return None
        try:
            message, body = self._channel.receive()
        except EOFError:
            self._process.end(timeout=1)
            killed = self._process.returncode in (-signal.SIGKILL, -signal.SIGTERM)
            raise self._restart_after_failure(
                f"the solver process {self._process.exit_description}", killed
            ) from None
        match message:
            case Message.DEVICE_UNUSABLE:
                raise StartupError(f"device {self.device} cannot be used: {body.decode()}")
            case Message.DEVICE_FAILED:
                raise self._restart_after_failure(f"device {self.device} failed: {body.decode()}")
            case Message.HELLO:
                self.usable, self._failed_starts = True, 0
            case Message.WARMING_UP:
                self._warming_method = body.decode()
            case Message.BEGUN:
                self._warming_method = None
            case Message.COMPILING:
                self.compiling = True
                self._start_compilers()
            case Message.COMPILED:
                self.compiling = False
            case Message.WARM:
                self.warm, self._warming_method = True, None
                self._end_compilers()
                log.info("ready", extra={"seconds": round(time.monotonic() - self._started, 1)})
        return message, body

    def poll(self, seconds: float = 0) -> None:
        """Handle the solver's messages between jobs, waiting up to `seconds` for the first."""
        with suppress(SolverDied):
            while self.receive(seconds):
                seconds = 0
        for compiler in self._compilers:
            compiler.poll()

    def replace(self) -> None:
        self._end()
        self._start()

    def close(self) -> None:
        self._end()
        self._end_compilers()
        self._cleanup.close()

    def _restart_after_failure(self, reason: str, killed: bool = False) -> SolverDied:
        """Start a new solver process, and return the error that reports the old one's death.

        Unless it was killed from outside, a death during a method's warm-up removes that method
        from later warm-ups, and a death while starting counts towards `_MAX_FAILED_STARTS`.
        """
        log.warning("%s; starting another", reason)
        self._end()
        if self._warming_method and not killed:
            log.error(
                "the warm-up will leave this method out", extra={"method": self._warming_method}
            )
            self._skip.append(self._warming_method)
        if not (self.usable or killed):
            self._failed_starts += 1
            if self._failed_starts >= _MAX_FAILED_STARTS:
                raise StartupError(f"{reason}, {_MAX_FAILED_STARTS} times while starting")
        self._start()
        return SolverDied(reason)

    def _start(self) -> None:
        self.usable = self.warm = self.compiling = False
        self._warming_method, self._started = None, time.monotonic()
        ours, theirs = socket.socketpair()
        with theirs:
            skip = self._skip if self._warm_up else ["all"]
            command = processes.python("workers.solver", theirs.fileno(), self.device, *skip)
            self._process = processes.Child(
                command, env=self._environment, pass_fds=[theirs.fileno()], stdout=sys.stderr
            )
        self._channel = Channel(ours.detach())

    def _end(self) -> None:
        self._process.end()
        self._channel.close()

    def _start_compilers(self) -> None:
        """Start a compiling process on each spare core, since Numba's cache is not yet filled."""
        if self._warm_up and not (self.warm or self._compilers):
            cores = int(self._environment.get("NUMBA_NUM_THREADS") or processes.available_cores())
            self._compilers = [
                processes.Child(processes.python("workers.warming"), env=self._environment)
                for _ in range(min(cores - 1, _MAX_COMPILERS))
            ]

    def _end_compilers(self) -> None:
        while self._compilers:
            self._compilers.pop().end()

    def _cache_folder(self) -> str | None:
        """Where Numba should keep compiled code, if not beside the source as in a checkout.

        Numba misses a change to a callee in another file, so an upgrade could run stale code.
        Each state of the source therefore gets a folder of its own.
        """
        source = Path(__file__).parents[1] / "solver_core"
        writable = os.access(source, os.W_OK)
        if writable and (source.parent / "pyproject.toml").exists():
            return None
        with suppress(OSError, RuntimeError):
            home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            folder = home / "coneserve" / source_digest(source)
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return str(folder)
        if writable:
            return None
        log.warning("compiled code cannot be kept between runs; set XDG_CACHE_HOME")
        return self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="coneserve-"))
