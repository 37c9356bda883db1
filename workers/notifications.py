"""Tells waiting requests that a job has ended, through one subscription for them all."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

import redis.asyncio

from workers.connection import RETRY_SECONDS, store_errors
from workers.errors import StoreError
from workers.script import ENDED_CHANNEL

_RECHECK_SECONDS = 2.0  # covers a subscription that broke without saying so


class JobEndListener:
    def __init__(self, client: redis.asyncio.Redis) -> None:
        self.closed = False
        self._redis = client
        self._waiters: dict[str, set[asyncio.Event]] = {}

    async def listen(self) -> None:
        """Run until closed. A new subscription wakes all waiters, which may have missed an end."""
        while not self.closed:
            with suppress(StoreError), store_errors():
                async with self._redis.pubsub() as subscription:
                    await subscription.subscribe(ENDED_CHANNEL)
                    while not self.closed:
                        if message := await subscription.get_message(timeout=_RECHECK_SECONDS):
                            ended = message["type"] == "message"
                            self._wake([message["data"].decode()] if ended else self._waiters)
            await asyncio.sleep(RETRY_SECONDS)

    def close(self) -> None:
        self.closed = True
        self._wake(self._waiters)

    @asynccontextmanager
    async def watch(self, job_id: str, seconds: float) -> AsyncIterator[AsyncIterator[None]]:
        """An iterator that yields at once, whenever the job may have ended, and at the deadline."""
        event = asyncio.Event()
        waiters = self._waiters.setdefault(job_id, set())
        waiters.add(event)
        try:
            yield self._changes(event, seconds)
        finally:
            waiters.remove(event)
            if not waiters:
                del self._waiters[job_id]

    async def _changes(self, event: asyncio.Event, seconds: float) -> AsyncIterator[None]:
        clock = asyncio.get_running_loop().time
        deadline = clock() + seconds
        yield
        while not self.closed and clock() < deadline:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(min(deadline, clock() + _RECHECK_SECONDS)):
                    await event.wait()
            event.clear()
            yield

    def _wake(self, job_ids: Iterable[str]) -> None:
        for job_id in job_ids:
            for event in self._waiters.get(job_id, ()):
                event.set()
