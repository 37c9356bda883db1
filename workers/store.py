"""The job store, as the API uses it.

    async with JobStore(redis_url, limits) as store:
        job = (await store.submit(owner, problem, options)).job
        job = await store.wait(owner, job, seconds=5)

An `owner` is any text, such as the bearer key, or "" on a server without keys. Only its hash is
stored. Another owner's job raises `JobNotFoundError`, exactly as a job that does not exist. Any
call but `wait` may raise `UnavailableError`; the store reconnects by itself.
"""

import asyncio
import hashlib
import json
import logging
import re
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any, Self

from solver_core import catalogue
from solver_core.options import Options
from solver_core.problems import Problem
from workers import codec, connection, script
from workers.calls import ScriptCalls
from workers.errors import JobNotFoundError, StorageFullError, StoreError, UnavailableError
from workers.jobs import (
    CHUNK_BYTES,
    WHOLE_SOLUTION_BYTES,
    Job,
    JobPage,
    Limits,
    Overview,
    Submission,
    TracePage,
)
from workers.metrics import Metrics
from workers.notifications import JobEndListener
from workers.outages import Outage

_SWEEP_SECONDS = 1.0  # delays recovery by this much; must stay well below OUTAGE in lua/sweep.lua
_INLINE_SIZE = 20_000  # a smaller problem is encoded sooner than a thread wakes up
_BYTES_PER_NONZERO = 12  # a value and an index; it gives a size to problems that have no matrix
_SMALL_CALL_BYTES = 100_000  # takes Redis about as long as a round trip
_PRUNE_SECONDS = 1.0  # of one sweep, so that a mass of deletions does not put off recovery

# The operations whose replies a failover must not take back, if the URL asks for replicas.
_PROMISING = {"submit", "get", "cancel", "delete", "page", "blob"}

log = logging.getLogger(__name__)


