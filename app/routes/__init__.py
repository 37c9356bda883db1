"""The HTTP routes, and what they share."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Query, Request

from app.access import Keys
from app.schemas.replies import ProblemDetails
from workers.store import JobStore

LONGEST_WAIT = 60

_ERROR_DESCRIPTIONS = {
    400: "The multipart body is malformed.",
    401: "The server has API keys, and the request has none of them.",
    403: "A foreign web page or host name, on a server without keys.",
    404: "No such job, or it belongs to another key.",
    409: "The job has no solution, or the idempotency key was used for another request.",
    413: "Past a limit on size or memory, which `detail` names.",
    415: "The content type or encoding is not one that this route reads.",
    422: "The input is wrong. `detail` says where, what was found and what was expected.",
    429: "This key has as many queued jobs as it may. Try again after `Retry-After`.",
    503: "The job store is down or full. Try again after `Retry-After`.",
}


def error_responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entries of these error statuses."""
    return {
        code: {"model": ProblemDetails, "description": _ERROR_DESCRIPTIONS[code]}
        for code in statuses
    }


@dataclass(frozen=True)
class Caller:
    """The owner that a request authenticated as, and the store that holds its jobs."""

    owner: str
    store: JobStore


async def authenticate(request: Request) -> Caller:
    keys: Keys = request.app.state.keys
    return Caller(keys.owner(request.headers.get("authorization", "")), request.app.state.store)


Authenticated = Annotated[Caller, Depends(authenticate)]
Wait = Annotated[
    float, Query(ge=0, le=LONGEST_WAIT, description="Seconds to wait for the job to end.")
]
