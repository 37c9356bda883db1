"""Connections that stay with Redis's primary when another server takes that role.

A connection is dropped as soon as a reply shows that its server has become a replica. Since a
replica answers reads without complaint, a connection in use also asks for its server's role once a
second. redis-py then repeats the command on a new connection, which looks the address up afresh:
in DNS, or by asking the Sentinels.

redis-py's own Sentinel pool is not used, because it repeats a command at the old address, cannot
make a caller wait for a free connection, and does not notice a demoted primary on reads.
"""

import asyncio
import math
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import redis
import redis.asyncio
from redis.backoff import NoBackoff
from redis.exceptions import MasterDownError
from redis.retry import Retry

from workers.redis_url import Address, RedisUrl

TIMEOUT_SECONDS = 5
"""How long a call waits for a Redis that hangs: half of a lease (lua/leases.lua)."""

_FIXED = {
    "protocol": 2,
    "socket_timeout": TIMEOUT_SECONDS,
    "socket_connect_timeout": 2,  # shorter, since connecting waits for no command or disk write
}
_CHECK_SECONDS = 1.0  # how long a demoted primary can go unnoticed; a check is one round trip
_SENTINEL_SECONDS = 1.0  # a Sentinel answers from memory, and the next one can be asked instead
_REUSE_SECONDS = 0.1  # connections that break together share one answer of the Sentinels
_DEMOTED = re.compile("READONLY|MASTERDOWN|UNBLOCKED|WAIT cannot be used with")


class NoPrimaryError(redis.ConnectionError):
    """The URL leads to no primary at the moment. The message is meant for the user."""


class Primary:
    """What all connections of one client know about the primary."""

    def __init__(self, url: RedisUrl) -> None:
        self.url = url
        self.demoted_at = -math.inf
        self.lacks_replicas = False
        """Whether the last WAIT timed out."""
        self._sentinels = list(url.sentinels)
        self._clients: dict[Address, Any] = {}
        self._lock = threading.Lock()
        self._answer: Address | str = ""  # the primary's address, or why there is none
        self._answered_at = -math.inf

    def address(self) -> Address:
        """The primary's address, by the first Sentinel that knows it."""
        self._refresh()
        if isinstance(answer := self._answer, str):
            raise NoPrimaryError(answer)
        return answer

    def has_left(self, address: Address) -> bool:
        """Whether the Sentinels last named another primary. It never waits for them.

        After a forced failover, the old primary accepts writes for several more seconds.
        """
        if time.monotonic() > self._answered_at + _CHECK_SECONDS and not self._lock.locked():
            threading.Thread(target=self._refresh, daemon=True).start()
        return not isinstance(answer := self._answer, str) and answer != address

    def _refresh(self) -> None:
        with self._lock:
            if time.monotonic() > self._answered_at + _REUSE_SECONDS:
                self._answer = self._ask_in_turn()
                self._answered_at = time.monotonic()

    def _ask_in_turn(self) -> Address | str:
        fault = "the job store cannot be reached: no Sentinel answers"
        for _ in self._sentinels:
            try:
                if address := self._ask(self._sentinels[0]):
                    return address
                fault = "the Sentinels do not know the service that the Redis URL names"
            except redis.AuthenticationError:
                fault = "a Sentinel refused the password; set sentinel_password in the Redis URL"
            except redis.exceptions.NoPermissionError:
                fault = "the Sentinel user has no permission for SENTINEL GET-MASTER-ADDR-BY-NAME"
            except redis.ResponseError:
                fault = "a server that the Redis URL lists is not a Sentinel"
            except (redis.RedisError, OSError):
                pass
            self._sentinels.append(self._sentinels.pop(0))
        return fault

    def _ask(self, sentinel: Address) -> Address | None:
        """A Sentinel that wants a password, and was given none of its own, gets the primary's."""
        own = self.url.sentinel_credentials
        if sentinel not in self._clients:
            self._clients[sentinel] = self._connect(sentinel, own)
        question = "SENTINEL", "GET-MASTER-ADDR-BY-NAME", self.url.service
        try:
            reply = self._clients[sentinel].execute_command(*question)
        except redis.AuthenticationError:
            shared = {name: self.url.options.get(name) for name in ("username", "password")}
            self._clients[sentinel] = self._connect(sentinel, own or shared)
            reply = self._clients[sentinel].execute_command(*question)
        return (reply[0].decode(), int(reply[1])) if reply else None

    def _connect(self, sentinel: Address, credentials: dict[str, Any]) -> Any:
        tls = {name: value for name, value in self.url.options.items() if name.startswith("ssl_")}
        return redis.Redis(
            *sentinel,
            ssl=self.url.tls,
            protocol=2,
            socket_timeout=_SENTINEL_SECONDS,
            socket_connect_timeout=_SENTINEL_SECONDS,
            retry=Retry(NoBackoff(), 0),
            **tls | credentials,
        )


