"""The job store, as a worker uses it. Every call may be repeated after a lost reply."""

import json
import secrets
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import orjson
import redis

from workers import connection

_LARGE_POINT_BYTES = 4096


class Standing(StrEnum):
    HELD = "held"
    CANCELLED = "cancelled"
    LOST = "lost"
    """The job was deleted, or given to another worker. Nothing more can be written to it."""


@dataclass
class Answer:
    """A solution as the solver process encoded it."""

    scalars: bytes = b""
    solution: list[bytes] = field(default_factory=list)
    fields: list[bytes] = field(default_factory=list)


class Desk:
    """One worker's place in the store."""

    def __init__(self, client: redis.Redis, name: str, device: str) -> None:
        self.redis, self.name, self.device = client, name, device
        self.queue = device.partition(":")[0]
        self._script = client.register_script(connection.script())

    def announce(self, ready: bool, busy: bool) -> None:
        """Be listed among the workers for the length of a lease."""
        self.call(
            "announce", name=self.name, device=self.device, queue=self.queue, ready=ready, busy=busy
        )

    def retire(self) -> None:
        """Leave the list, and give up any job still held under this name."""
        self.call("retire", name=self.name)

    def call(self, operation: str, *binary: bytes, **values: Any) -> Any:
        with connection.translated():
            return self._script(args=connection.arguments(operation, values, *binary))


class Lease:
    """The sole right to work on a job. It lapses unless `report` is called every few seconds."""

    def __init__(self, desk: Desk, job_id: str, ticket: str) -> None:
        self.job_id = job_id
        self.task: dict[str, Any] = {}
        self._desk, self._ticket, self._token = desk, ticket, secrets.token_hex(8)
        self._first_chunk = b""
        self._points: list[bytes] = []
        self._traced = 0

    def claim(self) -> bool:
        """Trade the ticket for the job, unless that was cancelled, deleted, moved or taken."""
        desk = self._desk
        reply = desk.call(
            "claim",
            id=self.job_id,
            ticket=self._ticket,
            lease=self._token,
            worker=desk.name,
            queue=desk.queue,
        )
        if reply:
            self.task, self._first_chunk = json.loads(reply[0]), reply[1]
        return bool(reply)

    def chunk(self, number: int) -> bytes | None:
        """A piece of the stored problem, or None if it is gone."""
        if number == 0:
            return self._first_chunk
        with connection.translated():
            chunk = self._desk.redis.hget(connection.blob_key(self.job_id, "problem"), str(number))
        return chunk if isinstance(chunk, bytes) else None

    def record(self, point: bytes) -> None:
        """Add a trace point, which is stored with the next call."""
        self._points.append(point)
        self._traced += 1

    def report(self) -> Standing:
        return self._call("report")

    def finish(self, answer: Answer) -> Standing:
        """Store the solution and end the job, in one step as far as any reader can tell."""
        scalars = orjson.loads(answer.scalars)
        return self._call(
            "finish",
            answer.solution[-1],
            answer.fields[-1],
            solution=self._stage(answer.solution[:-1], "solution"),
            fields=self._stage(answer.fields[:-1], "fields"),
            solution_bytes=sum(map(len, answer.solution)),
            scalars=answer.scalars.decode(),
            status=scalars["status"],
            seconds=scalars["solve_seconds"],
        )

    def fail(self, reason: str) -> Standing:
        return self._call("fail", reason=reason)

    def hand_back(self, fault: str | None = None) -> Standing:
        """Put the job back at the head of its queue. A fault spends one of the job's tries."""
        return self._call("hand_back", fault=fault)

    def _stage(self, chunks: list[bytes], name: str) -> dict[str, Any]:
        key = connection.staging_key(f"{self._token}:{name}")
        for number, chunk in enumerate(chunks):
            with connection.translated():
                staging = self._desk.redis.pipeline()
                staging.hset(key, str(number), chunk)
                staging.expire(key, connection.STAGING_SECONDS)
                staging.execute()
            self.report()
        return {"key": key, "count": len(chunks)}

    def _call(self, operation: str, *binary: bytes, **values: Any) -> Standing:
        reply = self._desk.call(
            operation,
            *binary,
            *self._points,
            id=self.job_id,
            lease=self._token,
            traced=self._traced,
            progress=_without_iterates(self._points[-1]).decode() if self._points else None,
            **values,
        )
        self._points.clear()
        return Standing(reply.decode())


def _without_iterates(point: bytes) -> bytes:
    """Keeps the reply to a poll small, whatever `trace_iterates` has recorded."""
    if len(point) < _LARGE_POINT_BYTES:
        return point
    entries = orjson.loads(point).items()
    return orjson.dumps({name: value for name, value in entries if not isinstance(value, list)})
