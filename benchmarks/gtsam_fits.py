"""The same fits by GTSAM, from its own compiled factors. It is given what coneserve has to find."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.stats import chi2

from benchmarks.rooms import Truth


def each_tag(request: dict[str, Any], sigma: float) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Fit all sensors at rest in one graph, from the anchors' centre, with their covariances."""
    return _at_rest(request, request["ranges"]["distance"], sigma, robust=False)


def _noise(sigma: float, robust: bool) -> Any:
    from gtsam import noiseModel

    plain = noiseModel.Isotropic.Sigma(1, sigma)
    return (
        noiseModel.Robust.Create(noiseModel.mEstimator.Cauchy.Create(2.385), plain)
        if robust
        else plain
    )


def _anchored(anchors: dict[str, Any]) -> tuple[Any, Any, dict[str, int], np.ndarray]:
    """Return a graph and values that hold the anchors, their keys, and a central point."""
    import gtsam

    graph, values, places = (
        gtsam.NonlinearFactorGraph(),
        gtsam.Values(),
        np.array(list(anchors.values()), float),
    )
    dim = places.shape[1]
    for key, place in enumerate(places):
        values.insert(key, place)
        graph.add(
            getattr(gtsam, f"PriorFactorPoint{dim}")(
                key, place, gtsam.noiseModel.Isotropic.Sigma(dim, 1e-6)
            )
        )
    return graph, values, {name: key for key, name in enumerate(anchors)}, places.mean(axis=0) + 0.1


def _at_rest(
    request: dict[str, Any], distance: np.ndarray, sigma: float, robust: bool
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    import gtsam

    graph, values, keys, centre = _anchored(request["anchors"])
    dim, ranges, noise, random = (
        len(centre),
        request["ranges"],
        _noise(sigma, robust),
        np.random.default_rng(0),
    )
    factor = getattr(gtsam, f"RangeFactor{dim}")
    for first, second, length in zip(ranges["from"], ranges["to"], distance.tolist(), strict=True):
        for name in (first, second):
            if name not in keys:
                keys[name] = len(keys)
                values.insert(keys[name], centre + 0.1 * random.normal(size=dim))
        graph.add(factor(keys[first], keys[second], length, noise))
    found = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    marginals, at = gtsam.Marginals(graph, found), getattr(found, f"atPoint{dim}")
    sensors = list(keys.items())[len(request["anchors"]) :]
    return {name: (at(key), marginals.marginalCovariance(key)) for name, key in sensors}


def track(
    request: dict[str, Any],
    sigma: float,
    density: float,
    *,
    with_covariances: bool,
    scale: float = 1.0,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Smooth one tag under the Cauchy loss, with this spectral `density` of its acceleration.

    The prior is on second differences, as GTSAM's linear factors can hold it. The start is each
    time's linear trilateration from the latest range to every anchor.
    """
    import gtsam

    graph, values, keys, centre = _anchored(request["anchors"])
    dim, ranges, noise = len(centre), request["ranges"], _noise(sigma, True)
    times, epoch = np.unique(ranges["time"], return_inverse=True)
    anchor, distance = np.array([keys[name] for name in ranges["to"]]), ranges["distance"] / scale
    places, first = np.array(list(request["anchors"].values()), float), len(keys)
    latest = np.column_stack(
        [
            np.interp(times, times[epoch[anchor == key]], distance[anchor == key])
            for key in keys.values()
        ]
    )
    squares = (places**2).sum(axis=1) - latest**2
    start = np.linalg.lstsq(
        2 * (places - places.mean(axis=0)), (squares - squares.mean(axis=1, keepdims=True)).T
    )[0].T
    insert, factor = values.insert, getattr(gtsam, f"RangeFactor{dim}")
    for key, point in enumerate(start, first):
        insert(key, point)
    for key, other, length in zip(
        (epoch + first).tolist(), anchor.tolist(), distance.tolist(), strict=True
    ):
        graph.add(factor(key, other, length, noise))
    unit, identity, gaps = gtsam.noiseModel.Unit.Create(dim), np.eye(dim), np.diff(times).tolist()
    for key, (before, after) in enumerate(pairwise(gaps), first):
        root = np.sqrt(2 / (before + after) / density)
        blocks, here = (
            [identity * root * w for w in (1 / before, -1 / before - 1 / after, 1 / after)],
            gtsam.Values(),
        )
        for offset in range(3):
            here.insert(key + offset, 0 * centre)
        linear = gtsam.JacobianFactor(
            key, blocks[0], key + 1, blocks[1], key + 2, blocks[2], 0 * centre, unit
        )
        graph.add(gtsam.LinearContainerFactor(linear, here))
    found = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    at, own = getattr(found, f"atPoint{dim}"), range(first, first + len(times))
    marginals = gtsam.Marginals(graph, found) if with_covariances else None
    return np.array([at(key) for key in own]), marginals and np.array(
        [marginals.marginalCovariance(key) for key in own]
    )


def best_on(request: dict[str, Any], truth: Truth, tuned: dict[str, Any]) -> tuple[float, float]:
    """Return the least RMSE against the truth over several settings, and that fit's coverage.

    It is given the sigma, and the common scale or offset, of the fit that was `tuned` on the truth.
    """
    sigma = float(re.search(r"sigma = ([\d.]+\d)", tuned["parameters"])[1])
    fitted = tuned.get("fitted", {})
    scale, fits = 1 + fitted.get("scale", 0.0), []
    if truth.time is None:
        distance = (request["ranges"]["distance"] - fitted.get("offset", 0.0)) / scale
        for robust in (False, True):
            found = _at_rest(request, distance, sigma, robust)
            fits.append([np.array([found[name][part] for name in truth.ids]) for part in (0, 1)])
    else:
        at = np.searchsorted(np.unique(request["ranges"]["time"]), truth.time - 1e-6)
        for density in (0.01, 0.1, 1.0):
            fits.append(
                [
                    part[at]
                    for part in track(request, sigma, density, with_covariances=True, scale=scale)
                ]
            )
    positions, covariances = min(fits, key=lambda fit: ((fit[0] - truth.position) ** 2).sum())
    errors = positions - truth.position
    sizes = np.einsum("ij,ijk,ik->i", errors, np.linalg.inv(covariances), errors)
    return float(np.sqrt((errors**2).sum(axis=1).mean())), float(
        np.mean(sizes <= chi2.ppf(0.95, errors.shape[1]))
    )
