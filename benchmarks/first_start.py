"""The first start on an empty cache of compiled code, beside a start on a full one.

python -m benchmarks.first_start [--rounds 3] [--only server command library]

Every time runs from the start of a new process to a checked answer. The warm runs use this tree's
own cache, which is filled first. Each cold run gets a new, empty folder.
"""

import argparse
import io
import json
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import httpx
import numpy as np

from app import intake
from app.examples import EXAMPLES
from app.settings import Limits
from benchmarks.harness import table
from tests.support.server import serve, until

EXAMPLE_FILES = Path(__file__).resolve().parents[1] / "examples"
CONESERVE = Path(sys.executable).with_name("coneserve")
ANSWERED = ("optimal", "stationary", "feasible")
LIBRARY = """
import pickle, sys, solver_core
print(solver_core.solve(pickle.load(sys.stdin.buffer)).status.value)
"""

Timings = Iterator[tuple[str, float]]


def tag(dim: int, differences: bool = False, **settings: str) -> dict:
    """One tag in a room, with 2 cm of noise on what six anchors measure."""
    random = np.random.default_rng(0)
    anchors = dict(zip("abcdef", random.uniform(0, 10, (6, dim)).tolist(), strict=True))
    lengths = {
        name: float(np.linalg.norm(np.subtract(at, 4)) + random.normal(0, 0.02))
        for name, at in anchors.items()
    }
    problem = {"type": "sensor_network", "anchors": anchors, **settings}
    if not differences:
        return problem | {"ranges": [[name, "tag", length] for name, length in lengths.items()]}
    reference = lengths.pop("a")
    columns = {"tag": ["tag"] * 5, "anchor": list(lengths), "reference": ["a"] * 5}
    values = [length - reference for length in lengths.values()]
    return problem | {"differences": columns | {"difference": values}}


PROBLEMS = {
    "tag": tag(2),
    "lp": EXAMPLES["lp"]["value"]["problem"],
    "tag, robust": tag(2, loss="robust"),
    "tag, 3-D": tag(3),
    "tag, differences": tag(2, differences=True),
} | {name: example["value"]["problem"] for name, example in EXAMPLES.items()}


def server(environment: dict[str, str]) -> Timings:
    """One server, which is asked the problems in turn as soon as it listens."""
    began = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as data,
        serve(data, env=environment, ready=False) as running,
        httpx.Client(base_url=running.url, timeout=70, trust_env=False) as client,
    ):
        for name, problem in PROBLEMS.items():
            job = client.post("/solve?wait=60", json={"problem": problem}).raise_for_status().json()
            assert job["solution"]["status"] in ANSWERED, job
            yield f"`serve`, until it has answered {name}", time.perf_counter() - began
            if name == "lp":
                until(lambda: client.get("/ready").status_code == 200, 400)
                yield "`serve`, until `/ready` too", time.perf_counter() - began


def write_network(folder: Path, sensors: int) -> list[Path]:
    """Four anchors at a room's corners, and every range of under 6 m, with 2 cm of noise."""
    random = np.random.default_rng(0)
    points = np.vstack([[[0, 0], [10, 0], [0, 10], [10, 10]], random.uniform(0, 10, (sensors, 2))])
    anchors = [f"n{i},{x},{y}" for i, (x, y) in enumerate(points[:4])]
    ranges = [
        f"n{i},n{j},{abs(length + random.normal(0, 0.02))}"
        for j in range(4, len(points))
        for i in range(j)
        if (length := np.linalg.norm(points[i] - points[j])) < 6
    ]
    (folder / "anchors.csv").write_text("\n".join(["id,x,y", *anchors]))
    (folder / "ranges.csv").write_text("\n".join(["from,to,distance", *ranges]))
    return [folder / "anchors.csv", folder / "ranges.csv"]


def command(environment: dict[str, str]) -> Timings:
    with tempfile.TemporaryDirectory() as folder:
        cases = {name: [name] for name in ("transport.mps", "dispatch.qps", "depot.cbf")}
        cases["a network of 15 sensors"] = write_network(Path(folder), 15)
        cases["the example network of 130 sensors"] = ["anchors.csv", "ranges.csv"]
        for name, files in cases.items():
            words = [CONESERVE, "solve", *files, "--json"]
            seconds, printed = run(words, environment, cwd=EXAMPLE_FILES)
            assert json.loads(printed)["status"] in ANSWERED
            yield f"`coneserve solve`, {name}", seconds


def library(environment: dict[str, str]) -> Timings:
    for name, problem in PROBLEMS.items():
        request = io.BytesIO(json.dumps({"problem": problem}).encode())
        built = intake.from_json(request, Limits()).problem
        words = [sys.executable, "-c", LIBRARY]
        seconds, printed = run(words, environment, input=pickle.dumps(built))
        assert printed.decode().strip() in ANSWERED
        yield f"`solver_core.solve`, {name}", seconds


def run(words: list, environment: dict[str, str], **options: object) -> tuple[float, bytes]:
    if folder := environment.get("NUMBA_CACHE_DIR"):
        environment = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
    began = time.perf_counter()
    done = subprocess.run(
        words, env=os.environ | environment, capture_output=True, check=True, **options
    )
    return time.perf_counter() - began, done.stdout


def main() -> None:
    ways = {way.__name__: way for way in (server, command, library)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=ways, default=list(ways))
    arguments = parser.parse_args()
    os.environ.pop("CONESERVE_INTERPRET_SECONDS", None)
    subprocess.run([CONESERVE, "compile"], check=True, stdout=subprocess.DEVNULL)
    seconds = defaultdict(lambda: ([], []))
    for way in map(ways.get, arguments.only):
        for _ in range(arguments.rounds):
            with tempfile.TemporaryDirectory() as empty:
                for side, environment in enumerate(({"NUMBA_CACHE_DIR": empty}, {})):
                    for name, spent in way(environment):
                        seconds[name][side].append(spent)
    medians = {name: list(map(statistics.median, sides)) for name, sides in seconds.items()}
    rows = [(name, cold, warm, cold / warm) for name, (cold, warm) in medians.items()]
    print(table(("Start", "Cold, s", "Warm, s", "Ratio"), rows))


if __name__ == "__main__":
    main()
