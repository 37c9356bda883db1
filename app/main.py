"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from app import errors, openapi, web
from app.access import BrowserGuard, Keys
from app.observation import HttpMetrics, RequestMonitor
from app.routes import error_responses, jobs, service, solve
from app.settings import Settings
from app.uploads import Uploads
from workers.store import JobStore


def create_app(settings: Settings | None = None) -> FastAPI:
    """The API in front of the Redis at `settings.redis_url`.

    Without `settings`, they are read from the environment.
    """
    settings = settings or Settings()
    settings.check_exposure()
    app = FastAPIOffline(
        title="coneserve",
        version=version("coneserve"),
        description=openapi.DESCRIPTION,
        lifespan=_lifespan,
        redoc_url=None,
        responses=error_responses(403),
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    app.state.settings = settings
    app.state.keys = Keys(settings.api_keys)
    app.state.uploads = Uploads(settings)
    app.state.metrics = HttpMetrics()
    for routes in (solve, jobs, service):
        app.include_router(routes.router)
    app.router.routes.insert(0, solve.PlainSolve())
    web.install(app)
    errors.install(app)
    openapi.install(app, keyed=bool(settings.api_keys))
    _add_middleware(app, settings)
    return app


def _add_middleware(app: FastAPI, settings: Settings) -> None:
    """Add the middleware, from the innermost to the outermost."""
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Encoding", "Idempotency-Key"],
            expose_headers=["Location", "Retry-After"],
        )
    if not settings.api_keys:
        app.add_middleware(BrowserGuard, settings)
    app.add_middleware(RequestMonitor, app.state.metrics)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    settings: Settings = app.state.settings
    if settings.redis_url is None:
        raise ValueError("set CONESERVE_REDIS_URL, or run `coneserve serve` for an embedded store")
    service.method_list()  # imports every method, which the first job would otherwise wait for
    async with JobStore(settings.redis_url, settings.for_store()) as app.state.store:
        yield
