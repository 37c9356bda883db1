"""Measured radio logs and simulated rooms: accuracy, honesty and speed beside SciPy and GTSAM."""

import argparse
import csv
import json
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import httpx
import numpy as np
from scipy.optimize import least_squares

from benchmarks import gtsam_fits
from benchmarks.harness import table
from benchmarks.rooms import Room, Truth, joined
from solver_core.driver import solve
from solver_core.options import Options
from solver_core.problems.sensor_network import SensorNetwork
from solver_core.solution import Solution
from tests.support.server import serve

_IDS = ("id", "from", "to", "tag", "anchor", "reference")


@dataclass(frozen=True)
class Log:
    name: str
    about: dict[str, Any]
    request: dict[str, Any]
    truth: Truth

    def solve(self) -> Solution:
        return solve(SensorNetwork.create(**self.request, loss="robust", calibrate="auto"))


def logs(folder: Path) -> Iterator[Log]:
    for path in sorted(folder.glob("*/about.json")):
        about = json.loads(path.read_text())
        tables = {file.stem: _columns(file) for file in path.parent.glob("*.csv")}
        anchors, truth = tables.pop("anchors"), tables.pop("truth")
        places, positions = (
            np.column_stack([own[axis] for axis in "xyz"[: about["dim"]]])
            for own in (anchors, truth)
        )
        request = tables | {"anchors": dict(zip(anchors["id"], places, strict=True))}
        if about["bounds"]:
            request["bounds"] = dict(zip(("lower", "upper"), about["bounds"], strict=True))
        yield Log(
            path.parent.name, about, request, Truth(truth["id"], positions, truth.get("time"))
        )


def _columns(path: Path) -> dict[str, Any]:
    with path.open() as lines:
        titles, *rows = csv.reader(lines)
    return {
        title.replace("range", "distance"): list(cells) if title in _IDS else np.array(cells, float)
        for title, cells in zip(titles, zip(*rows, strict=True), strict=True)
    }


def measured(arguments: argparse.Namespace) -> None:
    rows = []
    for log in logs(arguments.folder):
        log.solve()  # compiling is not timed
        solution, baseline = log.solve(), log.about["baseline"]
        score, best = log.truth.score(solution.fields), baseline["best"]["rmse"]
        theirs = (
            gtsam_fits.best_on(log.request, log.truth, baseline["best"])
            if "ranges" in log.request
            else None
        )
        shares = (f"{share:.0%}" for share in (score.ok, score.coverage))
        peers = (
            baseline["plain"]["rmse"],
            best,
            *(f"{theirs[0]:.3g} ({theirs[1]:.0%})" if theirs else "–",),
        )
        terms = ", ".join(solution.fields["calibration"])
        rows.append(
            [
                log.name,
                score.rmse,
                f"{score.rmse / best:.2f}",
                *shares,
                *peers,
                solution.solve_seconds,
                terms,
            ]
        )
    ours = ["RMSE", "/ tuned SciPy", "`ok`", "In region"]
    print(
        table(
            [
                "Log",
                *ours,
                "Plain SciPy",
                "Tuned SciPy",
                "Tuned GTSAM (in region)",
                "Seconds",
                "Terms",
            ],
            rows,
        )
    )


def _simulations(room: Room) -> Iterator[tuple[str, Truth, dict[str, Any]]]:
    tags, walk = room.tags(200), room.walk(np.arange(600) / 10)
    one, bias = room.tags(1), room.noise(tags, 0.15)
    noisy = np.where(np.arange(200) < 10, 0.5, 0.03)[:, None]
    repeats = joined(*(room.ranges(tags, bias + room.noise(tags, 0.05)) for _ in range(20)))
    box = {"lower": [0, 0], "upper": [14, 9]}
    yield "200 tags", tags, {"ranges": room.ranges(tags, room.noise(tags, 0.05))}
    for _ in range(40):
        yield "One tag", one, {"ranges": room.ranges(one, room.noise(one, 0.05))}
    yield "10 noisy tags among 200", tags, {"ranges": room.ranges(tags, room.noise(tags, noisy))}
    yield "20 repeats of biased links", tags, {"ranges": repeats}
    yield "Differences", tags, {"differences": room.differences(tags, room.noise(tags, 0.1))}
    yield "Signals, 4 dB", tags, {"signals": room.signals(tags, room.noise(tags, 4)), "bounds": box}
    yield "A track, by rounds", walk, {"ranges": room.ranges(walk, room.noise(walk, 0.1))}
    yield (
        "A track, by single ranges",
        walk,
        {"ranges": room.ranges(walk, room.noise(walk, 0.1), True)},
    )


