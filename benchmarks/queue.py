"""What the queue costs: a tiny LP beside an empty RQ job, each megabyte, and Redis's ceiling.

python -m benchmarks.queue [--rounds 300] [--megabytes 96]
"""

import argparse
import asyncio
import json
import math
import statistics
import tempfile
import time
from collections.abc import Callable
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import redis
from rq import Queue
from rq.serializers import JSONSerializer

from benchmarks.harness import table
from solver_core import Options
from solver_core.problems.lp import LinearProgram
from tests.support.server import serve
from workers import codec, connection
from workers.lease import Claim, WorkerStore
from workers.store import JobStore

TINY = {"type": "lp", "sense": "max", "c": [3, 1], "A": [[1, 1]], "row_upper": [4]}
TINY_BODY = json.dumps({"problem": TINY | {"upper": [3, None]}}).encode()
REPORTS_PER_SECOND = 10  # what a running job sends


def tiny_lp(http: HTTPConnection) -> None:
    http.request("POST", "/solve?wait=5", TINY_BODY, {"Content-Type": "application/json"})
    solution = json.loads(http.getresponse().read())["solution"]
    assert solution["status"] == "optimal"
    assert math.isclose(solution["objective"], 10, rel_tol=1e-5)


def empty_job(queue: Queue) -> None:
    """Enqueue a job that does nothing, and block until RQ has its result."""
    assert queue.enqueue("empty", result_ttl=5).latest_result(timeout=5)


def timed(action: Callable[[], None]) -> float:
    time.sleep(0.02)  # the worker finishes its bookkeeping, so that each trip finds it idle
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def busy_seconds(client: redis.Redis) -> float:
    """How long Valkey's one thread has worked so far, its waits for the disk included."""
    return client.info("stats")["eventloop_duration_sum"] / 1e6


def busy_per_call(client: redis.Redis, action: Callable[[], object], calls: int) -> float:
    before = busy_seconds(client)
    for _ in range(calls):
        action()
    return (busy_seconds(client) - before) / calls


async def per_megabyte(url: str, client: redis.Redis, megabytes: float) -> tuple[float, float]:
    """Seconds from submission to the end, less the solve, and Redis's share, per stored MB."""
    side = math.isqrt(int(megabytes * 1e6 / 12))
    A = np.random.default_rng(0).random((side, side))
    problem = LinearProgram.create(c=-np.ones(side), A=A, row_upper=1)
    size = codec.encode(problem).size / 1e6
    trips = []
    async with JobStore(url) as store:
        before = busy_seconds(client)
        for _ in range(3):
            began = time.perf_counter()
            job = (await store.submit("", problem, Options(time_limit=1e-9))).job
            solution = json.loads((await store.wait("", job, 120)).solution)
            trips.append(time.perf_counter() - began - solution["solve_seconds"])
        return statistics.median(trips) / size, (busy_seconds(client) - before) / 3 / size


async def per_report(url: str, client: redis.Redis, calls: int) -> float:
    """Redis's time for one report with a trace point, on a job that this process holds."""
    worker_store = WorkerStore(
        client, "benchmark", "cuda:0"
    )  # a queue that the real worker leaves alone
    worker_store.register(ready=False, busy=True)
    async with JobStore(url) as store:
        await store.submit("", LinearProgram.create(c=[1]), Options(device="cuda"))
    (lease,) = Claim(worker_store, "cuda").make()

    def report() -> None:
        lease.record(json.dumps({"point": 250 * "."}).encode())
        lease.report()

    return busy_per_call(client, report, calls)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--megabytes", type=float, default=96)
    arguments = parser.parse_args()
    rounds = arguments.rounds

    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, serve(folder) as server:
        url = f"unix://{Path(folder).resolve()}/valkey.sock"
        client = connection.connect(url)
        queue = Queue("coneserve-cpu", client, serializer=JSONSerializer)
        http = HTTPConnection(server.url.removeprefix("http://"))
        trips = [
            (timed(lambda: empty_job(queue)), timed(lambda: tiny_lp(http)))
            for _ in range(10 + rounds)
        ][10:]
        job = busy_per_call(client, lambda: tiny_lp(http), rounds)
        trip_megabyte, megabyte = asyncio.run(per_megabyte(url, client, arguments.megabytes))
        running = REPORTS_PER_SECOND * asyncio.run(per_report(url, client, rounds))

    empty, tiny = (1e3 * np.percentile(column, [50, 99]) for column in zip(*trips, strict=True))
    rows = [
        ["Empty job through the same RQ worker", *empty, 1.0],
        ["Tiny LP through `POST /solve?wait=5`", *tiny, tiny[0] / empty[0]],
    ]
    print(table(["Round trip", "Median, ms", "99th percentile, ms", "Ratio of medians"], rows))
    rows = [
        ["A job", 1e3 * job, f"{1 / job:,.0f} jobs a second"],
        ["A megabyte of problem", 1e3 * megabyte, f"{1 / megabyte:,.0f} MB a second"],
        ["A second of running", 1e3 * running, f"{1 / running:,.0f} busy workers"],
    ]
    print(table(["Cost of", "Redis busy, ms", "One Redis is full at (extrapolated)"], rows))
    print(f"From the store to the solver, a megabyte of problem adds {1e3 * trip_megabyte:.3g} ms.")


if __name__ == "__main__":
    main()
