"""Turns every error into an HTTP response that holds an RFC 9457 problem document."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.faults import FieldError, from_pydantic_error, shorten
from app.settings import limit_name
from solver_core.errors import ProblemError, TooLargeError
from solver_core.formats.text import LineError
from workers import errors as store

PROBLEM_JSON = "application/problem+json"
RETRY_SOON = {"Retry-After": "2"}  # the longest pause before the embedded Valkey is restarted

_LONGEST_DETAIL = 1000  # room for any of our messages, but not for the echo of a large input
_STATUSES: dict[type[Exception], int] = {  # the most specific class applies
    ProblemError: 422,
    TooLargeError: 413,
    store.StoreError: 503,
    store.JobNotFoundError: 404,
    store.NoSolutionError: 409,
    store.IdempotencyError: 409,
    store.JobTooLargeError: 413,
    store.NoGpuError: 422,
    store.QueueFullError: 429,
}


def json_response(
    document: Any,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
    media_type: str = "application/json",
) -> Response:
    """A response in strict JSON, in which a number that is not finite becomes null."""
    return Response(orjson.dumps(document), status, headers, media_type)


def error_response(
    status: int, detail: str, headers: Mapping[str, str] | None = None, **members: Any
) -> Response:
    document = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": shorten(detail, _LONGEST_DETAIL),
    }
    document |= {name: value for name, value in members.items() if value is not None}
    if status in (429, 503):
        headers = RETRY_SOON
    return json_response(document, status, headers, PROBLEM_JSON)


def install(app: FastAPI) -> None:
    for kind in (ProblemError, store.StoreError):
        app.exception_handler(kind)(_known)
    app.exception_handler(HTTPException)(_http)
    app.exception_handler(RequestValidationError)(_parameter)
    app.exception_handler(ClientDisconnect)(_client_disconnected)
    app.exception_handler(MemoryError)(_out_of_memory)
    app.exception_handler(Exception)(_unexpected)


async def _known(_: Request, error: Exception) -> Response:
    status = next(_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES)
    detail = str(error)
    if isinstance(error, store.QueueFullError):
        detail += f" ({limit_name('max_queued_jobs')})"
    members = error.members if isinstance(error, FieldError) else {}
    line = error.line if isinstance(error, LineError) else None
    return error_response(status, detail, None, line=line, **members)


async def _http(request: Request, error: HTTPException) -> Response:
    detail = error.detail
    if detail == HTTPStatus(error.status_code).phrase:
        detail = f"{request.method} {shorten(request.scope['path'])} is not a route; see /docs"
    return error_response(error.status_code, detail, error.headers)


async def _parameter(request: Request, error: RequestValidationError) -> Response:
    fault = error.errors()[0]
    return await _known(request, from_pydantic_error(fault, fault["loc"][1:]))


async def _client_disconnected(*_: object) -> Response:
    return error_response(400, "the connection closed before the whole request had arrived")


async def _out_of_memory(*_: object) -> Response:
    return error_response(
        413, "the server ran out of memory reading this request; base64 takes least"
    )


async def _unexpected(*_: object) -> Response:
    return error_response(500, "the server failed on this request; its log has the cause")