class _Follower:
    """The part of following the primary that does no input or output."""

    host: str
    port: int

    def __init__(self, primary: Primary, **options: Any) -> None:
        # The timeouts are set here because RQ raises those of the pool to above a lease.
        super().__init__(**options | _FIXED)
        self._primary = primary
        self._checked_at = math.inf  # no check may come between the handshake's commands

    def _check_is_due(self) -> bool:
        now = time.monotonic()
        if self._checked_at > max(now - _CHECK_SECONDS, self._primary.demoted_at):
            return False
        self._checked_at = now
        return True

    def _check_role(self, hello: list[Any]) -> None:
        """HELLO tells the role to every user, whereas ROLE and INFO count as dangerous."""
        facts = dict(zip(hello[::2], hello[1::2], strict=False))
        if facts.get(b"mode") == b"sentinel":
            raise NoPrimaryError("the Redis URL leads to a Sentinel; use redis+sentinel://")
        if facts.get(b"role") == b"replica":
            raise self._demoted()
        if self._primary.url.sentinels and self._primary.has_left((self.host, self.port)):
            raise self._demoted()

    def _demoted(self) -> NoPrimaryError:
        self._primary.demoted_at = time.monotonic()
        return NoPrimaryError("the job store is a read-only replica, as during a failover")


def _shows_demotion(error: redis.ResponseError) -> bool:
    """Redis before version 7 puts the code in the middle of a script's error."""
    return isinstance(error, redis.ReadOnlyError | MasterDownError) or bool(
        _DEMOTED.search(str(error))
    )


def _without_password(error: redis.ResponseError) -> redis.RedisError:
    """A server that does not know AUTH quotes the command's arguments in its error."""
    quotes = "'auth'" in str(error).lower().replace("`", "'")
    return redis.AuthenticationError("the server does not accept AUTH") if quotes else error


class _Blocking(_Follower, redis.connection.AbstractConnection):
    send_command: Callable[..., None]  # redis-py leaves these two without types
    disconnect: Callable[..., None]

    def connect_check_health(self, *arguments: Any, **options: Any) -> None:
        if self.is_connected:
            return
        if self._primary.url.sentinels:
            self.host, self.port = self._primary.address()
        self._checked_at = math.inf
        try:
            super().connect_check_health(*arguments, **options)
        except redis.ResponseError as error:
            raise _without_password(error) from None
        self._checked_at = -math.inf

    def check_health(self) -> None:
        if self._check_is_due():
            self.send_command("HELLO", 2, check_health=False)
            try:
                with suppress(redis.ResponseError):  # a proxy may not know the command
                    self._check_role(self.read_response())
            except redis.ConnectionError:
                self.disconnect()
                raise

    def read_response(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().read_response(*arguments, **options)
        except redis.ResponseError as error:
            if not _shows_demotion(error):
                raise
            self.disconnect()
            raise self._demoted() from error


class _Async(_Follower, redis.asyncio.connection.AbstractConnection):
    async def connect_check_health(self, *arguments: Any, **options: Any) -> None:
        if self.is_connected:
            return
        if self._primary.url.sentinels:
            self.host, self.port = await asyncio.to_thread(self._primary.address)
        self._checked_at = math.inf
        try:
            await super().connect_check_health(*arguments, **options)
        except redis.ResponseError as error:
            raise _without_password(error) from None
        self._checked_at = -math.inf

    async def check_health(self) -> None:
        if self._check_is_due():
            await self.send_command("HELLO", 2, check_health=False)
            try:
                with suppress(redis.ResponseError):
                    self._check_role(await self.read_response())
            except redis.ConnectionError:
                await self.disconnect(nowait=True)
                raise

    async def read_response(self, *arguments: Any, **options: Any) -> Any:
        try:
            return await super().read_response(*arguments, **options)
        except redis.ResponseError as error:
            if not _shows_demotion(error):
                raise
            await self.disconnect(nowait=True)
            raise self._demoted() from error


def pool_options(url: RedisUrl, asynchronous: bool) -> dict[str, Any]:
    """The arguments of a redis-py pool whose connections follow the primary."""
    library, follower = (redis.asyncio, _Async) if asynchronous else (redis, _Blocking)
    tcp = library.SSLConnection if url.tls else library.Connection
    transport = library.UnixDomainSocketConnection if "path" in url.options else tcp
    following = type(transport.__name__, (follower, transport), {})
    return url.options | _FIXED | {"connection_class": following, "primary": Primary(url)}
