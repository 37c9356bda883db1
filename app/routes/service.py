"""What the server offers, and how it is doing."""

from contextlib import suppress
from functools import cache
from typing import get_args

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from app.errors import error_response, json_response
from app.routes import Authenticated, authenticate, error_responses
from app.schemas.problems import PROBLEMS
from app.schemas.replies import Health, MethodEntry, MethodList, NotReady, Readiness
from solver_core import catalogue
from solver_core.options import Device, Params
from workers.errors import UnavailableError
from workers.jobs import Overview

router = APIRouter(tags=["Service"])


@cache
def method_list() -> MethodList:
    auto = MethodEntry(
        name=catalogue.AUTO,
        summary="Chooses among the other methods by the problem's structure and size.",
        problem_types=list(PROBLEMS),
        devices=list(get_args(Device)),
        params=Params.model_json_schema(),
    )
    named = [
        MethodEntry(
            name=name,
            summary=method.summary,
            problem_types=list(method.variants),
            devices=list(method.devices),
            params=method.params.model_json_schema(),
        )
        for name, method in catalogue.methods().items()
    ]
    return MethodList(methods=[auto, *named])


@router.get(
    "/methods",
    dependencies=[Depends(authenticate)],
    responses=error_responses(401),
    summary="List the methods",
)
async def list_methods() -> MethodList:
    return method_list()


@router.get("/health", summary="Is the API process alive?")
async def health() -> Health:
    return Health(status="ok")


@router.get(
    "/ready",
    response_model=Readiness,
    responses={503: {"model": NotReady, "description": "A job would be refused, or would wait."}},
    summary="Can a job be solved now?",
)
async def ready(request: Request) -> Response:
    """Ready means that the store takes jobs and that some worker can run them."""
    try:
        overview: Overview = await request.app.state.store.overview()
    except UnavailableError as error:
        return error_response(503, str(error), ready=False, workers=[])
    facts = {name: getattr(overview, name) for name in Readiness.model_fields if name != "ready"}
    if overview.ready:
        return json_response({"ready": True} | facts)
    return error_response(503, _why_not_ready(overview), None, ready=False, **facts)


def _why_not_ready(overview: Overview) -> str:
    if overview.disk_full:
        return "the job store's disk is full"
    return "the workers are still starting" if overview.workers else "no worker is connected"


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    responses=error_responses(401),
    summary="Prometheus",
)
async def metrics(request: Request, caller: Authenticated) -> Response:
    """While the store is down, only the figures of the API process are given."""
    text = generate_latest(request.app.state.metrics.registry)
    with suppress(UnavailableError):
        text += generate_latest(await caller.store.metrics())
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
