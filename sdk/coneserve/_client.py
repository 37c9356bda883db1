"""The two clients. They differ only in how they wait."""

from typing import Self

import httpx

from coneserve import _calls
from coneserve._jobs import AsyncJob, Job
from coneserve._link import awaitable, blocking
from coneserve._linprog import linprog
from coneserve._session import Session


class Client(Session[Job]):
    """A connection to a coneserve server. Threads may share one."""

    _http = httpx.Client
    _handle = Job

    solve = blocking(_calls.solve)
    solve_file = blocking(_calls.solve_file)
    solve_many = blocking(_calls.solve_many)
    localize = blocking(_calls.localize)
    linprog = blocking(linprog)
    submit = blocking(_calls.submit)
    job = blocking(_calls.job)
    jobs = blocking(_calls.jobs)
    methods = blocking(_calls.methods)

    def close(self) -> None:
        self._link.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(Session[AsyncJob]):
    """The calls of `Client`, for asyncio."""

    _http = httpx.AsyncClient
    _handle = AsyncJob

    solve = awaitable(_calls.solve)
    solve_file = awaitable(_calls.solve_file)
    solve_many = awaitable(_calls.solve_many)
    localize = awaitable(_calls.localize)
    linprog = awaitable(linprog)
    submit = awaitable(_calls.submit)
    job = awaitable(_calls.job)
    jobs = awaitable(_calls.jobs)
    methods = awaitable(_calls.methods)

    async def aclose(self) -> None:
        await self._link.http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
