"""The rate and latency of small jobs through `POST /solve?wait=`, beside another revision.

python -m benchmarks.throughput [--against a5cb73d] [--workers 1 2] [--clients 1 16]

Both servers run at once and take the load in turns, so that they meet the same noise. Every answer
is checked, after its round. The first run of a revision waits for it to compile its methods.
"""

import argparse
import asyncio
import io
import itertools
import json
import math
import statistics
import subprocess
import tarfile
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import uvloop

from benchmarks import soak_cases
from benchmarks.harness import table
from benchmarks.soak_cases import Case
from tests.support.server import Server, serve

CHECKOUT = Path(__file__).resolve().parents[1]
PARTS = ("api", "valkey", "worker", "solver")
DISTINCT_JOBS = 70  # each kind of the mix comes ten times
IDLE_SHARE = 0.1  # of a core: a server at rest stays well below it, and one that compiles above


def readme_lp(_: np.random.Generator) -> Case:
    problem = {"type": "lp", "sense": "max", "c": [3, 1], "A": [[1, 1]], "row_upper": [4]}
    return (
        problem | {"upper": [3, None]},
        lambda solution: (
            solution["status"] == "optimal"
            and math.isclose(solution["objective"], 10, rel_tol=1e-5)
        ),
    )


WORKLOADS = {"tag": (soak_cases.sensor_network,), "lp": (readme_lp,), "mix": soak_cases.KINDS}


@dataclass(frozen=True)
class Round:
    seconds: float
    latencies: list[float]
    cpu_seconds: Counter[str]


def tree_of(revision: str) -> Path:
    """A folder as it is, or a git revision, unpacked once so that it keeps its compiled code."""
    if Path(revision).is_dir():
        return Path(revision).resolve()

    def git(*words: str) -> bytes:
        return subprocess.check_output(["git", "-C", CHECKOUT, *words])

    commit = git("rev-parse", "--verify", f"{revision}^{{commit}}").decode().strip()
    folder = Path.home() / ".cache/coneserve-revisions" / commit
    if not folder.exists():
        unfinished = folder.with_suffix(".part")
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit))) as archive:
            archive.extractall(unfinished, filter="data")
        unfinished.rename(folder)
    return folder


@contextmanager
def server_of(tree: Path, workers: int) -> Iterator[Server]:
    """The server of a source tree, with its data on a disk, since `/tmp` may be in memory."""
    env = {"PYTHONPATH": f"{tree}:{tree / 'sdk'}"}
    with (
        tempfile.TemporaryDirectory(dir="/var/tmp") as folder,
        serve(folder, "--workers", workers, env=env, cwd=folder, ready=False) as server,
    ):
        yield server


def cpu_seconds(server: Server) -> Counter[str]:
    """The CPU time so far of each part of the server, and of this process."""
    used = Counter({"load": time.process_time()})
    for part in PARTS:
        used[part] = sum(sum(process.cpu_times()[:4]) for process in server.parts(part))
    return used


