"""Submitting a problem."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import IO, Annotated

from fastapi import APIRouter, Header, Request, Response

from app import intake
from app.errors import reply
from app.faults import FieldError
from app.routes import Authenticated, Caller, Wait, refusals
from app.schemas.replies import Job
from app.uploads import boundary_of
from workers import jobs
from workers.errors import JobNotFoundError, NoSolutionError

_LOCATION = {"Location": {"description": "The job's address.", "schema": {"type": "string"}}}

router = APIRouter(
    tags=["Solve"],
    responses={
        200: {"model": Job, "description": "The job ended within `wait`.", "headers": _LOCATION},
        202: {"model": Job, "description": "The job is stored.", "headers": _LOCATION},
    }
    | refusals(401, 404, 409, 413, 415, 422, 429, 503),
)

IdempotencyKey = Annotated[
    str,
    Header(
        alias="Idempotency-Key",
        max_length=255,
        description="Repeating a request with the same key gives the same job.",
    ),
]


@router.post("/solve", status_code=202, summary="Submit a problem")
async def solve(
    request: Request, caller: Authenticated, wait: Wait = 0, key: IdempotencyKey = ""
) -> Response:
    """The body is read as JSON whatever its content type, and may be compressed with gzip."""
    reader = partial(intake.from_json, limits=request.app.state.settings)
    return await _answer(request, caller, await _submit(request, caller, reader, key), wait)


@router.post("/solve/file", status_code=202, summary="Submit a file", responses=refusals(400))
async def solve_file(
    request: Request, caller: Authenticated, wait: Wait = 0, key: IdempotencyKey = ""
) -> Response:
    """Send `file`, or for a sensor network `anchors` and `ranges`. Any may be .gz or .bz2."""
    boundary = boundary_of(request.headers.get("content-type", ""))
    reader = partial(intake.from_form, boundary=boundary, limits=request.app.state.settings)
    return await _answer(request, caller, await _submit(request, caller, reader, key), wait)


async def _submit(
    request: Request, caller: Caller, reader: Callable[[IO[bytes]], intake.Order], key: str
) -> jobs.Job:
    if strays := request.query_params.keys() - {"wait"}:
        expected = "only wait in the address, and options in the body"
        raise FieldError([min(strays)], "an unknown query parameter", expected)
    order = await _warmed(await request.app.state.uploads.read(request, reader), caller)
    submission = await caller.store.submit(
        caller.owner, order.problem, order.options, key or None, order.file_name
    )
    request.state.job_id = submission.job.id  # for the request's log line
    return submission.job


async def _answer(request: Request, caller: Caller, job: jobs.Job, wait: float) -> Response:
    """Apart from `_submit`, so that the problem's memory is free during the wait."""
    job = await caller.store.wait(caller.owner, job, wait)
    headers = {"Location": f"{request.scope.get('root_path', '')}/jobs/{job.id}"}
    return reply(job.document(), 200 if wait and job.ended else 202, headers)


async def _warmed(order: intake.Order, caller: Caller) -> intake.Order:
    """The order with the solution that it names as its warm start."""
    if order.warm_job is None:
        return order
    try:
        start = await caller.store.solution_fields(caller.owner, order.warm_job)
    except (JobNotFoundError, NoSolutionError) as error:
        raise type(error)(f"options.warm_start: {error}") from None
    await asyncio.to_thread(order.problem.check_start, start)
    return replace(order, options=order.options.model_copy(update={"warm_start": start}))
