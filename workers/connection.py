"""How every process reaches Redis, and what Redis's failures mean to the store."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from workers import errors

RETRY_SECONDS = 0.2
"""The pause before asking an unreachable Redis again: work resumes promptly, without spinning."""

URL_VARIABLE = "CONESERVE_REDIS_URL"

_TIMEOUT_SECONDS = 5  # a Redis that hangs gives 503 after this; half of a lease (lua/leases.lua)
_OPTIONS: dict[str, Any] = {
    "protocol": 2,
    "socket_timeout": _TIMEOUT_SECONDS,
    "socket_connect_timeout": 2,  # shorter, since connecting waits for no command or disk write
}
_SCRIPT_ERRORS: dict[str, type[errors.StoreError]] = {
    "CONFLICT": errors.IdempotencyError,
    "FORMAT": errors.FormatError,
    "FULL": errors.StorageFullError,
    "NOGPU": errors.NoGpuError,
    "NOSOLUTION": errors.NoSolutionError,
    "NOTFOUND": errors.JobNotFoundError,
    "QUEUEFULL": errors.QueueFullError,
}


def connect(url: str) -> redis.Redis:
    """A client that repeats a command once if the connection breaks. Operations are idempotent."""
    retry = Retry(NoBackoff(), 1, (redis.ConnectionError,))
    try:
        return redis.Redis.from_url(url, retry=retry, **_OPTIONS)
    except ValueError as error:
        raise errors.StartupError(f"the Redis URL is not valid: {error}") from None


def connect_async(url: str) -> redis.asyncio.Redis:
    """Like `connect`, for asyncio. When all connections are in use, a caller waits for one."""
    retry = AsyncRetry(NoBackoff(), 1, (redis.ConnectionError,))
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        url, max_connections=64, timeout=_TIMEOUT_SECONDS, retry=retry, **_OPTIONS
    )
    return redis.asyncio.Redis.from_pool(pool)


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
        raise errors.UnavailableError("the job store refused the request") from error
    except (redis.RedisError, OSError) as error:
        raise errors.UnavailableError("the job store cannot be reached") from error