def settle(server: Server, seconds: float) -> None:
    """Wait, for at most `seconds`, until the server has stopped compiling."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        before = cpu_seconds(server)
        time.sleep(2)
        if sum((cpu_seconds(server) - before)[part] for part in PARTS) < 2 * IDLE_SHARE:
            return


def request_of(problem: dict) -> bytes:
    body = json.dumps({"problem": problem}).encode()
    return (
        b"POST /solve?wait=60 HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
        b"Content-Length: %d\r\n\r\n%b" % (len(body), body)
    )


async def exchange(
    url: str, requests: list[bytes], clients: int, seconds: float
) -> list[tuple[int, float, bytes]]:
    """Send the requests in a cycle, each at least once. Gives each trip's request, time and reply.

    This speaks HTTP itself, because a client library would take as much CPU time as the server.
    """
    address, numbers, trips = urlsplit(url), itertools.count(), []
    deadline = time.perf_counter() + seconds

    async def client() -> None:
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        for number in numbers:
            if (began := time.perf_counter()) > deadline and number >= len(requests):
                break
            writer.write(requests[number % len(requests)])
            head = (await reader.readuntil(b"\r\n\r\n")).lower()
            body = await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
            trips.append((number % len(requests), time.perf_counter() - began, body))
        writer.close()

    await asyncio.gather(*(client() for _ in range(clients)))
    return trips


def load(server: Server, cases: list[Case], clients: int, seconds: float) -> Round:
    requests = [request_of(problem) for problem, _ in cases]
    before, began = cpu_seconds(server), time.perf_counter()
    trips = uvloop.run(exchange(server.url, requests, clients, seconds))
    elapsed, used = time.perf_counter() - began, cpu_seconds(server) - before
    for number, _, body in trips:
        solution = json.loads(body).get("solution")
        if not (solution and cases[number][1](solution)):
            raise AssertionError(f"{cases[number][0]} was answered with {body.decode()}")
    return Round(elapsed, [latency for _, latency, _ in trips], used)


def warm_up(server: Server, cases: list[Case], settle_seconds: float) -> None:
    """Have every solver process load what the cases need. No answer is timed or checked."""
    requests = [request_of(problem) for problem, _ in cases]
    settle(server, settle_seconds)
    uvloop.run(exchange(server.url, requests, clients=4, seconds=0))
    settle(server, settle_seconds)


def rate(one: Round) -> float:
    return len(one.latencies) / one.seconds


def figures(rounds: list[Round], beside: list[Round]) -> list[float]:
    """The median rate, its median ratio to the rounds beside it, latencies and CPU times in ms."""
    latencies = [latency for one in rounds for latency in one.latencies]
    used = sum((one.cpu_seconds for one in rounds), Counter())
    return [
        statistics.median(map(rate, rounds)),
        statistics.median(rate(a) / rate(b) for a, b in zip(rounds, beside, strict=True)),
        *(1e3 * np.percentile(latencies, [50, 99])),
        *(1e3 * used[part] / len(latencies) for part in (*PARTS, "load")),
    ]


def compare(trees: dict[str, Path], workers: int, arguments: argparse.Namespace) -> Iterator[list]:
    random = np.random.default_rng(0)
    workloads = {
        name: [kind(random) for kind in itertools.islice(itertools.cycle(kinds), DISTINCT_JOBS)]
        for name, kinds in WORKLOADS.items()
        if name in arguments.jobs
    }
    with ExitStack() as stack:
        servers = {name: stack.enter_context(server_of(trees[name], workers)) for name in trees}
        for server in servers.values():
            warm_up(server, [*itertools.chain(*workloads.values())], arguments.settle)
        for (jobs, cases), clients in itertools.product(workloads.items(), arguments.clients):
            rounds = {name: [] for name in servers}
            for _, name in itertools.product(range(arguments.rounds), servers):
                rounds[name].append(load(servers[name], cases, clients, arguments.seconds))
            baseline = next(iter(rounds.values()))
            for name in servers:
                yield [jobs, workers, clients, name, *figures(rounds[name], baseline)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--against", default="a5cb73d", help="a git revision, a folder, or '' for none")
    add("--jobs", nargs="+", choices=list(WORKLOADS), default=list(WORKLOADS))
    add("--workers", nargs="+", type=int, default=[1, 2])
    add("--clients", nargs="+", type=int, default=[1, 16])
    add("--rounds", type=int, default=5)
    add("--seconds", type=float, default=2, help="the length of a round")
    add("--settle", type=float, default=900, help="the longest wait for a server to stop compiling")
    arguments = parser.parse_args()

    trees = {Path(arguments.against).name: tree_of(arguments.against)} if arguments.against else {}
    trees["this tree"] = CHECKOUT
    rows = [row for workers in arguments.workers for row in compare(trees, workers, arguments)]
    header = ["Jobs", "Workers", "Clients", "Server", "Jobs a second", "Ratio", "Median, ms"]
    header += ["99th percentile, ms", "API", "Valkey", "Worker", "Solver", "Load generator"]
    print(table(header, rows))
    print("The last five columns are the CPU time for a job, in ms.")


if __name__ == "__main__":
    main()