class JobStore:
    """Jobs in Redis. Entering starts the sweep and the listener for `wait`; neither needs Redis
    to be up yet."""

    def __init__(self, redis_url: str, limits: Limits | None = None) -> None:
        self.limits = limits or Limits()
        self._redis = connection.connect_async(redis_url)
        self._script = self._redis.register_script(script.source())
        self._calls = ScriptCalls(self._script)
        self._listener = JobEndListener(self._redis)
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        self._tasks = [
            asyncio.create_task(job)
            for job in (self._listener.listen(), self._sweep_periodically())
        ]
        return self

    async def __aexit__(self, *_: object) -> None:
        self.release_waiters()
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        await self._redis.aclose()

    async def submit(
        self,
        owner: str,
        problem: Problem,
        options: Options,
        idempotency_key: str | None = None,
        name: str | None = None,
    ) -> Submission:
        """Queue a job that `catalogue.admit` has passed. On return it is as durable as Redis is.

        A key that this owner used before gives the earlier job if the problem and options are the
        same, and `IdempotencyError` if not. Also raises `QueueFullError`, `NoGpuError` and
        `JobTooLargeError`. The oldest ended jobs are evicted if the store is at its cap.
        """

        def encode() -> tuple[codec.Encoded, str | None]:
            encoded = codec.encode({"problem": problem, "options": vars(options)})
            return encoded, None if idempotency_key is None else encoded.fingerprint()

        small = problem.size < _INLINE_SIZE
        encoded, fingerprint = encode() if small else await asyncio.to_thread(encode)
        job_id = secrets.token_hex(16)
        upload, last_chunk = await self._stage(job_id, encoded)
        task = {"bytes": encoded.size, "time_limit": options.time_limit}
        prefers_gpu = _may_use_gpu(options) and problem.size >= self.limits.gpu_threshold
        size = max(problem.size, encoded.size // _BYTES_PER_NONZERO)
        quick = size <= self.limits.quick_size and not prefers_gpu
        replayed, reply = await self._call(
            "submit",
            last_chunk,
            id=job_id,
            owner=_digest(owner),
            type=problem.kind,
            method=options.method,
            name=name.encode(errors="replace").decode() if name else None,
            device=options.device,
            prefers_gpu=prefers_gpu,
            alike=_likeness(problem, options, size) if quick else None,
            bytes=encoded.size,
            task=json.dumps(task | {"limits": vars(self.limits)}),
            retention=self.limits.retention_seconds,
            queued_jobs=self.limits.queued_jobs,
            idempotency=None if idempotency_key is None else _digest(idempotency_key),
            fingerprint=fingerprint,
            upload=upload,
            whole_bytes=WHOLE_SOLUTION_BYTES,
            **self._cap(),
        )
        return Submission(Job.from_reply(reply), bool(replayed))

    async def get(self, owner: str, job_id: str) -> Job:
        return Job.from_reply(await self._on_job("get", owner, job_id))

    async def wait(self, owner: str, job: Job, seconds: float) -> Job:
        """The job as soon as it ends, or after `seconds`. In an outage, the job as last seen."""
        if job.ended or seconds <= 0:
            return job
        async with self._listener.watch(job.id, seconds) as changes:
            async for _ in changes:
                with suppress(UnavailableError):
                    job = await self.get(owner, job.id)
                if job.ended:
                    break
        return job

    def release_waiters(self) -> None:
        """Make every `wait` return now, and from now on, because the server is stopping."""
        self._listener.close()

    async def trace(self, owner: str, job_id: str, after: int = 0) -> TracePage:
        """The points from cursor `after` on. A job that is started again drops its old points."""
        cursor, points = await self._on_job("trace", owner, job_id, after=min(after, 2**53))
        return TracePage(points, cursor)

    async def solution(self, owner: str, job_id: str) -> AsyncIterator[bytes]:
        """The whole solution as chunks of strict JSON, for a streamed reply.

        `NoSolutionError` is raised by this call, before any chunk is asked for.
        """
        return await self._blob(owner, job_id, "solution")

    async def solution_fields(self, owner: str, job_id: str) -> dict[str, Any]:
        """A solution's own fields, with NumPy arrays: what `Options.warm_start` takes."""
        stored = bytearray()
        async for chunk in await self._blob(owner, job_id, "fields"):
            stored += chunk
        fields: dict[str, Any] = await asyncio.to_thread(codec.decode, stored)
        return fields

    async def cancel(self, owner: str, job_id: str) -> Job:
        """End a queued job at once. A running one is asked to stop: `wait` for its solution."""
        return Job.from_reply(await self._on_job("cancel", owner, job_id))

    async def delete(self, owner: str, job_id: str) -> None:
        """Remove a job with its trace, solution and idempotency key. A running one is stopped."""
        await self._on_job("delete", owner, job_id)

    async def page(self, owner: str, limit: int = 50, cursor: int | None = None) -> JobPage:
        """The owner's newest `limit` jobs, or those that follow an earlier page's `next`."""
        before = None if cursor is None else str(min(cursor, 2**63))
        jobs, last, total = await self._call(
            "page", owner=_digest(owner), limit=limit, cursor=before
        )
        return JobPage(list(map(Job.from_reply, jobs)), last and int(last), total)

    async def overview(self) -> Overview:
        """The queues, the living workers, and how full the store is."""
        return Overview.from_reply(await self._call("overview", **self._cap()))

    async def metrics(self) -> Metrics:
        """A Prometheus collector of the whole deployment's figures, for `generate_latest`."""
        totals, buckets = await self._call("metrics")
        return Metrics(await self.overview(), totals, buckets)

    async def sweep(self) -> None:
        """Drop jobs that have expired or are beyond the cap, requeue lost workers' jobs, and move
        or fail those with no worker."""
        deadline = time.monotonic() + _PRUNE_SECONDS
        while await self._call("prune", **self._cap()) and time.monotonic() < deadline:
            pass
        notes = await self._call("recover", unserved_seconds=self.limits.unserved_seconds)
        for job_id, event in notes:
            log.warning("job %s", event.decode(), extra={"job_id": job_id.decode()})

    async def _sweep_periodically(self) -> None:
        outage = Outage()
        while not self._listener.closed:
            try:
                await self.sweep()
                outage.end()
            except StoreError as error:
                outage.note(error)
            await asyncio.sleep(_SWEEP_SECONDS)

    def _cap(self) -> dict[str, Any]:
        return {
            "max_bytes": self.limits.store_bytes,
            "default_bytes": self.limits.default_store_bytes,
        }

    async def _stage(self, job_id: str, encoded: codec.Encoded) -> tuple[dict[str, Any], bytes]:
        """Store every chunk but the last, which goes with the call that makes the job."""
        key, chunks = script.staging_key(job_id), encoded.chunks(CHUNK_BYTES)
        count = (encoded.size - 1) // CHUNK_BYTES
        try:
            for number in range(count):
                with connection.store_errors():
                    staging = self._redis.pipeline()
                    staging.hset(key, str(number), next(chunks))
                    staging.expire(key, script.STAGING_SECONDS)
                    await staging.execute()
        except StorageFullError:
            with connection.store_errors():
                await self._redis.unlink(key)
            raise
        return {"key": key, "count": count}, next(chunks)

    async def _blob(self, owner: str, job_id: str, name: str) -> AsyncIterator[bytes]:
        async def chunks(count: int) -> AsyncIterator[bytes]:
            for number in range(count):
                with connection.store_errors():
                    chunk = await self._redis.hget(script.blob_key(job_id, name), str(number))
                if not isinstance(chunk, bytes):
                    raise JobNotFoundError("the job was deleted while its solution was read")
                yield chunk

        return chunks(await self._on_job("blob", owner, job_id, name=name))

    async def _on_job(self, operation: str, owner: str, job_id: str, **values: Any) -> Any:
        # Anything but an id could name another of the store's keys.
        known = job_id if re.fullmatch("[0-9a-f]{32}", job_id) else "none"
        return await self._call(
            operation, id=known, owner=_digest(owner), whole_bytes=WHOLE_SOLUTION_BYTES, **values
        )

    async def _call(self, operation: str, *binary: bytes, **values: Any) -> Any:
        with connection.store_errors():
            arguments = script.arguments(operation, values, *binary)
            if operation not in _PROMISING:
                return await self._script(args=arguments)
            small = operation != "page" and sum(map(len, binary)) <= _SMALL_CALL_BYTES
            return await (self._calls.together if small else self._calls.alone)(arguments)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:32]


def _likeness(problem: Problem, options: Options, size: int) -> str:
    """Text that is the same for small jobs which can be expected to take about as long."""
    return f"{problem.kind} {options.method} {options.tolerance:.0e} {size.bit_length()}"


def _may_use_gpu(options: Options) -> bool:
    return options.device != "cpu" and (
        options.method == catalogue.AUTO or "cuda" in catalogue.find(options.method).devices
    )
