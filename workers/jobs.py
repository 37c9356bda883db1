"""The records that the store takes and gives."""

from dataclasses import dataclass, fields
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

import orjson

CHUNK_BYTES = 4 << 20
"""Problems and solutions are stored and moved in chunks of this size, so that no command keeps
Redis busy for long or nears its limit of 512 MB on a value. It is part of the stored format: a
worker derives the number of a problem's chunks from it."""

WHOLE_SOLUTION_BYTES = 1_000_000
"""A job carries its whole solution below this size, and only the scalar fields from there on, so
that polling stays cheap. The API promises this figure, and it must stay within one stored chunk."""


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass(frozen=True)
class Limits:
    """The server's limits. They travel with each job, so a worker needs no settings."""

    solver_memory: float = float("inf")
    """Bytes that a solve may plan with."""
    trace_points: int = 10_000
    """Points in one trace: more than a plot can show, and few enough to send in one reply."""
    trace_numbers: int = 1_000_000
    """Numbers that `trace_iterates` may record. They are kept as JSON in Redis's memory."""
    retention_seconds: float = 7 * 86_400
    """How long a job is kept after it ends. A longer time to fetch it costs Redis's memory."""
    queued_jobs: int = 10_000
    """Queued jobs per owner. It admits a large batch, and stops a runaway loop of submissions."""
    gpu_threshold: int = 500_000
    """The `Problem.size` from which `device: "auto"` prefers a GPU. Below it, kernel launches
    are expected to cost more than the GPU saves. This is an estimate, not a measurement."""
    unserved_seconds: float = 3600
    """How long jobs wait while no worker could take them, before they fail. It outlasts a restart
    or a redeployment of the workers, but does not leave clients waiting for ever."""
    quick_size: int = 20_000
    """The size up to which a job starts in the quick lane. Most problems of this many nonzeros are
    solved within the time that the lane allows."""
    store_bytes: int | None = None
    """The cap on the store, if the operator chose one."""
    default_store_bytes: int | None = None
    """The cap otherwise. It spares jobs from format 1. Unset, it follows from Redis's memory."""


@dataclass(frozen=True)
class Job:
    """A job as last read. `progress` and `solution` are strict JSON, ready to be served."""

    id: str
    state: State
    problem_type: str
    method: str
    """As asked for. The solution names the one that ran."""
    name: str | None
    """The submitter's label, such as a file name."""
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None
    attempts: int
    """How many times a worker has started it."""
    error: str | None
    progress: bytes | None
    solution: bytes | None
    solution_complete: bool
    """Whether `solution` is the whole of it, not only the scalar fields."""
    ahead: int | None = None
    """While it is queued, how many jobs of its queue would start before it."""
    compiling: bool = False
    """It is running, but waits for the compiler."""

    @classmethod
    def from_reply(cls, reply: list[Any]) -> "Job":
        """From what `job_reply` in `lua/jobs.lua` returns."""
        job_id, state, kind, method, name, created, started, ended, attempts, error = reply[:10]
        progress, scalars, whole, ahead, compiling = reply[10:]
        return cls(
            id=job_id.decode(),
            state=State(state.decode()),
            problem_type=kind.decode(),
            method=method.decode(),
            name=name and name.decode(),
            created_at=_datetime(created),
            started_at=started and _datetime(started),
            ended_at=ended and _datetime(ended),
            attempts=int(attempts),
            error=error and error.decode(),
            progress=progress,
            solution=whole or scalars,
            solution_complete=whole is not None,
            ahead=ahead,
            compiling=bool(compiling),
        )

    @property
    def ended(self) -> bool:
        return self.state not in (State.QUEUED, State.RUNNING)

    def document(self) -> dict[str, Any]:
        """The wire form, for `orjson.dumps`, which copies the stored JSON without parsing it."""
        return {
            name: orjson.Fragment(value) if isinstance(value, bytes) else value
            for name, value in vars(self).items()
        }


@dataclass(frozen=True)
class Submission:
    job: Job
    replayed: bool
    """The idempotency key had already made this job."""


@dataclass(frozen=True)
class JobPage:
    jobs: list[Job]
    """Newest first, with only the scalar fields of their solutions."""
    next: int | None
    """The cursor of the following page, if there is one."""
    total: int


@dataclass(frozen=True)
class TracePage:
    points: list[bytes]
    """Each is strict JSON."""
    next: int

    def document(self) -> dict[str, Any]:
        """The wire form, for `orjson.dumps`."""
        return {"points": list(map(orjson.Fragment, self.points)), "next": self.next}


@dataclass(frozen=True)
class WorkerInfo:
    name: str
    device: str
    """`cpu` or `cuda:N`."""
    ready: bool
    """It has a solver process that can take a job."""
    busy: bool
    compiled: bool = False
    """Every method is compiled and loaded."""
    quick_lane: bool = False
    """It keeps a second solver process free for small jobs."""


@dataclass(frozen=True)
class StoreUsage:
    used_bytes: int
    max_bytes: int
    active_bytes: int
    """The part that waiting and running jobs take."""
    inherited_bytes: int
    """The part that ended jobs from format 1 take."""


@dataclass(frozen=True)
class Overview:
    workers: list[WorkerInfo]
    queued: dict[str, int]
    """By device: `cpu` and `cuda`."""
    running: int
    disk_full: bool
    """New jobs are refused, to leave room for the results of those accepted."""
    queued_quick: int
    """How many of the `cpu` jobs wait in the quick lane."""
    store: StoreUsage

    @classmethod
    def from_reply(cls, reply: list[Any]) -> "Overview":
        """From what `overview` in `lua/requests.lua` returns."""
        entries, (quick, cpu, cuda), running, disk_full, usage = reply
        workers = [
            WorkerInfo(*(entry.get(field.name, False) for field in fields(WorkerInfo)))
            for entry in sorted(map(orjson.loads, entries), key=lambda entry: entry["name"])
        ]
        queued = {"cpu": quick + cpu, "cuda": cuda}
        return cls(workers, queued, running, bool(disk_full), quick, StoreUsage(*usage))

    @property
    def ready(self) -> bool:
        """A job would be accepted, and some worker could take it."""
        return not self.disk_full and any(worker.ready for worker in self.workers)


def _datetime(microseconds: bytes) -> datetime:
    return datetime.fromtimestamp(int(microseconds) / 1e6, UTC)
