"""The mean and the spread of a tag's position where the noise is too large to linearise.

Its likelihood is then broad and lopsided, and its spread over a grid makes the honest region. With
signal strength alone it has several peaks, of which the highest is often in a far corner, and the
mean is much nearer to the truth.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from solver_core.arrays import Dense, Indices, Mask
from solver_core.localization.model.geometry import outer
from solver_core.localization.model.tag_fit import Tags, fit_tags
from solver_core.localization.starts.trilateration import Planes, rows_of
from solver_core.problems.sensor_network.losses import TINY

_SIDE = {2: 40, 3: 15}
"""Grid points along each axis. A likelihood that is broad enough to need them spans several."""
_RESOLVED = 0.4
"""The grid misses a peak whose standard deviation is less than this share of a cell."""
BROAD = 0.1
"""Below this share of the anchors' spread, a standard deviation describes the likelihood well."""
_BEYOND, _LOOSE = 0.3, 10.0
"""Faint signals fit any far place. So without bounds, or with ones of `_LOOSE` spreads, the prior
is flat only within the anchors' box, and falls off outside it over `_BEYOND` spreads."""
_CHUNK = 200
"""This many tags are integrated between checkpoints."""


class Posteriors(NamedTuple):
    tags: Indices
    mean: Dense
    covariance: Dense
    """It is scaled so that its 95% region holds 95% of the posterior."""


def integrate(
    tags: Tags,
    planes: Planes,
    modes: Dense,
    covariance: Dense,
    centred: Mask,
    checkpoint: Callable[[], None],
) -> Posteriors:
    """Integrate the tags whose `covariance` at the mode is broad. The weights are 1/variance.

    A tag that is not to be `centred` on its mean stays at the mode, and gets the spread around it.
    """
    dim, deviation = modes.shape[1], np.sqrt(np.einsum("ijj->ij", covariance))
    if not (wide := np.linalg.norm(deviation, axis=1) > BROAD * planes.spread).any():
        return Posteriors(np.zeros(0, np.int64), modes[:0], covariance[:0])
    reach, around = (
        4 * np.minimum(deviation, 3 * planes.spread[:, None]),
        1.5 * planes.spread[:, None],
    )
    lower = np.clip(np.minimum(modes - reach, planes.centre - around), tags.lower, tags.upper)
    upper = np.clip(np.maximum(modes + reach, planes.centre + around), tags.lower, tags.upper)
    cell = (upper - lower) / _SIDE[dim] + TINY
    sharpest = np.linalg.eigvalsh(
        covariance / outer(cell, cell) + np.eye(dim) * (upper == lower)[:, None]
    )[:, 0]
    broad = np.flatnonzero(wide & (centred | (sharpest > _RESOLVED**2)))
    anchors, firsts = tags.x[tags.rows.ends[rows_of(tags)[1], 1]], np.cumsum(tags.size) - tags.size
    box = np.minimum.reduceat(anchors, firsts), np.maximum.reduceat(anchors, firsts)
    cells = (np.indices((_SIDE[dim],) * dim).reshape(dim, -1).T + 0.5) / _SIDE[dim]
    found = Posteriors(broad, np.empty((len(broad), dim)), np.empty((len(broad), dim, dim)))
    for first in range(0, len(broad), _CHUNK):
        checkpoint()
        own, part = broad[first : first + _CHUNK], slice(first, first + _CHUNK)
        sides = (upper - lower)[own]
        points = lower[own, None] + sides[:, None] * cells
        cost = fit_tags(tags.select(own), points, steps=0).cost
        outside = np.maximum(
            np.maximum(box[0][own, None] - points, points - box[1][own, None]), 0.0
        )
        unbounded = centred[own] & (
            (tags.upper - tags.lower)[own, :2].max(axis=1) > 2 * _LOOSE * planes.spread[own]
        )
        cost += (outside**2).sum(axis=2) * (unbounded / (2 * (_BEYOND * planes.spread[own]) ** 2))[
            :, None
        ]
        mass = special.softmax(-cost, axis=1)
        mean = np.where(centred[own, None], np.einsum("ig,igj->ij", mass, points), modes[own])
        found.mean[part] = mean
        away = points - mean[:, None]
        within_cell = np.eye(dim) * (sides[:, None] / _SIDE[dim]) ** 2 / 12
        spread = (mass[:, :, None] * away).transpose(0, 2, 1) @ away + within_cell
        squares = ((away @ np.linalg.pinv(spread)) * away).sum(axis=2)
        edge = np.quantile(squares, 0.95, axis=1, weights=mass, method="inverted_cdf")
        found.covariance[part] = (
            spread * np.maximum(edge / special.chdtri(dim, 0.05), 1.0)[:, None, None]
        )
    return found
