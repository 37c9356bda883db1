"""The CPU time of tags and of small box, simplex and feasibility problems under `auto`.

    python -m benchmarks.small_fits

For another version, run `PYTHONPATH=FOLDER python -P benchmarks/small_fits.py`. A request that it
does not take is marked as refused.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pymap3d

from solver_core import Options, catalogue, solve
from solver_core.errors import ProblemError
from solver_core.problems.box import BoxProblem
from solver_core.problems.feasibility import FeasibilityProblem
from solver_core.problems.sensor_network import SensorNetwork
from solver_core.problems.simplex import SimplexProblem

Create = partial[Any]

_PROBLEMS, _REPEATS, _ROUNDS = 20, 3, 70
_NOISE, _HEIGHT = 0.1, 1.2


def _anchors(count: int, dim: int) -> Any:
    """A ring of 20 m, at two heights."""
    turns = 2 * np.pi * np.arange(count) / count
    heights = np.where(np.arange(count) % 2, 3.0, 0.3) + 0.1 * np.arange(count)
    return np.column_stack([10 * np.cos(turns), 10 * np.sin(turns), heights])[:, :dim]


def tags(
    seed: int, anchors: int = 6, dim: int = 2, count: int = 1, outlier: float = 0.0, **settings: Any
) -> Create:
    random, places, ranges = np.random.default_rng(seed), _anchors(anchors, dim), []
    for tag in range(count):
        at = np.append(random.uniform(-6, 6, 2), _HEIGHT)[:dim]
        distances = np.linalg.norm(places - at, axis=1) + _NOISE * random.normal(size=anchors)
        distances[seed % anchors] += outlier
        ranges += [[anchor, f"t{tag}", own] for anchor, own in enumerate(distances.tolist())]
    if settings.get("coordinates") == "wgs84":
        places = np.transpose(pymap3d.enu2geodetic(*_anchors(anchors, 3).T, 48, 11, 0))[:, :dim]
    return partial(SensorNetwork.create, dim, dict(enumerate(places.tolist())), ranges, **settings)


def differences(seed: int) -> Create:
    dim, anchors, ranges = tags(seed).args
    columns = {"tag": ["t"] * 5, "anchor": range(1, 6), "reference": [0] * 5}
    values = [row[2] - ranges[0][2] for row in ranges[1:]]
    return partial(SensorNetwork.create, dim, anchors, differences=columns | {"difference": values})


def quadratic(seed: int, kind: Any, rows: int, columns: int, **terms: Any) -> Create:
    """Least squares, or with no rows a convex Q."""
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(rows or columns, columns)), random.normal(size=rows or columns)
    return partial(kind.create, **({"A": A, "b": b} if rows else {"Q": A.T @ A, "c": b}), **terms)


def feasibility(seed: int, columns: int, feasible: bool = False, blocks: Any = None) -> Create:
    A = np.random.default_rng(seed).normal(size=(4, columns))
    A[0] = np.abs(A[0]) + 0.2 if feasible else A[0]
    return partial(FeasibilityProblem.create, A, blocks)


_CONES = [{"cone": "soc", "size": 5}, {"cone": "nonneg", "size": 4}]
KINDS: dict[str, Callable[[int], Create]] = {
    "tag, 4 anchors": partial(tags, anchors=4),
    "tag, 6 anchors": tags,
    "tag, 8 anchors": partial(tags, anchors=8),
    "tag, 3-D, 4 anchors": partial(tags, anchors=4, dim=3),
    "tag, 3-D, 8 anchors": partial(tags, anchors=8, dim=3),
    "tag, fixed height": partial(tags, dim=3, fixed_height={"t0": _HEIGHT}),
    "tag, robust": partial(tags, loss="robust"),
    "tag, wgs84": partial(tags, coordinates="wgs84"),
    "tag, differences": differences,
    "tag, an outlier": partial(tags, outlier=3.0, loss="robust"),
    "four tags": partial(tags, count=4),
    "box, least squares": partial(quadratic, kind=BoxProblem, rows=30, columns=12, lower=0),
    "box, lasso": partial(quadratic, kind=BoxProblem, rows=20, columns=30, l1=1.0),
    "box, Q": partial(quadratic, kind=BoxProblem, rows=0, columns=10, lower=-1, upper=1),
    "simplex, least squares": partial(quadratic, kind=SimplexProblem, rows=20, columns=10),
    "simplex, Q": partial(quadratic, kind=SimplexProblem, rows=0, columns=10),
    "feasible": partial(feasibility, columns=12, feasible=True),
    "infeasible": partial(feasibility, columns=30),
    "feasibility, cones": partial(feasibility, columns=9, blocks=_CONES),
}


def _milliseconds(create: Create, options: Options) -> tuple[float, float]:
    """To create and admit the problem, and to solve it. The least of a few leaves out compiling."""
    runs = []
    for _ in range(_REPEATS):
        began = time.thread_time()
        catalogue.admit(problem := create(), options, 1e9)
        admitted = time.thread_time()
        solve(problem, options)
        runs.append((1e3 * (admitted - began), 1e3 * (time.thread_time() - admitted)))
    return min(runs, key=sum)


def _single(kind: Callable[[int], Create]) -> Iterator[tuple[float, float]]:
    return (_milliseconds(kind(seed), Options()) for seed in range(_PROBLEMS))


def _track() -> Iterator[tuple[float, float]]:
    """A walk at 10 Hz, in which each round continues the last. It is timed with a full history."""
    random, places, options = np.random.default_rng(0), _anchors(6, 2), Options()
    for step in range(_ROUNDS):
        at = 5 * np.array([np.cos(step / 50), np.sin(step / 50)])
        distance = np.linalg.norm(places - at, axis=1) + _NOISE * random.normal(size=6)
        ranges = {"from": ["t"] * 6, "to": range(6), "distance": distance, "time": step / 10}
        create = partial(SensorNetwork.create, 2, dict(enumerate(places)), ranges)
        if step >= _ROUNDS - 10:
            yield _milliseconds(create, options)
        options = Options(warm_start=solve(create(), options).fields)


if __name__ == "__main__":
    print(f"{'mean milliseconds to':26}{'create':>8}{'solve':>8}")
    timings = {name: _single(kind) for name, kind in KINDS.items()}
    for name, runs in (timings | {"tag, continuing a track": _track()}).items():
        try:
            creating, solving = np.mean(list(runs), axis=0)
            print(f"{name:26}{creating:8.2f}{solving:8.2f}", flush=True)
        except (ProblemError, TypeError):
            print(f"{name:26}{'refused':>16}")
