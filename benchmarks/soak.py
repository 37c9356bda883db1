"""Many clients and mixed jobs on loopback: once undisturbed, and once under random `kill -9`.

    python -m benchmarks.soak [--jobs 2000] [--clients 32] [--kills 20]

It exits with 1 if a job is lost, wrong or doubled, or if a process's memory is not level.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

import httpx
import numpy as np
import psutil

from benchmarks import soak_cases
from benchmarks.harness import table
from tests.support.server import is_alive, serve, until

VICTIMS = ("solver", "worker", "api", "valkey", "everything")
WATCHED = ("api", "worker", "solver")
LEVEL = 1.05  # the most that memory may grow from the first quarter of the jobs to the last


class Site(ExitStack):
    """A server that keeps its folder and its port when it is killed and started again."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self._flags = self.enter_context(tempfile.TemporaryDirectory()), "--workers", workers
        self.server = self.enter_context(serve(*self._flags))
        self.url = self.server.url

    def kill(self, victim: str, chance: random.Random) -> None:
        if victim == "everything":
            doomed = self.server.family()
        else:
            doomed = [chance.choice(until(lambda: self.server.parts(victim)))]
        for process in doomed:
            with suppress(psutil.NoSuchProcess):  # it has died with its parent
                process.kill()
        until(lambda: not any(map(is_alive, doomed)))
        if victim == "everything":
            port = httpx.URL(self.url).port
            self.server = self.enter_context(serve(*self._flags, port=port, ready=False))

    def megabytes(self) -> list[float]:
        return [sum(p.memory_info().rss for p in self.server.parts(n)) / 1e6 for n in WATCHED]


class Load:
    """Clients that each submit a job and wait for it, repeating a request when it fails."""

    def __init__(self, url: str, cases: list[soak_cases.Case], seconds: float) -> None:
        self.cases = cases
        self.jobs: dict[int, dict[str, Any]] = {}
        self.latencies: list[float] = []
        self.began = self.ended = time.monotonic()
        self._deadline = self.began + seconds
        self._abandoned = threading.Event()
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=None)
        self._http = httpx.Client(base_url=url, timeout=40, limits=limits, trust_env=False)

    def solve(self, number: int) -> None:
        began = time.monotonic()
        body, key = {"problem": self.cases[number][0]}, {"Idempotency-Key": str(number)}
        job = self._ask("POST", "/solve?wait=10", json=body, headers=key)
        while job and not job["ended_at"]:
            job = self._ask("GET", f"/jobs/{job['id']}?wait=10")
        self.jobs[number], self.ended = job, time.monotonic()
        self.latencies.append(self.ended - began)

    def wait_for(self, share: float) -> None:
        until(lambda: len(self.jobs) >= share * len(self.cases), float("inf"), 0.01)

    def abandon(self) -> None:
        self._abandoned.set()

    def audit(self) -> list[int]:
        """Jobs lost, wrong and doubled, by what the server holds now."""
        lost = wrong = 0
        for number, (_, is_right) in enumerate(self.cases):
            job = self.jobs.get(number)
            if not job or self._ask("GET", f"/jobs/{job['id']}") != job:
                lost += 1
            elif job["state"] != "finished" or not is_right(job["solution"]):
                print(f"job {number} is wrong: {job}", file=sys.stderr)
                wrong += 1
        stored = self._ask("GET", "/jobs").get("total", 0)
        return [lost, wrong, max(stored - len(self.cases), 0)]

    def _ask(self, method: str, path: str, **request: Any) -> dict[str, Any]:
        """The reply, or nothing if the request is refused for good or time is up."""
        while time.monotonic() < self._deadline and not self._abandoned.is_set():
            with suppress(httpx.TransportError):
                reply = self._http.request(method, path, **request)
                if reply.status_code != 503:
                    return reply.json() if reply.is_success else {}
            time.sleep(0.2)
        return {}


def run(arguments: argparse.Namespace, victims: list[str]) -> tuple[Load, list[int], list[Any]]:
    """The load, its audit, and without kills the memory after each quarter of the jobs."""
    cases, chance = soak_cases.mixed(arguments.jobs, arguments.seed), random.Random(arguments.seed)
    memory = []
    with Site(arguments.workers) as site, ThreadPoolExecutor(arguments.clients) as clients:
        load = Load(site.url, cases, arguments.seconds)
        try:
            clients.map(load.solve, range(len(cases)))
            for share, victim in zip(
                sorted(chance.random() for _ in victims), victims, strict=True
            ):
                load.wait_for(0.95 * share)
                site.kill(victim, chance)
            for quarter in () if victims else (1, 2, 3, 4):
                load.wait_for(quarter / 4)
                memory.append(site.megabytes())
            load.wait_for(1)
            return load, load.audit(), memory
        finally:
            load.abandon()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = {"jobs": 2000, "clients": 32, "kills": 20, "workers": 2, "seed": 0}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--seconds", type=float, default=600, help="the bound on each of the runs")
    arguments = parser.parse_args()
    victims = [VICTIMS[number % len(VICTIMS)] for number in range(arguments.kills)]
    random.Random(arguments.seed).shuffle(victims)

    calm, calm_audit, memory = run(arguments, [])
    rough, rough_audit, _ = run(arguments, victims)

    kills = ", ".join(f"{name} {count}" for name, count in sorted(Counter(victims).items()))
    rows = [
        [name, len(load.cases), *audit, sum(j.get("attempts", 0) > 1 for j in load.jobs.values())]
        for name, load, audit in (("None", calm, calm_audit), (kills, rough, rough_audit))
    ]
    print(table(["Kills", "Jobs", "Lost", "Wrong", "Doubled", "Run again"], rows))
    rate = len(calm.cases) / (calm.ended - calm.began)
    percentiles = 1e3 * np.percentile(calm.latencies, [50, 90, 99])
    header = ["Clients, no kills", "Jobs a second", "Median, ms", "90%, ms", "99%, ms"]
    print(table(header, [[arguments.clients, rate, *percentiles]]))
    rows = [[name, *column] for name, column in zip(WATCHED, np.transpose(memory), strict=True)]
    print(table(["Resident MB after", "25% of the jobs", "50%", "75%", "100%"], rows))
    level = all(last <= LEVEL * first for first, last in zip(memory[0], memory[-1], strict=True))
    return int(any(calm_audit + rough_audit) or not level)


if __name__ == "__main__":
    sys.exit(main())
