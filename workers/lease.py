"""The job store, as a worker uses it. Every call may be repeated after a lost reply."""

import json
import secrets
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import orjson
import redis

from workers import connection, script
from workers.jobs import WorkerInfo

QUICK = "quick"
"""The queue of small jobs, which every worker serves beside that of its device."""

_LARGE_POINT_BYTES = 4096  # only iterates make a trace point this large; others go unparsed


class LeaseStatus(StrEnum):
    """What the store says about a lease, in reply to each call that is made under it."""

    HELD = "held"
    CANCELLED = "cancelled"
    """The lease is still held, but the user has asked for the job to stop."""
    LOST = "lost"
    """The job was deleted, requeued or given to another worker, and can no longer be written."""


@dataclass
class EncodedSolution:
    """A solution as the solver process encoded it."""

    scalars: bytes = b""
    solution: list[bytes] = field(default_factory=list)
    fields: list[bytes] = field(default_factory=list)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The scalar fields, parsed."""
        return dict(orjson.loads(self.scalars))


class WorkerStore:
    """One worker's connection to the job store, and its entry in the list of workers."""

    def __init__(self, client: redis.Redis, name: str, device: str) -> None:
        self.redis, self.name, self.device = client, name, device
        self.queue = device.partition(":")[0]
        self._script = client.register_script(script.source())

    def register(
        self, ready: bool, busy: bool, compiled: bool = False, quick_lane: bool = False
    ) -> None:
        """List this worker as alive. The entry expires as a lease does, unless it is renewed."""
        entry = WorkerInfo(self.name, self.device, ready, busy, compiled, quick_lane)
        self.call("register", queue=self.queue, **vars(entry))

    def return_ticket(self, queue: str) -> None:
        """Leave the job that a ticket called this worker to for another worker, or for later."""
        self.call("return_ticket", queue=queue)

    def unregister(self) -> None:
        """Remove this worker from the list, and requeue any job still held under its name."""
        self.call("unregister", name=self.name)

    def call(self, operation: str, *binary: bytes, **values: Any) -> Any:
        return self.send(script.arguments(operation, values, *binary))

    def send(self, arguments: list[Any]) -> Any:
        with connection.store_errors():
            return self._script(args=arguments)

    def send_together(self, calls: list[list[Any]]) -> list[Any]:
        """Several calls in one round trip, so that they share one wait for the disk."""
        commands = self.redis.pipeline(transaction=False)
        for arguments in calls:
            commands.evalsha(self._script.sha, 0, *arguments)
        with connection.store_errors():
            replies = commands.execute(raise_on_error=False)
        # Made again alone, a call loads the script if Redis has lost it, or raises its own error.
        return [
            self.send(arguments) if isinstance(reply, Exception) else reply
            for arguments, reply in zip(calls, replies, strict=True)
        ]


class Claim:
    """A request for the next jobs of a queue, at most `most`. Repeated, it gives the same jobs.

    It gives none if the queue `yield_to` has jobs waiting.
    """

    def __init__(
        self, store: WorkerStore, queue: str, most: int = 1, yield_to: str | None = None
    ) -> None:
        self._store, self._queue = store, queue
        self._tokens = [secrets.token_hex(8) for _ in range(most)]
        request = {"leases": self._tokens, "worker": store.name, "queue": queue}
        self.arguments = script.arguments("claim", request | {"yield_to": yield_to})

    def make(self) -> list["Lease"]:
        return self.leases(self._store.send(self.arguments))

    def leases(self, reply: list[list[Any]]) -> list["Lease"]:
        return [
            Lease(
                self._store, token, job_id.decode(), json.loads(task), chunk, self._queue == QUICK
            )
            for token, (job_id, task, chunk) in zip(self._tokens, reply, strict=False)
        ]


