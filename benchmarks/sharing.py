"""A shared server: how long a tag waits behind other work, and a store at its cap.

python -m benchmarks.sharing [--cap-megabytes 8]

It exits with 1 if a tag takes over 2 s, if a job is refused, or if memory is not level.
"""

import argparse
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np

from benchmarks import soak_cases, throughput
from benchmarks.harness import table
from benchmarks.lp_scale import generate
from coneserve import Client
from tests.support.server import serve

PROMISED_SECONDS = 2.0
TAGS, TAG_PERIOD = 80, 0.1
LEVEL = 1.1  # the most that Valkey's memory may grow once the store has been filled twice
ENDLESS = {"method": "halpern", "tolerance": 1e-300}


def tag_latencies(client: Client) -> list[float]:
    random, latencies = np.random.default_rng(0), []
    for _ in range(TAGS):
        problem, is_right = soak_cases.sensor_network(random)
        began = time.perf_counter()
        solution = client.solve(problem)
        latencies.append(time.perf_counter() - began)
        assert is_right(solution)
        time.sleep(max(TAG_PERIOD - latencies[-1], 0))
    return latencies


def waits(folder: str) -> list[list]:
    """For each backlog, the tags' latencies, and how much of the backlog outlasted them."""
    backlogs = [  # its name, whose it is, and its jobs' number, nonzeros and options
        ("Nothing", "ours", 0, 0, {}),
        ("6 large LPs that never end", "ours", 6, 200_000, ENDLESS),
        ("6 small LPs that never end", "ours", 6, 5000, ENDLESS),
        ("100 small LPs that never end", "ours", 100, 5000, ENDLESS),
        ("Another key's 1,000 LPs of 0.1 s", "theirs", 1000, 5000, ENDLESS | {"time_limit": 0.1}),
    ]
    rows = []
    with serve(folder, env={"CONESERVE_API_KEYS": "ours,theirs"}) as server:
        for name, key, count, nonzeros, options in backlogs:
            with Client(server.url, key) as other, Client(server.url, "ours") as client:
                problem = count and generate(nonzeros)[0]
                jobs = [other.submit(problem, **options) for _ in range(count)]
                latencies = 1e3 * np.array(tag_latencies(client))
                left = sum(job.refresh() in ("queued", "running") for job in jobs)
                rows.append([name, np.median(latencies), latencies.max(), left])
                for job in reversed(jobs):
                    job.delete()
    return rows


def disk_bytes(folder: str) -> int:
    total = 0
    for path in Path(folder).rglob("*"):
        with suppress(FileNotFoundError):  # a compaction has just replaced it
            total += path.stat().st_size
    return total


def stream(folder: str, cap: int) -> list[list]:
    """The store's size after each multiple of the cap in tags. `load` fails on any refusal."""
    random = np.random.default_rng(0)
    tags = [soak_cases.sensor_network(random) for _ in range(throughput.DISTINCT_JOBS)]
    rows, jobs, disk = [], 0, 0
    with serve(folder, env={"CONESERVE_MAX_STORE_BYTES": cap}) as server:

        def used() -> int:
            return httpx.get(f"{server.url}/ready", trust_env=False).json()["store"]["used_bytes"]

        jobs += len(throughput.load(server, tags, clients=16, seconds=0).latencies)
        job_bytes = used() / jobs
        for multiple in range(1, 11):
            while jobs * job_bytes < multiple * cap:
                jobs += len(throughput.load(server, tags, clients=16, seconds=0.3).latencies)
                disk = max(disk, disk_bytes(folder))
            valkey = min(server.parts("valkey"), key=lambda process: process.create_time())
            sizes = used(), valkey.memory_info().rss, disk
            rows.append([multiple, jobs, *(size / 1e6 for size in sizes)])
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap-megabytes", type=float, default=8)
    cap = int(1e6 * parser.parse_args().cap_megabytes)
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        latencies = waits(folder)
    print(table(["Tags at 10 Hz behind", "Median, ms", "Worst, ms", "Backlog left"], latencies))
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        sizes = stream(folder, cap)
    header = ["Caps sent", "Tags", "In use, MB", "Valkey's memory, MB", "Largest folder, MB"]
    print(table(header, sizes))
    prompt = all(worst <= 1e3 * PROMISED_SECONDS for _, _, worst, _ in latencies)
    return int(not prompt or sizes[-1][3] > LEVEL * sizes[1][3])


if __name__ == "__main__":
    sys.exit(main())
