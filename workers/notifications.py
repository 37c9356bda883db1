"""Tells waiting requests that a job has ended, from one reader of the stream of endings."""

import asyncio
from collections import OrderedDict
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

import redis.asyncio

from workers.connection import RETRY_SECONDS, store_errors
from workers.errors import StoreError
from workers.script import ENDINGS_KEY

_RECHECK_SECONDS = 2.0  # covers an ending that was missed, as when a job's record is evicted
_BLOCK_MILLISECONDS = 1000  # well within the socket's timeout
_REMEMBERED = 4096  # more than can end between the reading of a job and the start of its wait


class JobEndListener:
    def __init__(self, client: redis.asyncio.Redis) -> None:
        self.closed = False
        self._redis = client
        self._waiters: dict[str, set[asyncio.Event]] = {}
        self._recent: OrderedDict[str, None] = OrderedDict()

    async def listen(self) -> None:
        """Run until closed. After an outage the stream is read from its start, to miss nothing."""
        while not self.closed:
            with suppress(StoreError), store_errors():
                position = b"0"
                while not self.closed:
                    position = await self._read(position)
            await asyncio.sleep(RETRY_SECONDS)

    def close(self) -> None:
        self.closed = True
        self._wake(self._waiters)

    @asynccontextmanager
    async def watch(self, job_id: str, seconds: float) -> AsyncIterator[AsyncIterator[None]]:
        """An iterator that yields whenever the job may have ended, and at the deadline."""
        event = asyncio.Event()
        if job_id in self._recent:
            event.set()
        waiters = self._waiters.setdefault(job_id, set())
        waiters.add(event)
        try:
            yield self._changes(event, seconds)
        finally:
            waiters.remove(event)
            if not waiters:
                del self._waiters[job_id]

    async def _read(self, position: bytes) -> bytes:
        """Wait for the endings after `position`, and return the position of the last."""
        streams: Any = await self._redis.xread({ENDINGS_KEY: position}, block=_BLOCK_MILLISECONDS)
        if not streams:
            return position
        entries = streams[0][1]
        ended = [fields[b"id"].decode() for _, fields in entries]
        self._recent.update(dict.fromkeys(ended))
        while len(self._recent) > _REMEMBERED:
            self._recent.popitem(last=False)
        self._wake(ended)
        return bytes(entries[-1][0])

    async def _changes(self, event: asyncio.Event, seconds: float) -> AsyncIterator[None]:
        clock = asyncio.get_running_loop().time
        deadline = clock() + seconds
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
