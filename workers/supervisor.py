"""The worker's handle on its solver process."""

import logging
import signal
import socket
import sys
import time
from contextlib import suppress

from workers import processes
from workers.channel import Channel, Message
from workers.errors import StartupError

_MAX_FAILED_STARTS = 5  # in a row, after which the fault is taken to be lasting

log = logging.getLogger(__name__)


class SolverDied(Exception):
    """The solver process is gone, or must go. The message says why."""


class SolverProcess:
    """Starts the solver process, follows its state, and replaces it when it dies.

    It takes tasks once `usable`. It is `warm` once all machine code is in its memory, and
    `compiling` while a task waits for some.
    """

    def __init__(self, device: str, warm_up: bool) -> None:
        self.device = device
        self.usable = self.warm = self.compiling = False
        self._warm_up = warm_up
        self._warming_method: str | None = None
        self._skip: list[str] = []
        self._failed_starts = 0
        self._start()

    def send(self, message: Message, body: bytes = b"", hold: bool = False) -> None:
        """With `hold`, a small message goes out in one write with the next that is sent."""
        with suppress(ConnectionError):  # `receive` will report the death, with its cause
            self._channel.send(message, body, hold)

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
            case Message.COMPILED:
                self.compiling = False
            case Message.WARM:
                self.warm, self._warming_method = True, None
                log.info("compiled", extra={"seconds": round(time.monotonic() - self._started, 1)})
        return message, body

    def poll(self, seconds: float = 0) -> None:
        """Handle the solver's messages between jobs, waiting up to `seconds` for the first."""
        with suppress(SolverDied):
            while self.receive(seconds):
                seconds = 0

    def replace(self) -> None:
        self._end()
        self._start()

    def close(self) -> None:
        self._end()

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
            self._process = processes.Child(command, pass_fds=[theirs.fileno()], stdout=sys.stderr)
        self._channel = Channel(ours.detach())

    def _end(self) -> None:
        self._process.end()
        self._channel.close()
