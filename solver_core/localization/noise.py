"""What the residuals say of the noise, and which ranges stand out from it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from solver_core.arrays import Mask, Vector
from solver_core.localization.network import ROBUST, Model, Network

ASSUMED = 0.01
"""The noise, relative to the median range, when neither sigmas nor spare ranges tell it."""
FLOOR = 1e-8
"""Noise is never taken to be less, since the fit itself is no more exact."""

_MAD = 1.4826
_RANGES_PER_BAND = 200


class Noise(NamedTuple):
    level: float | None
    """The standard deviation of a range of weight 1; None if nothing tells it."""
    variance: float
    """What turns the inverse of the Gauss–Newton matrix into a covariance."""


def spare_ranges(network: Network, with_offset: bool) -> int:
    """The ranges less the unknowns that they fix: the residuals' degrees of freedom."""
    count, dim, components = network.count, network.dim, len(network.sizes)
    unknowns = np.minimum(network.freedom.sum(axis=1), network.degree)[:count]
    spare = np.bincount(network.component[network.ranges.ends[:, 0]], minlength=components)
    spare = spare - np.bincount(network.component[:count], unknowns)
    if not len(network.anchors):
        spare = np.minimum(spare + dim * (dim + 1) // 2, network.ranges.measured - count + 1)
    return max(int(np.maximum(spare, 0).sum()) - with_offset, 0)


def robust_scale(errors: Vector, spare: int) -> float:
    """The noise by the median residual, without the smallest ones, which the fit itself zeroes."""
    if not spare:
        return ASSUMED
    largest = np.sort(np.abs(errors))[-spare:]
    return max(_MAD * float(largest[(spare - 1) // 2]), 100 * FLOOR)


def estimate(errors: Vector, model: Model, spare: int, stated: float | None, dim: int) -> Noise:
    """The stated noise, unless the residuals refute it; otherwise theirs.

    Noise that is estimated from few spare ranges is itself uncertain. The variance is then widened
    by the ratio of the F and χ² quantiles, so that a 95% region still holds 95%.
    """
    damping = np.sqrt(1 + (errors / model.scale) ** 2) if model.loss == ROBUST else np.ones(1)
    squares = float(((errors / damping) ** 2).sum() / np.mean(damping**-3) ** 2)  # Huber's formula
    weight = float(np.mean(1 / damping))
    if stated is not None and not (spare and squares > stated**2 * special.chdtri(spare, 1e-3)):
        return Noise(stated, weight * stated**2)
    if not spare:
        return Noise(None, ASSUMED**2)
    widening = dim * special.fdtri(dim, spare, 0.95) / special.chdtri(dim, 0.05)
    level = max(float(np.sqrt(squares / spare)), FLOOR)
    return Noise(level, float(weight * widening * level**2))


def relative_variances(errors: Vector, lengths: Vector, spare: int) -> Vector | None:
    """Each range's variance over the mean, if the residuals clearly grow with its length.

    The model is a + b·length². The fit spreads each error over other ranges, which flattens the
    trend in the residuals by the share of spare ranges.
    """
    if spare < 50 or not errors.any():
        return None
    squares = np.minimum(errors**2 / np.mean(errors**2), 25.0)
    longer = lengths**2 / np.mean(lengths**2) - 1
    products = longer * (squares / squares.mean() - 1)
    if not products.sum() > 3 * np.linalg.norm(products):
        return None
    slope = float(products.sum() / (longer @ longer)) * len(errors) / spare
    return np.asarray(1 + min(slope, 1.0) * longer)


def outlying(errors: Vector, lengths: Vector, spare: int, stated: float | None) -> Mask:
    """The ranges that the spread of the others makes implausible, by Student's t.

    Noise often grows with distance, so where there are many ranges, each is compared with those of
    a similar length.
    """
    total = len(errors)
    outliers = np.zeros(total, dtype=bool)
    tail, share = max(0.005 / total, 5e-6), spare / total
    bands = min(max(total // _RANGES_PER_BAND, 1), 20)
    for band in np.array_split(np.argsort(lengths), bands) if spare else ():
        sizes, band_spare = np.abs(errors[band]), max(round(share * len(band)), 1)
        suspect = sizes > 3 * robust_scale(sizes, band_spare)
        others = band_spare - int(suspect.sum())
        spread = np.sqrt((sizes[~suspect] ** 2).sum() / others)
        limit = -special.stdtrit(others, tail) * spread
        if stated is not None:
            by_sigma = -special.ndtri(tail) * stated
            refuted = others * spread**2 > stated**2 * special.chdtri(others, 1e-3)
            limit = max(limit, by_sigma) if refuted else by_sigma
        outliers[band] = sizes > max(limit / np.sqrt(share), 1e-4)
    return outliers
