"""Handles on the server's jobs."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias
from urllib.parse import quote

from coneserve._errors import (
    ConeserveError,
    JobCancelledError,
    JobFailedError,
    NotFoundError,
    WaitTimeoutError,
)
from coneserve._link import Call, Link, awaitable, blocking
from coneserve._progress import Bar, describe
from coneserve._records import Record, Solution

Progress: TypeAlias = bool | Callable[[Record], object]
"""`True` for a bar on standard error, or a function that is given each trace point."""

_POLL_SECONDS = 20.0  # a long poll returns when the job ends; this stays under proxies' timeouts
_PROGRESS_POLL_SECONDS = 0.25  # often enough for a bar to look live; each poll is a request
_DEFAULT_TOLERANCE = 1e-6  # the server's default, needed here only to scale the progress bar


class JobHandle:
    """What a job's handle knows without asking the server: the job as it was last read."""

    def __init__(self, link: Link, document: Mapping[str, Any], tolerance: float | None = None):
        self._link, self._document = link, document
        self._tolerance = tolerance or _DEFAULT_TOLERANCE

    @property
    def id(self) -> str:
        return str(self._document["id"])

    @property
    def state(self) -> str:
        """`queued`, `running`, `finished`, `failed` or `cancelled`."""
        return str(self._document["state"])

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")

    @property
    def ahead(self) -> int | None:
        """How many jobs would start before this one. None unless it is queued."""
        return self._document.get("ahead")

    @property
    def compiling(self) -> bool:
        """Whether it is running but waits for the compiler, which its time limit does not count."""
        return bool(self._document.get("compiling"))

    @property
    def info(self) -> Record:
        """Every field of the job, such as `problem_type`, `created_at`, `progress` and `error`."""
        return Record.from_json(self._document)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id}, {self.state}>"


def path(job_id: str, tail: str = "") -> str:
    return f"/jobs/{quote(job_id, safe='')}{tail}"


def refresh(job: JobHandle, /, wait: float = 0) -> Call[str]:
    """Read the job again, waiting up to `wait` seconds (60 at most) for its end. Gives `state`."""
    job._document = yield from job._link.fetch("GET", path(job.id), wait=wait)
    return job.state


def cancel(job: JobHandle, /) -> Call[str]:
    """Stop the job, and give its `state`. If it was running, `result` is its best point so far."""
    job._document = yield from job._link.fetch("POST", path(job.id, "/cancel"))
    return job.state


def delete(job: JobHandle, /) -> Call[None]:
    """Remove the job with its trace and solution from the server, stopping it if need be."""
    yield from job._link.fetch("DELETE", path(job.id))


def trace(job: JobHandle, /) -> Call[list[Record]]:
    """The trace points so far: `iteration`, `seconds`, `objective`, the residuals, and so on."""
    points: list[Record] = []
    yield from _read_trace(job, 0, points.append)
    return points


def result(
    job: JobHandle, /, timeout: float | None = None, *, progress: Progress = False
) -> Call[Solution]:
    """Wait for the solution. After `timeout` seconds raise `WaitTimeoutError`; the job goes on."""
    try:
        yield from _wait(job, math.inf if timeout is None else timeout, progress)
        return (yield from _solution(job))
    except ConeserveError as error:
        error.job_id = job.id
        error.add_note(f"The job's id is {job.id}.")
        raise


def _wait(job: JobHandle, timeout: float, progress: Progress) -> Call[None]:
    started, cursor = time.monotonic(), 0
    deadline = started + timeout
    interval = _PROGRESS_POLL_SECONDS if progress else _POLL_SECONDS
    bar = Bar() if progress and not callable(progress) else None
    try:
        while True:
            if not job.ended:
                yield from refresh(job, min(interval, max(deadline - time.monotonic(), 0)))
            if callable(progress):
                cursor = yield from _read_new_points(job, cursor, progress)
            elif bar:
                bar.show(*describe(job._document, job._tolerance, time.monotonic() - started))
            if job.ended:
                return
            if time.monotonic() >= deadline:
                raise WaitTimeoutError(f"the job is still {job.state} after {timeout:g} seconds")
    finally:
        if bar:
            bar.close()


def _solution(job: JobHandle) -> Call[Solution]:
    document = job._document["solution"]
    if document is None:
        if job.state == "cancelled":
            raise JobCancelledError("the job was cancelled before it had a point")
        raise JobFailedError(job._document["error"])
    if not job._document["solution_complete"]:
        document = yield from job._link.fetch("GET", path(job.id, "/solution"))
    solution = Solution.from_json(document)
    solution.job_id = job.id
    return solution


def _read_trace(job: JobHandle, cursor: int, take: Callable[[Record], object]) -> Call[int]:
    page = yield from job._link.fetch("GET", path(job.id, "/trace"), after=cursor)
    for point in page["points"]:
        take(Record.from_json(point))
    return int(page["next"])


def _read_new_points(job: JobHandle, cursor: int, take: Callable[[Record], object]) -> Call[int]:
    """A job may be evicted just after its end was read. That must not cost its solution."""
    with suppress(NotFoundError):
        return (yield from _read_trace(job, cursor, take))
    return cursor


class Job(JobHandle):
    """A job of a `Client`."""

    refresh = blocking(refresh)
    trace = blocking(trace)
    result = blocking(result)
    cancel = blocking(cancel)
    delete = blocking(delete)


class AsyncJob(JobHandle):
    """A job of an `AsyncClient`."""

    refresh = awaitable(refresh)
    trace = awaitable(trace)
    result = awaitable(result)
    cancel = awaitable(cancel)
    delete = awaitable(delete)
