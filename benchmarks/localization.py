"""Sensor localization: accuracy, honesty and speed.

    python -m benchmarks.localization measured FOLDER    networks with a surveyed truth
    python -m benchmarks.localization fields             random fields of several shapes
    python -m benchmarks.localization peers              200 sensors, beside other tools
    python -m benchmarks.localization scale              10,000 and 100,000, through the API

The reference is always a least-squares fit started at the truth.
"""

import argparse
import multiprocessing
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import coneserve
from benchmarks import localization_measured, localization_peers
from benchmarks.fields import SHAPES, Field, locate, random_field, rmse
from benchmarks.harness import table
from tests.support.server import serve

_LARGE = 2000
"""Larger fields get 2 seeds by default, and the others 20."""


def trial(sensors: int, dim: int, shape: str, seed: int, graph: str) -> tuple[float, ...]:
    """The share flagged ok, their RMSE over the reference's, their coverage, and the seconds."""
    field = random_field(sensors, shape, dim, seed, graph=graph)
    solution = locate(field)
    found = solution.fields["sensors"]
    ok = field.trusted(found)
    if not ok.any():
        return 0.0, np.inf, np.nan, solution.solve_seconds
    ours, theirs = (
        rmse(x[ok], field.truth[ok]) for x in (field.positions(found), field.reference())
    )
    return ok.mean(), ours / theirs, field.coverage(found), solution.solve_seconds


def warm_up() -> None:
    threadpool_limits(1)
    locate(random_field(80))


def fields(arguments: argparse.Namespace) -> None:
    rows = []
    with multiprocessing.get_context("spawn").Pool(arguments.jobs, warm_up) as pool:
        for sensors, dim, shape in product(arguments.sizes, arguments.dims, arguments.shapes):
            seeds = arguments.seeds or (20 if sensors <= _LARGE else 2)
            tasks = [(sensors, dim, shape, seed, arguments.graph) for seed in range(seeds)]
            ok, ratio, coverage, seconds = np.array(pool.starmap(trial, tasks, 1)).T
            passed = f"{np.sum((ok >= 0.9) & (ratio <= 1.25))} of {seeds}"
            shares = [f"{share:.1%}" for share in (ok.mean(), np.nanmean(coverage))]
            figures = [np.median(ratio), ratio.max(), np.median(seconds)]
            rows.append([f"{sensors:,}", dim, shape, passed, *shares, *figures])
    print("A seed passes with 90% of sensors ok and their RMSE within 1.25 of the reference's.\n")
    header = ["Sensors", "Dim", "Shape", "Seeds passed", "Flagged ok", "In 95% region"]
    print(table([*header, "Median RMSE ratio", "Worst", "Median seconds"], rows))


@contextmanager
def peak_memory(server: Any) -> Iterator[list[int]]:
    """Samples the resident bytes of all the server's processes together."""
    samples, done, family = [0], threading.Event(), server.family()

    def watch() -> None:
        while not done.wait(0.1):
            with suppress(psutil.Error):
                samples.append(sum(process.memory_info().rss for process in family))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


def timed_call(server: Any, field: Field, **extra: Any) -> tuple[coneserve.Solution, list[Any]]:
    problem = coneserve.sensor_network(**field.request(**extra))
    with coneserve.Client(server.url) as client, peak_memory(server) as samples:
        began = time.perf_counter()
        solution = client.solve(problem, time_limit=1800)
        seconds = time.perf_counter() - began
    # The best fit absorbs the unknowns' share of the noise, so this is 1 unless it is folded.
    expected = field.cost(field.truth) * (1 - field.truth.size / len(field.distance))
    excess = field.cost(field.positions(solution.sensors)) / expected
    ok = f"{field.trusted(solution.sensors).mean():.1%}"
    return solution, [
        solution.status,
        ok,
        excess,
        max(samples) / 1e9,
        seconds,
        solution.solve_seconds,
    ]


def scale(arguments: argparse.Namespace) -> None:
    rows, remarks, times = [], [], []
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder), ready=False) as server:
        if not arguments.no_wait:
            server.wait_until_ready()
        timed_call(server, random_field(80))
        for sensors in arguments.sizes:
            field = random_field(sensors)
            solution, cold = timed_call(server, field)
            _, warm = timed_call(server, field.moved(), initial=solution.positions)
            rows += [[f"{sensors:,}", "cold", *cold], [f"{sensors:,}", "from `initial`", *warm]]
            times.append(cold[-2])
            remarks.append(
                f"At {sensors:,} the re-solve is {cold[-1] / warm[-1]:.1f} times as fast in the "
                f"solver, and {cold[-2] / warm[-2]:.1f} times from call to answer."
            )
    header = ["Sensors", "Start", "Status", "Flagged ok", "Cost / expected", "Server's peak GB"]
    print(table([*header, "Seconds, call to answer", "Solver seconds"], rows))
    print(f"The largest field takes {times[-1] / times[0]:.1f} times as long as the smallest.")
    print(*remarks, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)

    command = commands.add_parser("measured")
    command.add_argument("folder", type=Path, help="holds reference.csv and the networks")
    command.add_argument("--only", nargs="+", default=(), help="names of networks")
    command.set_defaults(run=localization_measured.report)

    command = commands.add_parser("fields")
    command.add_argument("--sizes", type=int, nargs="+", default=[200, 1000, 10_000])
    command.add_argument("--dims", type=int, nargs="+", default=[2, 3])
    command.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    command.add_argument("--graph", choices=("nearest", "radius"), default="nearest")
    command.add_argument("--seeds", type=int, help=f"default: 20, or 2 above {_LARGE} sensors")
    command.add_argument("--jobs", type=int, default=1)
    command.set_defaults(run=fields)

    command = commands.add_parser("peers")
    command.add_argument("--sensors", type=int, default=200)
    command.add_argument("--seeds", type=int, default=3)
    command.set_defaults(run=localization_peers.report)

    command = commands.add_parser("scale")
    command.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    command.add_argument("--no-wait", action="store_true", help="do not await the warm-up")
    command.set_defaults(run=scale)

    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
