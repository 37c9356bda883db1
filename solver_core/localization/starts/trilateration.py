"""The global search for tags: sensors at rest whose neighbours are known.

Least squares is started from the linear solution, from both sides of the neighbours' plane and from
random places. One outlier among a few ranges can move all of those fits far from the truth, so a
robust search also fits small subsets of the ranges. For each number of outliers it keeps the fit
whose other residuals are least: Rousseeuw's least trimmed squares.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.localization.model.geometry import best_planes, reflected
from solver_core.localization.model.tag_fit import Tags, fit_tags
from solver_core.problems.sensor_network.measurements import DIFFERENCE, RANGE

HYPOTHESES = 5
"""The numbers of outliers that are tried: none, and four more up to a third of the ranges."""
TOO_SHORT = 0.1
"""A blocked or reflected path is longer, so a range that is too short is this much rarer."""
_SUBSETS = 36
"""With a quarter of the ranges wrong, no subset is clean about once in 100,000 times."""
_SUBSET_STEPS = 4
"""A subset's fit has only to rank the residuals."""
_THICK = 0.3
"""Neighbours this thick, relative to their spread, allow no mirror image of a close fit."""
_POOR = 0.02
"""Ranges that fit to this share need no start but the linear solution and its mirror image."""
_SCATTERED = 10
"""Further starts for differences and signals, which have no linear solution and more minima."""
_CANDIDATES = 4
"""The fits that are kept under each hypothesis, to tell one other position from several."""
_CHUNK = 40_000
"""This many rows are searched between checkpoints."""


class TagFits(NamedTuple):
    """The fits by tag, hypothesis and candidate, of which the first is the best."""

    points: Dense
    squares: Dense
    """The weighted sum of the squared residuals that are not outlying. It is ∞ for no fit."""
    residual: Dense
    """That of the best candidate, by row and hypothesis."""
    outlying: Mask
    planes: "Planes"

    @property
    def flat(self) -> Mask:
        """For each tag, whether its neighbours lie exactly on a line, or in 3-D on a plane."""
        return np.asarray(self.planes.thickness == 0)


class Planes(NamedTuple):
    """For each tag, the plane that fits its neighbours best."""

    centre: Dense
    normal: Dense
    thickness: Vector
    spread: Vector

    @classmethod
    def of(cls, tags: Tags) -> "Planes":
        owner, rows = rows_of(tags)
        ends = tags.rows.ends[rows]
        twice = tags.rows.kind[rows] == DIFFERENCE
        neighbours = tags.x[np.append(ends[:, 1], ends[twice, 2])]
        upright = tags.lower[:, -1] == tags.upper[:, -1]
        return cls(*best_planes(np.append(owner, owner[twice]), neighbours, None, upright))


def rows_of(tags: Tags) -> tuple[Indices, Indices]:
    """List all the tags' rows, each with its tag."""
    owner = np.arange(len(tags.size)).repeat(tags.size)
    return owner, np.arange(len(owner)) + (tags.first - tags.size.cumsum() + tags.size)[owner]


def starts_for(tags: Tags, planes: Planes, scattered: int) -> Dense:
    """The first two lie on either side of the plane, and are to be trilaterated from there."""
    reach = np.maximum(planes.spread, 0.5)[:, None, None]
    around = _directions(tags.x.shape[1], scattered)
    sides = np.array([0.7, -0.7])[:, None] * planes.normal[:, None]
    return np.asarray(
        planes.centre[:, None]
        + reach
        * np.concatenate([sides, np.broadcast_to(around, (len(sides), *around.shape))], axis=1)
    )


