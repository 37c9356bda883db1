"""The API's calls of the store's script about jobs. Those that are made together travel together.

A call costs redis-py more than it costs Redis, so a busy API sends all that have gathered during
one round trip in the next. If the URL asks for `replicas`, a reply is given only once they hold
all that the call wrote or read.
"""

import asyncio
from typing import Any

from redis.commands.core import AsyncScript
from redis.exceptions import NoScriptError

from workers import errors, failover

Arguments = list[Any]

_MOST_CALLS = 64  # in one round trip, since Redis serves nobody else meanwhile
_REPLICA_MILLISECONDS = 2000  # for replicas to confirm a write; within the timeout of a call
# WAIT covers only what came before a connection's own last write, so a read needs one to follow it.
# A Redis that is out of memory still allows a script that begins by deleting.
_BARRIER = "redis.call('DEL', KEYS[1]) redis.call('SET', KEYS[1], 1)", 1, "coneserve:barrier"


class ScriptCalls:
    def __init__(self, script: AsyncScript) -> None:
        self._script = script
        client: Any = script.registered_client
        self._client = client
        self._primary: failover.Primary = client.connection_pool.connection_kwargs["primary"]
        self._waiting: list[tuple[Arguments, asyncio.Future[Any]]] = []
        self._sender: asyncio.Task[None] | None = None

    async def together(self, arguments: Arguments) -> Any:
        """The reply to a small call, which shares a round trip with any others."""
        reply: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._waiting.append((arguments, reply))
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send_waiting())
        return _raised(await reply)

    async def alone(self, arguments: Arguments) -> Any:
        """The reply to a call that would hold up others."""
        return _raised((await self._send([arguments]))[0])

    async def _send_waiting(self) -> None:
        while self._waiting:
            calls, self._waiting = self._waiting[:_MOST_CALLS], self._waiting[_MOST_CALLS:]
            try:
                replies = await self._send([arguments for arguments, _ in calls])
            except Exception as error:  # the rest would only wait for the same, in turn
                calls, self._waiting = calls + self._waiting, []
                replies = [error] * len(calls)
            for (_, future), reply in zip(calls, replies, strict=True):
                if not future.cancelled():
                    future.set_result(reply)

    async def _send(self, calls: list[Arguments]) -> list[Any]:
        if self._primary.lacks_replicas:  # rather than store job after job that is then refused
            await self._round_trip([])
        replies = await self._round_trip(calls)
        if any(isinstance(reply, NoScriptError) for reply in replies):
            await self._client.script_load(self._script.script)
            return await self._round_trip(calls)
        return replies

    async def _round_trip(self, calls: list[Arguments]) -> list[Any]:
        """The commands go out on one connection, so that a failover cannot come between them: if
        it breaks, all of them are repeated."""
        commands, wanted = self._client.pipeline(transaction=False), self._primary.url.replicas
        for arguments in calls:
            commands.evalsha(self._script.sha, 0, *arguments)
        if wanted:
            commands.eval(*_BARRIER).wait(wanted, _REPLICA_MILLISECONDS)
        replies: list[Any] = await commands.execute(raise_on_error=False)
        if wanted:
            _, confirmed = map(_raised, replies[-2:])
            self._primary.lacks_replicas = confirmed < wanted
            if self._primary.lacks_replicas:
                raise errors.UnavailableError(
                    f"{confirmed} of the job store's replicas answered, "
                    f"and the Redis URL asks for {wanted}"
                )
        return replies[: len(calls)]


def _raised(reply: Any) -> Any:
    if isinstance(reply, Exception):
        raise reply
    return reply
