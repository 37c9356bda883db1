"""Submitting a problem."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import BaseModel, Field

from app import intake
from app.errors import reply
from app.routes import LONGEST_WAIT, Authenticated, Caller, refusals
from app.schemas.replies import Job
from app.uploads import boundary_of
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


class Waiting(BaseModel, extra="forbid"):
    """An option written into the address by mistake is refused, not ignored."""

    wait: float = Field(
        default=0, ge=0, le=LONGEST_WAIT, description="Seconds to wait for the job to end."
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
    request: Request,
    caller: Authenticated,
    query: Annotated[Waiting, Query()],
    key: IdempotencyKey = "",
) -> Response:
    """The body is read as JSON whatever its content type, and may be compressed with gzip."""
    state = request.app.state
    order = await state.uploads.read(request, partial(intake.from_json, limits=state.settings))
    return await _submit(request, caller, order, query.wait, key)


@router.post("/solve/file", status_code=202, summary="Submit a file", responses=refusals(400))
async def solve_file(
    request: Request,
    caller: Authenticated,
    query: Annotated[Waiting, Query()],
    key: IdempotencyKey = "",
) -> Response:
    """Send `file`, or for a sensor network `anchors` and `ranges`. Any may be .gz or .bz2."""
    state = request.app.state
    boundary = boundary_of(request.headers.get("content-type", ""))
    reader = partial(intake.from_form, boundary=boundary, limits=state.settings)
    order = await state.uploads.read(request, reader)
    return await _submit(request, caller, order, query.wait, key)


async def _submit(
    request: Request, caller: Caller, order: intake.Order, wait: float, key: str
) -> Response:
    order = await _warmed(order, caller)
    submission = await caller.store.submit(
        caller.owner, order.problem, order.options, key or None, order.file_name
    )
    request.state.job_id = submission.job.id
    job = await caller.store.wait(caller.owner, submission.job, wait)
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
