"""What a client can do. `Client` and `AsyncClient` have each of these as a method."""

import asyncio
import uuid
from collections import deque
from collections.abc import Iterable, Sized
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

from coneserve import _jobs
from coneserve._errors import (
    ConeserveError,
    InputError,
    JobFailedError,
    NotFoundError,
    UnavailableError,
)
from coneserve._jobs import JobHandle, Progress
from coneserve._link import Call, Link
from coneserve._networks import Anchors, Measurements, Times, sensor_network
from coneserve._options import LocalizeOptions, NetworkSettings, Options
from coneserve._progress import Bar
from coneserve._records import Record, Solution
from coneserve._session import Handle, Session
from coneserve._submission import Problem, submission
from coneserve._uploads import File, from_file

_INTERRUPTS = (KeyboardInterrupt, asyncio.CancelledError)
_FIRST_WAIT_SECONDS = 1.0  # a small problem takes one call, and progress is not held up for long
_PAGE_SIZE = 1000  # the most that `GET /jobs` gives in one page


def submit(
    client: Session[Handle],
    /,
    problem: Problem,
    *,
    idempotency_key: str | None = None,
    **options: Unpack[Options],
) -> Call[Handle]:
    """Queue a problem, and give its job at once.

    The client's own retries never make a second job. With an `idempotency_key` of your own, a
    rerun of your program does not either.
    """
    link = client._link
    document = yield from link.send(submission(link, problem, options, idempotency_key))
    return client._handle(link, document, options.get("tolerance"))


def solve(
    client: Session[Any],
    /,
    problem: Problem,
    *,
    progress: Progress = False,
    idempotency_key: str | None = None,
    **options: Unpack[Options],
) -> Call[Solution]:
    """Solve a builder's result, a plain dict or an upload. An interrupt cancels the job.

    `progress` is `True` for a bar on standard error, or a function to be given each trace point.
    """
    link, job_id = client._link, None
    request = submission(link, problem, options, idempotency_key, _FIRST_WAIT_SECONDS)
    try:
        job = JobHandle(link, (yield from link.send(request)), options.get("tolerance"))
        job_id = job.id
        return (yield from _jobs.result(job, progress=progress))
    except _INTERRUPTS:
        if job_id is None and "wait" in request.url.params:
            # The job may exist, with its id still on the way. Its key gives the id again.
            request.url = request.url.copy_remove_param("wait")
            with suppress(ConeserveError):
                job_id = (yield from link.try_once(request))["id"]
        yield from _cancel_jobs(link, [job_id] if job_id else [])
        raise


def solve_file(
    client: Session[Any], /, file: File, *, progress: Progress = False, **options: Unpack[Options]
) -> Call[Solution]:
    """Solve an MPS, QPS, LP, CBF, SDPA sparse or JSON file, plain, .gz or .bz2."""
    return solve(client, from_file(file), progress=progress, **options)


def localize(
    client: Session[Any],
    /,
    anchors: Anchors,
    ranges: Measurements = None,
    *,
    differences: Measurements = None,
    signals: Measurements = None,
    time: Times = None,
    progress: Progress = False,
    **options: Unpack[LocalizeOptions],
) -> Call[Solution]:
    """Find positions and tracks from what `sensor_network` takes: tables, frames or files.

    With an earlier solution as `warm_start`, its tracks and calibration are continued.
    """
    rest: dict[str, Any] = dict(options)
    settings = {name: rest.pop(name) for name in NetworkSettings.__annotations__ if name in rest}
    network = sensor_network(
        anchors, ranges, differences=differences, signals=signals, time=time, **settings
    )
    return solve(client, network, progress=progress, **rest)


def solve_many(
    client: Session[Any],
    /,
    problems: Iterable[Problem],
    *,
    progress: bool = False,
    return_exceptions: bool = False,
    window: int = 64,
    **options: Unpack[Options],
) -> Call[list[Any]]:
    """The solutions of a batch, in its order, with at most `window` jobs open at a time.

    A refused problem or a failed or evicted job raises its error and cancels the open jobs. With
    `return_exceptions` the error takes that problem's place in the list instead.
    """
    link, without_retries = client._link, replace(client._link, retry_seconds=0)
    outcomes: list[Any] = []
    pending: deque[tuple[int, JobHandle]] = deque()
    bar = Bar() if progress else None

    def attempt(index: int, call: Call[Any]) -> Call[Any]:
        try:
            return (yield from call)
        except (InputError, JobFailedError, NotFoundError) as error:
            error.add_note(f"This is problem {index} of the batch.")
            if not return_exceptions:
                raise
            return error

    def collect_until(room: int) -> Call[None]:
        while len(pending) > room:
            index, job = pending[0]
            outcomes[index] = yield from attempt(index, _jobs.result(job))
            pending.popleft()
            if bar:
                total = len(problems) if isinstance(problems, Sized) else len(outcomes)
                done = len(outcomes) - len(pending)
                bar.show(done / total, f"{done:,} of {total:,} problems")

    def queue(problem: Problem, key: str, through: Link) -> Call[JobHandle]:
        return JobHandle(link, (yield from through.send(submission(link, problem, options, key))))

    def queue_when_there_is_room(index: int, problem: Problem) -> Call[Any]:
        """A full server gets room as our jobs end. Retrying blindly could evict their results."""
        key = uuid.uuid4().hex
        while pending:
            with suppress(UnavailableError):
                return (yield from attempt(index, queue(problem, key, without_retries)))
            yield from collect_until(len(pending) - 1)
        return (yield from attempt(index, queue(problem, key, link)))

    try:
        for index, problem in enumerate(problems):
            outcomes.append((yield from queue_when_there_is_room(index, problem)))
            if isinstance(outcomes[index], JobHandle):
                pending.append((index, outcomes[index]))
            yield from collect_until(max(window - 1, 0))
        yield from collect_until(0)
    except (Exception, *_INTERRUPTS):
        yield from _cancel_jobs(link, [job.id for _, job in reversed(pending)])
        raise
    finally:
        if bar:
            bar.close()
    return outcomes


def job(client: Session[Handle], /, job_id: str) -> Call[Handle]:
    """Take up a job by its id, in any process that has the same key."""
    if not job_id.strip("."):
        raise InputError(f"the job id is {job_id!r}; expected the id of a job")
    return client._handle(client._link, (yield from client._link.fetch("GET", _jobs.path(job_id))))


def jobs(client: Session[Handle], /, limit: int = 50) -> Call[list[Handle]]:
    """Your latest jobs, newest first."""
    found: list[Handle] = []
    place: dict[str, int] = {}
    while len(found) < limit:
        count = min(limit - len(found), _PAGE_SIZE)
        page = yield from client._link.fetch("GET", "/jobs", limit=count, **place)
        found += [client._handle(client._link, document) for document in page["jobs"]]
        if page["next"] is None:
            break
        place = {"cursor": page["next"]}
    return found


def methods(client: Session[Any], /) -> Call[list[Record]]:
    """The server's methods: `name`, `summary`, `problem_types`, `devices` and `params`."""
    return list(map(Record, (yield from client._link.fetch("GET", "/methods"))["methods"]))


def _cancel_jobs(link: Link, job_ids: list[str]) -> Call[None]:
    """Cancel jobs that nobody waits for any more, if the server answers at once."""
    with suppress(UnavailableError):
        for job_id in job_ids:
            request = link.request("POST", _jobs.path(job_id, "/cancel"), params={"wait": 0})
            with suppress(NotFoundError):
                yield from link.try_once(request)
