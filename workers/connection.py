"""How every process reaches Redis, and what Redis's failures mean to the store."""

import re
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.exceptions import NoPermissionError
from redis.retry import Retry

from workers import errors, failover, redis_url

RETRY_SECONDS = 0.2
"""The pause before asking an unreachable Redis again: work resumes promptly, without spinning."""

URL_VARIABLE = "CONESERVE_REDIS_URL"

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
