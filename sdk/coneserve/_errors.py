"""What the client raises. An infeasible or unfinished solve is a `Solution`, not an error."""

from typing import Any

import httpx


class ConeserveError(Exception):
    """The root of the client's errors."""

    status_code: int | None = None
    """The HTTP status, if the server refused a request."""
    document: dict[str, Any] | None = None
    """The server's problem document, with `field`, `index` or `line` where they apply."""
    job_id: str | None = None
    """The job that was being waited for. `client.job(job_id)` takes it up again."""


class InputError(ConeserveError, ValueError):
    """The problem, an option or an argument is wrong."""


class TooLargeError(InputError):
    """The request is past one of the server's limits, which the message names."""


class AuthenticationError(ConeserveError):
    """The API key is missing or wrong, or the server does not answer to this host name."""


class NotFoundError(ConeserveError):
    """The job does not exist, has expired or been evicted, or belongs to another key."""


class ConflictError(ConeserveError):
    """The idempotency key was used for another request, or the warm start has no solution."""


class UnavailableError(ConeserveError):
    """The server stayed unreachable, down or full for as long as the client retried."""


class ServerError(ConeserveError):
    """The server failed on the request, or what answered is not a coneserve server."""


class JobFailedError(ConeserveError):
    """The job ended without a solution. The message is the server's reason."""


class JobCancelledError(JobFailedError):
    """The job was cancelled before it had a point to return."""


class WaitTimeoutError(ConeserveError, TimeoutError):
    """The job did not end in the time given to wait for it. It goes on."""


_OF_STATUS: dict[int, type[ConeserveError]] = {
    400: InputError,
    401: AuthenticationError,
    403: AuthenticationError,
    404: NotFoundError,
    409: ConflictError,
    413: TooLargeError,
    422: InputError,
    **dict.fromkeys((429, 502, 503, 504), UnavailableError),
}


def from_response(response: httpx.Response) -> ConeserveError:
    """The error that a refusal stands for, whether the server or a proxy sent it."""
    kind = _OF_STATUS.get(response.status_code, ServerError)
    try:
        document = response.json()
        error = kind(document["detail"])
        error.document = document
    except (ValueError, LookupError, TypeError):
        error = (ServerError if kind is NotFoundError else kind)(unexpected(response))
    error.status_code = response.status_code
    return error


def unexpected(response: httpx.Response) -> str:
    return (
        f"{shown(response.url)} answered {response.status_code} {response.reason_phrase}, "
        "and not as a coneserve server does"
    )


def shown(url: httpx.URL) -> str:
    """An address fit for a message: without its password or query."""
    return str(url.copy_with(userinfo=b"", query=None)).rstrip("/")
