"""The messages between a worker and its solver process: one byte for the kind, then raw bytes."""

import select
from enum import IntEnum, auto
from multiprocessing.connection import Connection
from typing import Any

import orjson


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
    COMPILING = auto()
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
        self._connection = Connection(descriptor)
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLIN)

    def send(self, message: Message, body: bytes = b"") -> None:
        self._connection.send_bytes(bytes([message]) + body)

    def ready(self, seconds: float = 0) -> bool:
        """Whether `receive` would return, after waiting at most `seconds`."""
        return bool(self._poll.poll(1000 * seconds))

    def receive(self) -> tuple[Message, bytes]:
        try:
            data = self._connection.recv_bytes()
        except OSError as error:  # the other end died in the middle of a message
            raise EOFError from error
        return Message(data[0]), data[1:]

    def close(self) -> None:
        self._connection.close()


def strict_json(value: Any) -> bytes:
    """JSON in which NumPy arrays are lists, and a number that is not finite is null."""
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
    return orjson.dumps(value, lambda array: array.tolist(), options)
