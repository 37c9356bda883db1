"""Following, stopping and removing jobs."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse

from app.errors import json_response
from app.routes import Authenticated, Wait, error_responses
from app.schemas.replies import Job, JobPage, Trace
from app.schemas.solutions import Solution

router = APIRouter(prefix="/jobs", tags=["Jobs"], responses=error_responses(401, 422, 503))

JobId = Annotated[str, Path(alias="id")]


@router.get("", response_model=JobPage, summary="List your jobs")
async def list_jobs(
    caller: Authenticated,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[int | None, Query(ge=0, description="An earlier page's `next`.")] = None,
) -> Response:
    """Newest first. Solutions are cut to their scalar fields."""
    page = await caller.store.page(caller.owner, limit, cursor)
    jobs = [job.document() for job in page.jobs]
    return json_response({"jobs": jobs, "next": page.next, "total": page.total})


@router.get("/{id}", response_model=Job, responses=error_responses(404), summary="Get a job")
async def get_job(caller: Authenticated, job_id: JobId, wait: Wait = 0) -> Response:
    job = await caller.store.get(caller.owner, job_id)
    return json_response((await caller.store.wait(caller.owner, job, wait)).document())


@router.get(
    "/{id}/trace", response_model=Trace, responses=error_responses(404), summary="Get the trace"
)
async def get_trace(
    caller: Authenticated,
    job_id: JobId,
    after: Annotated[int, Query(ge=0, description="An earlier reply's `next`.")] = 0,
) -> Response:
    """Readable while the job runs."""
    return json_response((await caller.store.trace(caller.owner, job_id, after)).document())


@router.get(
    "/{id}/solution",
    response_model=Solution,
    responses=error_responses(404, 409),
    summary="Get the whole solution",
)
async def get_solution(caller: Authenticated, job_id: JobId) -> Response:
    chunks = await caller.store.solution(caller.owner, job_id)
    return StreamingResponse(chunks, media_type="application/json")


@router.post(
    "/{id}/cancel", response_model=Job, responses=error_responses(404), summary="Stop a job"
)
async def cancel_job(caller: Authenticated, job_id: JobId, wait: Wait = 2) -> Response:
    """A running job keeps its best point as its solution. One that has ended is left as it is."""
    job = await caller.store.cancel(caller.owner, job_id)
    return json_response((await caller.store.wait(caller.owner, job, wait)).document())


@router.delete("/{id}", status_code=204, responses=error_responses(404), summary="Remove a job")
async def delete_job(caller: Authenticated, job_id: JobId) -> None:
    """Removes its trace, solution and idempotency key too, and stops it if it is running."""
    await caller.store.delete(caller.owner, job_id)
