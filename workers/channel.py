"""The messages between a worker and its solver process: a kind, a length, and raw bytes."""

import select
import socket
import struct
from contextlib import suppress
from enum import IntEnum, auto
from typing import Any

import orjson

_HEADER = struct.Struct("<BQ")
_BUFFER_BYTES = 65536  # all the messages of a small job fit in one write, and in one read


class Message(IntEnum):
    # To the solver.
    TASK = auto()
    """JSON: the size of the stored problem, and the limits. Answered by BEGUN."""
    CHUNK = auto()
    """A piece of the stored problem."""
    CANCEL = auto()

    # From the solver, about itself.
    HELLO = auto()
    """The device works, and the process is ready to take tasks."""
    DEVICE_UNUSABLE = auto()
    """Text: why the device cannot be used."""
    WARMING_UP = auto()
    """Text: the method whose warm-up has started."""
    WARM = auto()
    """Every method's machine code is in memory."""
    COMPILING = auto()
    """The task waits for the compiler, and its clock stands still until COMPILED."""
    COMPILED = auto()

    # From the solver, about a task.
    BEGUN = auto()
    SOLVING = auto()
    """The problem has arrived, and its time limit runs from now."""
    POINT = auto()
    """JSON: a trace point."""
    STOPPING = auto()
    """The solve has ended, or has noticed that it must, and is preparing its answer."""
    SOLUTION = auto()
    """A piece of the solution as JSON."""
    FIELDS = auto()
    """A piece of the solution's fields in stored form."""
    SOLVED = auto()
    """JSON: the solution's scalar fields. The task is over."""
    FAILED = auto()
    """Text: why there is no solution. The task is over, and another try would end the same."""
    DEVICE_FAILED = auto()
    """Text: how the device failed. The process must be replaced."""


class Channel:
    """One end of the link. Once the other is gone, calls raise `EOFError` or `ConnectionError`."""

    def __init__(self, descriptor: int) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLIN)
        self._held, self._received = bytearray(), bytearray()

    def send(self, message: Message, body: bytes = b"", hold: bool = False) -> None:
        """Each write wakes the other end. So `hold` keeps a small message back, until the next
        that is not held, a `flush`, or a `receive` that has to wait."""
        self._held += _HEADER.pack(message, len(body))
        if len(self._held) + len(body) > _BUFFER_BYTES:
            self.flush()
            self._socket.sendall(body)
            return
        self._held += body
        if not hold:
            self.flush()

    def flush(self) -> None:
        if self._held:
            held, self._held = self._held, bytearray()
            self._socket.sendall(held)

    def ready(self, seconds: float = 0) -> bool:
        """Whether a message has begun to arrive, after waiting at most `seconds`."""
        return bool(self._received or self._poll.poll(1000 * seconds))

    def receive(self) -> tuple[Message, bytes]:
        kind, size = _HEADER.unpack(self._take(_HEADER.size))
        return Message(kind), self._take(size)

    def close(self) -> None:
        self._socket.close()

    def _take(self, size: int) -> bytes:
        while (lacking := size - len(self._received)) > 0:
            try:
                with suppress(ConnectionError):  # what the other end last said can still be read
                    self.flush()
                piece = self._socket.recv(max(lacking, _BUFFER_BYTES))
            except OSError as error:
                raise EOFError from error
            if not piece:
                raise EOFError
            self._received += piece
        taken = bytes(memoryview(self._received)[:size])
        del self._received[:size]
        return taken


def strict_json(value: Any) -> bytes:
    """JSON in which NumPy arrays are lists, and a number that is not finite is null."""
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
    return orjson.dumps(value, lambda array: array.tolist(), options)
