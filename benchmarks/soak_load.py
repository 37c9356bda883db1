"""The soak's clients, and the audit of what the server holds afterwards."""

import math
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from typing import Any

import numpy as np
import orjson

from benchmarks import soak_cases
from tests.support.server import until

KEYS = [f"soak-key-{number}" for number in range(4)]
SMALL_KINDS = (*soak_cases.KINDS, soak_cases.qp, soak_cases.conic)
DISTINCT_SMALL = 101 * len(SMALL_KINDS)  # jobs in flight together differ, so a mix-up would show
LARGE_EVERY = 50
SLOW_EVERY = 2000  # each slow job takes as long as some hundreds of small ones
LEAD = 200  # jobs that clients may start beyond the next kill: several for each of them


@dataclass(frozen=True)
class Request:
    body: bytes
    is_right: Callable[[dict[str, Any]], bool]


def mixed_requests(count: int, seed: int, slots: int, chunked: bool) -> list[Request]:
    """Slow jobs come `slots` at a time, so that one finds no room to stay and has to give way.

    With `chunked`, a job of several chunks follows them. The allocator keeps a few megabytes from
    each of the first half dozen, which would hide a leak or pass for one.
    """
    random = np.random.default_rng(seed)

    def make(kind: Callable[..., soak_cases.Case], **options: Any) -> Request:
        problem, is_right = kind(random)
        return Request(orjson.dumps({"problem": problem, "options": options}), is_right)

    small = [make(SMALL_KINDS[n % len(SMALL_KINDS)]) for n in range(min(count, DISTINCT_SMALL))]
    large = [make(soak_cases.large) for _ in range(10)]
    burst = [make(soak_cases.slow, **soak_cases.SLOW_OPTIONS) for _ in range(slots)]
    burst.append(make(soak_cases.chunked if chunked else soak_cases.large))
    requests = [small[number % len(small)] for number in range(count)]
    for turn, number in enumerate(range(0, count, LARGE_EVERY)):
        requests[number] = large[turn % len(large)]
    for number in range(min(count // 8, SLOW_EVERY // 8), count - slots, SLOW_EVERY):
        requests[number : number + len(burst)] = burst
    return requests


class Load:
    """Each call of `solve` submits a job and waits for it, repeating a request that fails."""

    def __init__(self, port: int, requests: list[Request], seconds: float) -> None:
        self.requests = requests
        self.jobs: dict[int, dict[str, Any]] = {}
        """By number, each job as its client saw it end. It is empty if the job was lost."""
        self.given_up: list[tuple[int, str]] = []
        """The number and id of each job that failed, as promised, after five deaths."""
        self.latencies: list[float] = []
        self.began = self.ended = time.monotonic()
        self.deadline = self.began + seconds
        self._port, self._thread = port, threading.local()
        self._allowed = 0.0

    def advance(self, share: float) -> None:
        """Return once that share of the jobs has ended, with the clients still at work.

        They pause a little further on, so that they cannot end the run during one slow restart.
        """
        goal = share * len(self.requests)
        self._allowed = goal + LEAD
        until(lambda: len(self.jobs) >= goal, math.inf, 0.01)  # `solve` returns at the deadline

    def solve(self, number: int) -> None:
        until(lambda: number < self._allowed or time.monotonic() > self.deadline, math.inf, 0.02)
        began, job = time.monotonic(), {}
        try:
            job = self._run(number, str(number))
            while job.get("attempts", 0) >= 5 and (job["error"] or "").startswith("gave up"):
                self.given_up.append((number, job["id"]))
                job = self._run(number, job["id"])
        finally:
            self.jobs[number], self.ended = job, time.monotonic()
        self.latencies.append(self.ended - began)

    def verdict(self, number: int) -> str:
        """`right`, `wrong`, or `lost` if the server no longer holds what the client was told."""
        job = self.jobs.get(number)
        if not job or self._ask(number, f"/jobs/{job['id']}") != job:
            verdict = "lost"
        elif job["state"] == "finished" and self.requests[number].is_right(job["solution"]):
            return "right"
        else:
            verdict = "wrong"
        print(f"job {number} is {verdict}: {str(job)[:1000]}", file=sys.stderr)
        return verdict

    def doubled(self) -> int:
        """Jobs that a key lists but was never given, and endings beyond one for each job."""
        given = [(number, job["id"]) for number, job in self.jobs.items() if job] + self.given_up
        listed = Counter((key, job_id) for key in range(len(KEYS)) for job_id in self._listed(key))
        extra = listed - Counter((number % len(KEYS), job_id) for number, job_id in given)
        return extra.total() + max(self.metric("coneserve_jobs_ended_total") - listed.total(), 0)

    def metric(self, prefix: str) -> int:
        """The sum of the samples whose lines start so."""
        lines = self._send(0, "/metrics").decode().splitlines()
        return round(sum(float(line.split()[-1]) for line in lines if line.startswith(prefix)))

    def _run(self, number: int, idempotency_key: str) -> dict[str, Any]:
        body = self.requests[number].body
        job = self._ask(number, "/solve?wait=10", body, {"Idempotency-Key": idempotency_key})
        while job and not job["ended_at"]:
            job = self._ask(number, f"/jobs/{job['id']}?wait=10")
        return job

    def _listed(self, key: int) -> Iterator[str]:
        page = self._ask(key, "/jobs?limit=1000")
        while page:
            yield from (job["id"] for job in page["jobs"])
            page = page["next"] and self._ask(key, f"/jobs?limit=1000&cursor={page['next']}")

    def _ask(self, *request: Any) -> dict[str, Any]:
        return orjson.loads(self._send(*request) or b"{}")

    def _send(
        self, number: int, path: str, body: bytes | None = None, headers: dict | None = None
    ) -> bytes:
        """The reply to that job's key, or nothing if it is refused for good or time is up."""
        if not hasattr(self._thread, "http"):  # http.client takes far less CPU time than httpx
            self._thread.http = HTTPConnection("127.0.0.1", self._port, timeout=40)
        http, key = self._thread.http, KEYS[number % len(KEYS)]
        headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"} | (
            headers or {}
        )
        while time.monotonic() < self.deadline:
            with suppress(OSError, HTTPException):
                http.request("POST" if body else "GET", path, body, headers)
                reply = http.getresponse()
                text = reply.read()
                if reply.status < 300:
                    return text
                if reply.status != 503:
                    print(f"job {number} got {reply.status}: {text[:300]!r}", file=sys.stderr)
                    break
            http.close()
            time.sleep(0.2)
        return b""
