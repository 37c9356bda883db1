"""What the residuals say of the noise, and which ranges stand out from it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from solver_core.arrays import Indices, Mask, Vector
from solver_core.localization.model.network import Network
from solver_core.problems.sensor_network.losses import ROBUST, ErrorModel, loss
from solver_core.problems.sensor_network.placement import ASSUMED_NOISE

FLOOR = 1e-8
"""Noise is never taken to be less, since the fit itself is no more exact."""
MAD = 1 / float(special.ndtri(0.75))
"""A Gaussian's standard deviation, over the median of its absolute values."""
_RANGES_PER_BAND = 200
"""This many ranges tell their own standard deviation to about 5%, which is 1/√(2·200)."""


class Noise(NamedTuple):
    level: float | None
    """The standard deviation of a range of weight 1; None if nothing tells it."""
    variance: float
    """What turns the inverse of the information matrix into a covariance."""


def redundancy(network: Network, with_offset: bool) -> int:
    """Count the ranges less the unknowns that they fix: the residuals' degrees of freedom."""
    count, free = network.count, network.freedom[: network.count].sum(axis=1).astype(np.int64)
    ends, component = network.ranges.ends, network.component[:count]
    shares = absorbed_shares(ends, free, component, network.dim, bool(len(network.anchors)))
    return max(round(len(ends) - shares.sum()) - with_offset, 0)


def absorbed_shares(
    ends: Indices, free: Indices, component: Indices, dim: int, anchored: bool
) -> Vector:
    """Return, for each link, the share of its component's links that the unknowns take.

    `free` counts each sensor's unknown coordinates. An end after the sensors is an anchor.
    """
    count = len(free)
    unknowns = np.minimum(free, np.bincount(ends.ravel(), minlength=count)[:count])
    links = np.bincount(component[ends[:, 0]])
    taken = np.bincount(component, unknowns)
    if not anchored:  # rigid motions take none, but a tree has no link to spare
        taken = np.maximum(taken - dim * (dim + 1) // 2, count - 1)
    return np.asarray(np.minimum(taken / links, 1.0)[component[ends[:, 0]]])


def robust_scale(residuals: Vector, redundant: int) -> float:
    """Estimate the noise by the median residual, without the smallest, which the fit zeroes."""
    if not redundant:
        return ASSUMED_NOISE
    largest = np.sort(np.abs(residuals))[-redundant:]
    return max(MAD * float(largest[(redundant - 1) // 2]), 100 * FLOOR)


def estimate(
    residuals: Vector, model: ErrorModel, redundant: int, stated: float | None, dim: int
) -> Noise:
    """Take the stated noise, unless the residuals refute it, and otherwise estimate it from them.

    Noise that is estimated from few redundant ranges is itself uncertain. The variance is then
    widened by the ratio of the F and χ² quantiles, so that a 95% region still holds 95%.
    """
    squares, weight = float(residuals @ residuals), 1.0
    if model.loss == ROBUST:  # after Huber
        discount = loss(residuals**2, model)[1]
        squares = float(((discount * residuals) ** 2).sum() / np.mean(discount**3) ** 2)
        weight = float(np.mean(discount))
    if stated is not None and not (
        redundant and squares > stated**2 * special.chdtri(redundant, 1e-3)
    ):
        return Noise(stated, weight * stated**2)
    if not redundant:
        return Noise(None, ASSUMED_NOISE**2)
    level = max(float(np.sqrt(squares / redundant)), FLOOR)
    return Noise(level, float(weight * _widening(dim, redundant) * level**2))


@lru_cache
def _widening(dim: int, redundant: int) -> float:
    return float(dim * special.fdtri(dim, redundant, 0.95) / special.chdtri(dim, 0.05))


def relative_variances(
    residuals: Vector, lengths: Vector, redundant: int, spare: Vector | float = 1.0
) -> Vector | None:
    """Return each range's variance over the mean, if the residuals clearly grow with its length.

    The model is a + b·length². The fit spreads each error over other ranges, which flattens the
    trend in the residuals by the share of redundant ranges. `spare` is in proportion to the share
    of each range's error that is left in its residual.
    """
    if redundant < 50 or not residuals.any():
        return None
    squares, spare = np.minimum(residuals**2 / np.mean(residuals**2), 25.0), spare / np.mean(spare)
    longer = lengths**2 / np.mean(lengths**2) - 1
    products = longer * (squares / squares.mean() - spare)
    if not products.sum() > 3 * np.linalg.norm(products):
        return None
    trend = float(products.sum() / (longer @ longer)) * len(residuals) / redundant
    return np.asarray(1 + min(trend, 1.0) * longer)


def outlying(
    residuals: Vector, lengths: Vector | None, redundant: int, stated: float | None
) -> Mask:
    """Find the ranges that the spread of the others makes implausible, by Student's t.

    Noise often grows with distance, so where there are many ranges, each is compared with those of
    a similar length, if `lengths` are given.
    """
    total = len(residuals)
    outliers = np.zeros(total, dtype=bool)
    tail, share = max(0.005 / total, 5e-6), redundant / total
    bands = min(max(total // _RANGES_PER_BAND, 1), 20)
    parts = [np.arange(total)] if lengths is None else np.array_split(np.argsort(lengths), bands)
    for band in parts if redundant else ():
        sizes, band_redundant = np.abs(residuals[band]), max(round(share * len(band)), 1)
        suspect = sizes > 3 * robust_scale(sizes, band_redundant)
        others = band_redundant - int(suspect.sum())
        deviation = np.sqrt((sizes[~suspect] ** 2).sum() / others)
        limit = -special.stdtrit(others, tail) * deviation
        if stated is not None:
            by_sigma = -special.ndtri(tail) * stated
            refuted = others * deviation**2 > stated**2 * special.chdtri(others, 1e-3)
            limit = max(limit, by_sigma) if refuted else by_sigma
        outliers[band] = sizes > max(limit / np.sqrt(share), 1e-4)
    return outliers
