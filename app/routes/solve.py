"""Submitting a problem."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import IO, Annotated

from fastapi import APIRouter, Header, Request, Response
from starlette.routing import Match, Route
from starlette.types import Receive, Scope, Send

from app import intake
from app.errors import json_response
from app.faults import FieldError
from app.routes import LONGEST_WAIT, Authenticated, Caller, Wait, authenticate, error_responses
from app.schemas.replies import Job
from app.uploads import boundary_of
from workers import jobs
from workers.errors import JobNotFoundError, NoSolutionError

_LOCATION = {"Location": {"description": "The job's address.", "schema": {"type": "string"}}}
_LONGEST_KEY = 255
_PLAIN_QUERY = re.compile(rb"(?:wait=(\d{1,2}(?:\.\d+)?))?")

router = APIRouter(
    tags=["Solve"],
    responses={
        200: {"model": Job, "description": "The job ended within `wait`.", "headers": _LOCATION},
        202: {"model": Job, "description": "The job is stored.", "headers": _LOCATION},
    }
    | error_responses(401, 404, 409, 413, 415, 422, 429, 503),
)

IdempotencyKey = Annotated[
    str,
    Header(
        alias="Idempotency-Key",
        max_length=_LONGEST_KEY,
        description="Repeating a request with the same key gives the same job.",
    ),
]


@router.post("/solve", status_code=202, summary="Submit a problem")
async def solve(
    request: Request, caller: Authenticated, wait: Wait = 0, key: IdempotencyKey = ""
) -> Response:
    """The body is read as JSON whatever its content type, and may be compressed with gzip."""
    _check_query(request)
    return await _solve_json(request, caller, wait, key)


class PlainSolve(Route):
    """`POST /solve` with a plainly valid `wait` and key, which is nearly every call of it.

    FastAPI takes longer to find a route and read its parameters than we take to read a small
    problem. Any other request goes on to `solve`, which also describes the route.
    """

    def __init__(self) -> None:
        super().__init__("/solve", solve, methods=["POST"], include_in_schema=False)

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        if scope.get("method") == "POST" and scope["path"] == self.path:
            query = _PLAIN_QUERY.fullmatch(scope["query_string"])
            keys = (value for name, value in scope["headers"] if name == b"idempotency-key")
            key = next(keys, b"").decode("latin-1")
            if (
                query
                and (wait := float(query[1] or 0)) <= LONGEST_WAIT
                and len(key) <= _LONGEST_KEY
            ):
                return Match.FULL, {"route": self, "parameters": (wait, key)}
        return Match.NONE, {}

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        response = await _solve_json(request, await authenticate(request), *scope["parameters"])
        await response(scope, receive, send)


async def _solve_json(request: Request, caller: Caller, wait: float, key: str) -> Response:
    reader = partial(intake.from_json, limits=request.app.state.settings)
    return await _wait_and_respond(
        request, caller, await _submit(request, caller, reader, key), wait
    )


@router.post(
    "/solve/file", status_code=202, summary="Submit a file", responses=error_responses(400)
)
async def solve_file(
    request: Request, caller: Authenticated, wait: Wait = 0, key: IdempotencyKey = ""
) -> Response:
    """Send `file`, or a sensor network's tables as CSV or .xlsx. Any may be .gz or .bz2."""
    boundary = boundary_of(request.headers.get("content-type", ""))
    _check_query(request)
    reader = partial(intake.from_form, boundary=boundary, limits=request.app.state.settings)
    return await _wait_and_respond(
        request, caller, await _submit(request, caller, reader, key), wait
    )


def _check_query(request: Request) -> None:
    if unknown := request.query_params.keys() - {"wait"}:
        expected = "only wait in the address, and options in the body"
        raise FieldError([min(unknown)], "an unknown query parameter", expected)


async def _submit(
    request: Request, caller: Caller, reader: Callable[[IO[bytes]], intake.ParsedRequest], key: str
) -> jobs.Job:
    parsed = await _with_warm_start(await request.app.state.uploads.read(request, reader), caller)
    submission = await caller.store.submit(
        caller.owner, parsed.problem, parsed.options, key or None, parsed.file_name
    )
    request.state.job_id = submission.job.id  # for the request's log line
    return submission.job


async def _wait_and_respond(
    request: Request, caller: Caller, job: jobs.Job, wait: float
) -> Response:
    """This is separate from `_submit` so that the problem's memory is freed before the wait."""
    job = await caller.store.wait(caller.owner, job, wait)
    headers = {"Location": f"{request.scope.get('root_path', '')}/jobs/{job.id}"}
    return json_response(job.document(), 200 if wait and job.ended else 202, headers)


async def _with_warm_start(parsed: intake.ParsedRequest, caller: Caller) -> intake.ParsedRequest:
    """If the request names a job as its warm start, put that job's solution in its options."""
    if parsed.warm_job is None:
        return parsed
    try:
        start = await caller.store.solution_fields(caller.owner, parsed.warm_job)
    except (JobNotFoundError, NoSolutionError) as error:
        raise type(error)(f"options.warm_start: {error}") from None
    await asyncio.to_thread(parsed.problem.check_start, start)
    return replace(parsed, options=parsed.options.model_copy(update={"warm_start": start}))
