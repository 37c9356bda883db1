"""A log line and Prometheus figures for each request."""

import logging
import re
import time
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

log = logging.getLogger(__name__)

_METHODS = {"GET", "HEAD", "POST", "DELETE", "OPTIONS"}
_JOB_ID = re.compile("[0-9a-f]{32}")


class HttpMetrics:
    """The figures of this API process. Those of the jobs are kept in the store."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = Counter(
            "coneserve_http_requests",
            "Requests answered.",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self.seconds = Histogram(
            "coneserve_http_request_seconds",
            "Time to answer, including any wait that was asked for.",
            ["route"],
            buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10, 60),
            registry=self.registry,
        )


class RequestMonitor:
    """Middleware that logs and counts each request.

    It records the route's pattern, and never the URL, headers or body, which could hold a key.
    """

    def __init__(self, app: ASGIApp, metrics: HttpMetrics) -> None:
        self._app = app
        self._requests = cache(metrics.requests.labels)  # `labels` takes longer than counting
        self._seconds = cache(metrics.seconds.labels)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        status, began = 500, time.perf_counter()

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, note_status)
        finally:
            self._record(scope, status, time.perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path", "other")
        self._requests(method, route, status).inc()
        self._seconds(route).observe(seconds)

        fields = {"method": method, "route": route, "status": status, "seconds": round(seconds, 4)}
        job_id = scope.get("state", {}).get("job_id") or scope.get("path_params", {}).get("id", "")
        if _JOB_ID.fullmatch(job_id):
            fields["job_id"] = job_id
        polling = method == "GET" and (status < 400 or route == "/ready")
        log.log(logging.DEBUG if polling else logging.INFO, "request", extra=fields)