def search_tags(
    tags: Tags,
    given: Dense,
    trimmed: Mask,
    checkpoint: Callable[[], None],
    known: TagFits | None = None,
) -> TagFits:
    """Of equal fits, the one next to a `given` position wins. Tags to be `trimmed` get hypotheses.

    The least-squares fits may be `known` already.
    """
    count, dim, planes = len(given), given.shape[1], known.planes if known else Planes.of(tags)
    shape, total = (count, HYPOTHESES if trimmed.any() else 1, _CANDIDATES), len(tags.rows.value)
    found = TagFits(
        np.zeros((*shape, dim)),
        np.full(shape, np.inf),
        np.zeros((total, shape[1])),
        np.zeros((total, shape[1]), dtype=bool),
        planes,
    )
    only_ranges = bool((tags.rows.kind == RANGE).all())
    if known:
        found.points[:, 0], found.squares[:, 0] = known.points[:, 0], known.squares[:, 0]
        found.residual[:, 0] = known.residual[:, 0]
    else:
        starts = starts_for(tags, planes, 2 if only_ranges else _SCATTERED)
        given = np.where(np.isnan(given), starts[:, 0], given)
        starts = np.concatenate([starts, given[:, None]], axis=1)
    for size in np.flatnonzero(np.bincount(tags.size)).tolist():
        alike, step = np.flatnonzero(tags.size == size), max(_CHUNK // size, 1)
        for which in (alike[first : first + step] for first in range(0, len(alike), step)):
            checkpoint()
            if not known:
                piece = _Piece(tags.select(which), which, size, found)
                piece.least_squares(starts[which][:, [0, 1, -1]], planes.thickness[which] < _THICK)
                poor = found.squares[which, 0, 0] > _POOR**2 * tags.rows.weight[piece.rows].sum(
                    axis=1
                )
                if len(hard := which[poor | (not only_ranges or size <= dim + 1)]):
                    _Piece(tags.select(hard), hard, size, found).least_squares(
                        starts[hard], np.ones(len(hard), dtype=bool)
                    )
            if len(which := which[trimmed[which]]):
                _Piece(tags.select(which), which, size, found).trimmed_squares()
    return found


class _Piece:
    """Some tags that all have `size` rows. Their fits are written into `found`."""

    def __init__(self, tags: Tags, which: Indices, size: int, found: TagFits) -> None:
        self.tags, self.which, self.size, self.found = tags, which, size, found
        self.plane = found.planes.centre[which], found.planes.normal[which]
        self.rows, self.own = tags.first[:, None] + np.arange(size), np.arange(len(which))

    def least_squares(self, starts: Dense, mirror: Mask) -> None:
        """Fit from the starts, and then the tags to `mirror` from the image of their best fit."""
        everything = np.ones((1, 1, self.size), dtype=bool)
        fits = fit_tags(self.tags, starts, everything, trilaterate=2)
        fits.cost[:, -1] = fits.cost[:, -1] * (1 - 1e-6) - 1e-9  # the given start wins a tie
        best = fits.points[self.own, fits.cost.argmin(axis=1)]
        image = np.where(mirror[:, None], reflected(best, *self.plane), best)
        mirrored = fit_tags(self.tags, image[:, None], everything)
        points, cost, residuals = (
            np.concatenate(both, axis=1) for both in zip(fits, mirrored, strict=True)
        )
        self._keep(0, points, cost, residuals)

    def trimmed_squares(self) -> None:
        tags, size, own = self.tags, self.size, self.own
        unknowns = int((tags.lower < tags.upper).sum(axis=1).max())
        most = min(size - unknowns - 1, (size - 1) // 2)
        if most < 1:
            return
        subsets = _subsets(size, unknowns + 1)
        starts = np.repeat(self.found.points[self.which, 0, :1], len(subsets), axis=1)
        steps = _SUBSET_STEPS * (1 if (tags.rows.kind == RANGE).all() else 3)
        rough = fit_tags(tags, starts, subsets[None], len(subsets), steps)
        squares = rough.residuals**2 * tags.rows.weight[self.rows][:, None]
        sums = np.cumsum(np.sort(squares, axis=2), axis=2)
        ranges = (tags.rows.kind[self.rows] == RANGE)[:, None]
        rank, short = squares.argsort(axis=2).argsort(axis=2), ranges & (rough.residuals > 0)
        for hypothesis in range(1, HYPOTHESES):
            if (outliers := max(hypothesis, round(hypothesis * size / 12))) > most:
                break
            # With the noise unknown, odds p between fits weigh as a factor p^(2/spare) in squares.
            rarer = TOO_SHORT ** (-2 / (size - outliers - unknowns))
            rest = sums[:, :, size - outliers - 1] * rarer ** (
                short & (rank >= size - outliers)
            ).sum(axis=2)
            best = rest.argmin(axis=1)
            elsewhere = np.abs(rough.points - rough.points[own, best, None]).max(axis=2) > 0.1
            chosen = np.column_stack([best, best, np.where(elsewhere, rest, np.inf).argmin(axis=1)])
            starts = rough.points[own[:, None], chosen]
            starts[:, 1] = reflected(starts[:, 1], *self.plane)
            use = rank[own[:, None], chosen] < size - outliers
            points, cost, residuals = fit_tags(tags, starts, use)
            shorts = (ranges & ~use & (residuals > 0)).sum(axis=2)
            cost = cost * rarer ** (shorts - shorts.min(axis=1, keepdims=True))
            cost[:, 0] = cost[:, 0] * (1 - 1e-6) - 1e-9  # the side of least squares wins a tie
            best = self._keep(hypothesis, points, cost, residuals)
            self.found.outlying[self.rows, hypothesis] = ~use[own, best]

    def _keep(self, hypothesis: int, points: Dense, cost: Dense, residuals: Dense) -> Indices:
        """Keep the best few distinct fits, and return which was the best."""
        own, found = self.own[:, None], self.found
        same = np.abs(points[:, :, None] - points[:, None]).max(axis=3) < 1e-4
        rank = cost.argsort(axis=1, kind="stable").argsort(axis=1)
        cost = np.where((same & (rank[:, :, None] > rank[:, None])).any(axis=2), np.inf, cost)
        order = cost.argsort(axis=1, kind="stable")[:, :_CANDIDATES]
        found.points[self.which, hypothesis, : order.shape[1]] = points[own, order]
        found.squares[self.which, hypothesis, : order.shape[1]] = 2 * np.maximum(
            cost[own, order], 0.0
        )
        found.residual[self.rows, hypothesis] = residuals[self.own, order[:, 0]]
        return order[:, 0]


@cache
def _directions(dim: int, count: int) -> Dense:
    return np.random.default_rng(dim).normal(size=(count, dim))


@cache
def _subsets(size: int, members: int) -> Mask:
    """Return all the subsets if they are few, and otherwise a fixed random choice of them."""
    if math.comb(size, members) <= _SUBSETS:
        chosen = np.array(list(combinations(range(size), members)))
    else:
        chosen = np.random.default_rng(size).random((_SUBSETS, size)).argsort(axis=1)[:, :members]
    subsets = np.zeros((len(chosen), size), dtype=bool)
    np.put_along_axis(subsets, chosen, True, axis=1)
    return subsets