class Lease:
    """The sole right to work on a job. It lapses unless `report` is called every few seconds."""

    def __init__(
        self,
        store: WorkerStore,
        token: str,
        job_id: str,
        task: dict[str, Any],
        first_chunk: bytes | None,
        quick: bool,
    ) -> None:
        self.job_id, self.task = job_id, task
        self.quick = quick
        """The job is in the quick lane. Once this is cleared, it counts as a long job."""
        self.quick_wait = 0.0
        """How many seconds the oldest job of the quick lane had waited at the last report."""
        self._store, self._token, self._first_chunk = store, token, first_chunk
        self._points: list[bytes] = []
        self._traced = 0

    def chunk(self, number: int) -> bytes | None:
        """A piece of the stored problem, or None if it is gone."""
        if number == 0:
            return self._first_chunk
        with connection.store_errors():
            chunk = self._store.redis.hget(script.blob_key(self.job_id, "problem"), str(number))
        return chunk if isinstance(chunk, bytes) else None

    def record(self, point: bytes) -> None:
        """Add a trace point, which is stored with the next call."""
        self._points.append(point)
        self._traced += 1

    def report(self, compiling: bool = False) -> LeaseStatus:
        """Store the recorded trace points and renew the lease."""
        return self._call("report", compiling=compiling, quick=self.quick)

    def finish(self, encoded: EncodedSolution) -> LeaseStatus:
        """Store the solution and end the job. Readers see both changes at once, or neither."""
        return self.status(self._store.send(self.finishing(encoded)))

    def finishing(self, encoded: EncodedSolution) -> list[Any]:
        """The arguments of that call, for sending with others. A large solution is staged now."""
        return self._arguments(
            "finish",
            encoded.solution[-1],
            encoded.fields[-1],
            solution=self._stage(encoded.solution[:-1], "solution"),
            fields=self._stage(encoded.fields[:-1], "fields"),
            solution_bytes=sum(map(len, encoded.solution)),
            scalars=encoded.scalars.decode(),
            status=encoded.summary["status"],
            seconds=encoded.summary["solve_seconds"],
        )

    def fail(self, reason: str) -> LeaseStatus:
        return self._call("fail", reason=reason)

    def requeue(self, fault: str | None = None) -> LeaseStatus:
        """Put the job back at the head of its queue. A fault spends one of the job's tries."""
        return self._call("requeue", fault=fault)

    def give_way(self) -> LeaseStatus:
        """Requeue a small job that is slow, unless it is cancelled and will soon end.

        The first time it stays in the quick lane, and the second it moves to the long jobs.
        """
        return self._call("give_way")

    def unclaim(self) -> LeaseStatus:
        """Put back a job whose solve has not begun, as if it had never been claimed."""
        return self._call("unclaim")

    def status(self, reply: list[Any]) -> LeaseStatus:
        """Take the reply to a call under this lease."""
        status, *microseconds = reply
        self._points.clear()
        if microseconds:
            self.quick_wait = microseconds[0] / 1e6
        return LeaseStatus(status.decode())

    def _stage(self, chunks: list[bytes], name: str) -> dict[str, Any]:
        key = script.staging_key(f"{self._token}:{name}")
        for number, chunk in enumerate(chunks):
            with connection.store_errors():
                staging = self._store.redis.pipeline()
                staging.hset(key, str(number), chunk)
                staging.expire(key, script.STAGING_SECONDS)
                staging.execute()
            self.report()
        return {"key": key, "count": len(chunks)}

    def _call(self, operation: str, *binary: bytes, **values: Any) -> LeaseStatus:
        return self.status(self._store.send(self._arguments(operation, *binary, **values)))

    def _arguments(self, operation: str, *binary: bytes, **values: Any) -> list[Any]:
        values |= {
            "id": self.job_id,
            "lease": self._token,
            "traced": self._traced,
            "points": len(self._points),
            "progress": _without_iterates(self._points[-1]).decode() if self._points else None,
        }
        return script.arguments(operation, values, *binary, *self._points)


def _without_iterates(point: bytes) -> bytes:
    """The point without the arrays of `trace_iterates`, so that a job's `progress` stays small."""
    if len(point) < _LARGE_POINT_BYTES:
        return point
    entries = orjson.loads(point).items()
    return orjson.dumps({name: value for name, value in entries if not isinstance(value, list)})
