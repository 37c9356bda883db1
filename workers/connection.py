"""How every process reaches Redis, and what Redis's failures mean to the store."""

import re
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.commands.core import AsyncScript
from redis.exceptions import NoPermissionError, NoScriptError
from redis.retry import Retry

from workers import errors, failover, redis_url

RETRY_SECONDS = 0.2
"""The pause before asking an unreachable Redis again: work resumes promptly, without spinning."""

URL_VARIABLE = "CONESERVE_REDIS_URL"

_REPLICA_MILLISECONDS = 2000  # for replicas to confirm a write; within the timeout of a call
# WAIT covers only what came before a connection's own last write, so a read needs one to follow it.
# A Redis that is out of memory still allows a script that begins by deleting.
_BARRIER = "redis.call('DEL', KEYS[1]) redis.call('SET', KEYS[1], 1)", 1, "coneserve:barrier"
_NO_PERMISSION = re.compile("no permissions|ACL failure|The user executing the script can't")
_SCRIPT_ERRORS: dict[str, type[errors.StoreError]] = {
    "CONFLICT": errors.IdempotencyError,
    "FORMAT": errors.FormatError,
    "FULL": errors.StorageFullError,
    "NOGPU": errors.NoGpuError,
    "NOSOLUTION": errors.NoSolutionError,
    "NOTFOUND": errors.JobNotFoundError,
    "QUEUEFULL": errors.QueueFullError,
    "TOOLARGE": errors.JobTooLargeError,
}


def connect(url: str) -> redis.Redis:
    """A client that repeats a command once if the connection breaks. Operations are idempotent.

    It follows a failover. Raises `StartupError` if the URL is malformed.
    """
    options = failover.pool_options(redis_url.parse(url), asynchronous=False)
    retry = Retry(NoBackoff(), 1, (redis.ConnectionError,))
    return redis.Redis.from_pool(redis.ConnectionPool(retry=retry, **options))


def connect_async(url: str) -> redis.asyncio.Redis:
    """Like `connect`, for asyncio. When all connections are in use, a caller waits for one."""
    options = failover.pool_options(redis_url.parse(url), asynchronous=True)
    options.setdefault("max_connections", 64)
    retry = AsyncRetry(NoBackoff(), 1, (redis.ConnectionError,))
    pool = redis.asyncio.BlockingConnectionPool(
        timeout=failover.TIMEOUT_SECONDS, retry=retry, **options
    )
    return redis.asyncio.Redis.from_pool(pool)


async def run_replicated(script: AsyncScript, arguments: list[Any]) -> Any:
    """The script's reply, once the URL's number of `replicas` hold all that it wrote or read.

    Without that option this is a plain call. The commands go out together on one connection, so
    that a failover cannot come between them: if it breaks, all of them are repeated.
    """
    client: Any = script.registered_client
    primary: failover.Primary = client.connection_pool.connection_kwargs["primary"]
    if not (wanted := primary.url.replicas):
        return await script(args=arguments)

    async def confirmed(commands: redis.asyncio.client.Pipeline) -> Any:
        commands.eval(*_BARRIER)
        commands.wait(wanted, _REPLICA_MILLISECONDS)
        replies = await commands.execute(raise_on_error=False)
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply
        primary.lacks_replicas = replies[-1] < wanted
        if primary.lacks_replicas:
            raise errors.UnavailableError(
                f"{replies[-1]} of the job store's replicas answered, "
                f"and the Redis URL asks for {wanted}"
            )
        return replies[0]

    def call() -> Any:
        return client.pipeline(transaction=False).evalsha(script.sha, 0, *arguments)

    if primary.lacks_replicas:  # rather than store one job after another that is then refused
        await confirmed(client.pipeline(transaction=False))
    try:
        return await confirmed(call())
    except NoScriptError:
        await client.script_load(script.script)
        return await confirmed(call())


def unique_name() -> str:
    """A new name for a worker. It starts with the host name, which the health check looks for."""
    return f"{socket.gethostname()}-{secrets.token_hex(3)}"


@contextmanager
def store_errors() -> Iterator[None]:
    """Turn the script's error replies and Redis's failures into the store's own errors."""
    try:
        yield
    except redis.ResponseError as error:
        code, _, reason = str(error).partition(" ")
        if code in _SCRIPT_ERRORS:
            raise _SCRIPT_ERRORS[code](reason) from None
        if any(sign in str(error) for sign in ("MISCONF", "maxmemory")):
            raise errors.StorageFullError("the job store is out of disk space or memory") from error
        raise errors.UnavailableError(_why_refused(error)) from error
    except (redis.RedisError, OSError) as error:
        raise errors.UnavailableError(_why_unreachable(error)) from error


def _why_refused(error: redis.ResponseError) -> str:
    """Redis's own text can quote keys and arguments, so it is not passed on to a caller."""
    text = str(error)
    if isinstance(error, NoPermissionError) or _NO_PERMISSION.search(text):
        command = re.search(r"to run the '([\w|-]+)' command", text)
        lacking = f"the command {command[1].upper()}" if command else "a key or command"
        return f"the job store's user has no permission for {lacking}"
    if "NOREPLICAS" in text:
        return "the job store has fewer replicas than its min-replicas-to-write"
    if "DB index" in text:
        return "the job store has no database with the number in the Redis URL"
    return "the job store refused the request"


def _why_unreachable(error: Exception) -> str:
    if isinstance(error, failover.NoPrimaryError):
        return str(error)
    if isinstance(error, redis.AuthenticationError):
        return (
            "the job store refused the Redis URL's user name or password, or needs one; "
            + redis_url.ENCODING_ADVICE
        )
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "the job store's TLS certificate is not trusted; set ssl_ca_certs in the Redis URL"
    if isinstance(error, redis.ConnectionError | redis.TimeoutError | OSError):
        return "the job store cannot be reached"
    return "a call to the job store failed"
