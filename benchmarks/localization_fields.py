"""Random fields of several shapes, each judged against the fit that starts at its truth.

A flag is right on a sensor that the ranges leave open. That is decided here, without the solver's
reasoning: either the sensor can move at the truth without changing any range, or a second fit is
shown that costs about as little as the reference and puts the sensor far from there.
"""

import argparse
import multiprocessing
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from benchmarks.fields import Field, locate, random_field, rmse
from benchmarks.harness import table

_LARGE = 2000
"""Larger fields get 2 seeds by default, and the others 20."""
_ENOUGH = 0.9
"""The share of sensors that must be `ok` or rightly flagged."""
_WORST_RATIO = 1.25
"""The most by which the RMSE of the `ok` sensors may exceed the reference's."""
_AS_GOOD = 4.5
"""A second fit may cost this many noise variances more, as one range three deviations off does."""
_FAR = 1 / 3
"""A second fit must move a sensor by this share of the median range: several typical errors."""


class Trial(NamedTuple):
    ok: float
    right: float
    """The share that is `ok` or shown to be open. The showing stops once it is enough."""
    ratio: float
    coverage: float
    seconds: float


def trial(sensors: int, dim: int, shape: str, seed: int, graph: str) -> Trial:
    field = random_field(sensors, shape, dim, seed, graph=graph)
    solution = locate(field)
    return judge(field, solution.fields["sensors"], field.reference(), solution.solve_seconds)


def judge(field: Field, found: dict[str, Any], reference: np.ndarray, seconds: float) -> Trial:
    ok, x = field.trusted(found), field.positions(found)
    if not ok.any():
        return Trial(0.0, 0.0, np.inf, np.nan, seconds)
    right = ok.copy()
    alternatives = field.column(found, "alternative", np.full(x.shape[1], np.nan))
    shown = left_open(field, reference, ~ok, [x, alternatives])
    while right.mean() < _ENOUGH and (more := next(shown, None)) is not None:
        right |= more
    ratio = rmse(x[ok], field.truth[ok]) / rmse(reference[ok], field.truth[ok])
    return Trial(ok.mean(), right.mean(), ratio, field.coverage(found), seconds)


def left_open(
    field: Field, reference: np.ndarray, doubted: np.ndarray, hints: list[np.ndarray]
) -> Iterator[np.ndarray]:
    """Yield masks of sensors that are shown to be open, looking around the `doubted` ones.

    The `hints` are layouts, with NaN for no position. They serve only as starts for second fits.
    """
    yield _flexible(field)
    cost, far = field.cost(reference), _FAR * np.median(field.distance)
    variance = 2 * cost / (len(field.distance) - reference.size)
    for start in _second_starts(field, reference, doubted, hints):
        second = field.fit_from(start)
        if field.cost(second) <= cost + _AS_GOOD * variance:
            yield np.linalg.norm(second - reference, axis=1) > far


def _flexible(field: Field) -> np.ndarray:
    """Find the sensors in the null space of the Jacobian at the truth, by inverse iteration."""
    J, shift = field.jacobian(field.truth), 1e-12
    factor = splu(sp.csc_array(J.T @ J + shift * sp.eye_array(J.shape[1])))
    motion = np.random.default_rng(0).normal(size=J.shape[1])
    for _ in range(4):
        motion = factor.solve(shift * motion)
    return np.abs(motion).reshape(field.truth.shape).max(axis=1) > 1e-5


def _second_starts(
    field: Field, reference: np.ndarray, doubted: np.ndarray, hints: list[np.ndarray]
) -> Iterator[np.ndarray]:
    """Start from each hint, then change the reference in one cluster of doubted sensors at a time.

    A cluster is moved to each hint. Then it, or a part, is mirrored in the nodes that it hangs on.
    """
    points = np.vstack([reference, field.points[field.sensors :]])
    links = sp.csr_array((np.ones(len(field.ends)), tuple(field.ends.T)), (len(points),) * 2)
    links, sensors = links + links.T, np.flatnonzero(doubted)
    labels = csgraph.connected_components(links[sensors][:, sensors])[1]
    clusters = [sensors[labels == label] for label in np.argsort(-np.bincount(labels))]

    def moved(members: np.ndarray, places: np.ndarray) -> np.ndarray:
        start = reference.copy()
        start[members] = np.where(np.isnan(places), reference[members], places)
        return start

    def mirrored(members: np.ndarray) -> np.ndarray:
        hinge = points[np.setdiff1d(links[members].indices, members)]
        centre = hinge.mean(axis=0) if len(hinge) else points[members[0]]
        normal = np.linalg.eigh((hinge - centre).T @ (hinge - centre))[1][:, 0]
        return moved(
            members, points[members] - 2 * np.outer((points[members] - centre) @ normal, normal)
        )

    yield from (np.where(np.isnan(hint), reference, hint) for hint in hints)
    for members in clusters:
        yield from (moved(members, hint[members]) for hint in hints)
        yield mirrored(members)
    hops = csgraph.dijkstra(
        links, indices=np.setdiff1d(np.arange(len(points)), sensors), unweighted=True, min_only=True
    )
    for members, depth in product(clusters, (1, 2, 3)):
        if (hops[members] > depth).any():
            yield mirrored(members[hops[members] > depth])


def warm_up() -> None:
    threadpool_limits(1)
    locate(random_field(80))


def report(arguments: argparse.Namespace) -> None:
    rows = []
    with multiprocessing.get_context("spawn").Pool(arguments.jobs, warm_up) as pool:
        for sensors, dim, shape in product(arguments.sizes, arguments.dims, arguments.shapes):
            count = arguments.seeds or (20 if sensors <= _LARGE else 2)
            seeds = range(arguments.first_seed, arguments.first_seed + count)
            tasks = [(sensors, dim, shape, seed, arguments.graph) for seed in seeds]
            ok, right, ratio, coverage, seconds = np.array(pool.starmap(trial, tasks, 1)).T
            close = ratio <= _WORST_RATIO
            passed = [f"{np.sum((share >= _ENOUGH) & close)} of {count}" for share in (right, ok)]
            shares = [f"{share:.1%}" for share in (ok.mean(), np.nanmean(coverage))]
            figures = [np.median(ratio), ratio.max(), np.median(seconds)]
            rows.append([f"{sensors:,}", dim, shape, *passed, *shares, *figures])
    print(
        f"A seed passes if {_ENOUGH:.0%} of the sensors are ok or rightly flagged, and the RMSE of "
        f"the ok ones is within {_WORST_RATIO} of the reference's.\n"
    )
    header = ["Sensors", "Dim", "Shape", "Seeds passed", "By ok alone", "Flagged ok"]
    print(table([*header, "In 95% region", "Median RMSE ratio", "Worst", "Median seconds"], rows))