def simulated(arguments: argparse.Namespace) -> None:
    held: dict[str, dict[str, list[float]]] = {}
    for seed in range(arguments.seeds):
        room = Room(6, seed=seed)
        for name, truth, fields in _simulations(room):
            for loss in ("squared", "robust"):
                score = truth.score(room.locate(**fields, loss=loss).fields)
                held.setdefault(name, {}).setdefault(loss, []).append(score.coverage)
    rows = [
        [name, *(f"{np.nanmean(own):.1%}" for own in shares.values())]
        for name, shares in held.items()
    ]
    print(table(["Simulation", "In region, `squared`", "In region, `robust`"], rows))


def _alternately(repeats: int, *works: Callable[[], Any], run: int = 1) -> list[float]:
    """Return the median seconds of each. They take turns, `run` calls at a time, since the
    machine's speed drifts.
    """
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + 1):
        for own, work in zip(seconds, works, strict=True):
            for _ in range(run):
                began = time.perf_counter()
                work()
                own.append(time.perf_counter() - began)
    return [median(own[run:]) for own in seconds]


def tags(arguments: argparse.Namespace) -> None:
    room, rows = Room(), []
    truth = room.tags(1)
    ranges = room.ranges(truth, room.noise(truth, 0.03))
    problem = SensorNetwork.create(**room.request(ranges=ranges))

    def residuals(x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(room.places - x, axis=1) - ranges["distance"]

    pair = _alternately(
        20,
        lambda: solve(problem),
        lambda: least_squares(residuals, room.places.mean(axis=0)),
        run=50,
    )
    rows.append(["One tag, four ranges", "SciPy", *pair])
    request = room.request(
        type="sensor_network", ranges=ranges | {"distance": ranges["distance"].tolist()}
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        serve(Path(folder)) as server,
        httpx.Client(base_url=server.url) as http,
    ):
        trips = (
            partial(http.post, "/solve?wait=10", json={"problem": own})
            for own in (request, {"type": "lp", "c": [1]})
        )
        rows.append(["Its round trip", "An empty LP's", *_alternately(300, *trips)])
    room = Room(6)
    truth = room.tags(1000)
    many = room.request(ranges=room.ranges(truth, room.noise(truth, 0.05)))
    pair = _alternately(
        7, lambda: solve(SensorNetwork.create(**many)), lambda: gtsam_fits.each_tag(many, 0.05)
    )
    rows.append(["1,000 tags, six ranges each", "GTSAM", *pair])
    rows = [
        [name, 1e3 * ours, peer, 1e3 * theirs, theirs / ours] for name, peer, ours, theirs in rows
    ]
    print(table(["Work", "Ours, ms", "Peer", "Peer, ms", "Peer / ours"], rows))


def long_track(arguments: argparse.Namespace) -> None:
    rows = []
    for size in [200, *arguments.sizes]:  # the first only compiles
        room = Room()
        truth = room.walk(np.arange(size) / 20)
        request = room.request(ranges=room.ranges(truth, room.noise(truth, 0.1), in_turn=True))
        solution = solve(SensorNetwork.create(**request, loss="robust"), Options(time_limit=1800))
        score, peak = (
            truth.score(solution.fields),
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        )
        row = [f"{size:,}", solution.solve_seconds, peak, score.rmse, f"{score.coverage:.1%}"]
        rows.append((row, request, truth, solution.fields["tracks"]["tag"]["acceleration_std"]))
    for row, request, truth, acceleration in rows[1:]:
        if len(truth.ids) <= arguments.gtsam_up_to:
            began = time.perf_counter()
            found = gtsam_fits.track(request, 0.1, acceleration**2, with_covariances=False)[0]
            row += [
                time.perf_counter() - began,
                float(np.sqrt(((found - truth.position) ** 2).sum(axis=1).mean())),
            ]
        else:
            row += ["–", "–"]
    print(
        table(
            ["Ranges", "Seconds", "Peak GB", "RMSE", "In region", "GTSAM, seconds", "Its RMSE"],
            [own[0] for own in rows[1:]],
        )
    )
