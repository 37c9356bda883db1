"""Sensor localization: accuracy, honesty and speed.

    python -m benchmarks.localization logs FOLDER        radio logs, beside SciPy and GTSAM
    python -m benchmarks.localization rooms              whether regions hold, in simulated rooms
    python -m benchmarks.localization tags               the speed of one tag and of 1,000
    python -m benchmarks.localization track              one tag with up to a million ranges
    python -m benchmarks.localization measured FOLDER    networks with a surveyed truth
    python -m benchmarks.localization fields             random fields of several shapes
    python -m benchmarks.localization peers              200 sensors, beside other tools
    python -m benchmarks.localization scale              10,000 and 100,000, through the API

The reference for a network is a least-squares fit started at the truth. `logs`, `tags` and `track`
need `pip install gtsam`.
"""

import argparse
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

import coneserve
from benchmarks import (
    localization_fields,
    localization_logs,
    localization_measured,
    localization_peers,
)
from benchmarks.fields import SHAPES, Field, random_field
from benchmarks.harness import table
from tests.support.server import serve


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

    command = commands.add_parser("logs")
    command.add_argument("folder", type=Path, help="holds a folder for each log")
    command.set_defaults(run=localization_logs.measured)

    command = commands.add_parser("rooms")
    command.add_argument("--seeds", type=int, default=10)
    command.set_defaults(run=localization_logs.simulated)

    commands.add_parser("tags").set_defaults(run=localization_logs.tags)

    command = commands.add_parser("track")
    command.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    command.add_argument("--gtsam-up-to", type=int, default=1_000_000)
    command.set_defaults(run=localization_logs.long_track)

    command = commands.add_parser("measured")
    command.add_argument("folder", type=Path, help="holds reference.csv and the networks")
    command.add_argument("--only", nargs="+", default=(), help="names of networks")
    command.set_defaults(run=localization_measured.report)

    command = commands.add_parser("fields")
    command.add_argument("--sizes", type=int, nargs="+", default=[200, 1000, 10_000])
    command.add_argument("--dims", type=int, nargs="+", default=[2, 3])
    command.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    command.add_argument("--graph", choices=("nearest", "radius"), default="nearest")
    command.add_argument("--seeds", type=int, help="default: 20, or 2 above 2,000 sensors")
    command.add_argument("--first-seed", type=int, default=0)
    command.add_argument("--jobs", type=int, default=1)
    command.set_defaults(run=localization_fields.report)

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
