"""Moves that lead out of a local minimum. Those that find an equally good fit reveal ambiguity.

A move re-seats a group of sensors while the others stand still: from its mirror image, from random
places, or, where residuals cluster as they do along a fold, from a fresh layout of that region.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.localization import patches
from solver_core.localization.descent import cost_and_gradient, settle_groups
from solver_core.localization.groups import Groups, hinged_clusters, mirror, sparse_clusters
from solver_core.localization.network import TINY, Model, Network, Terms, means_by, outer
from solver_core.localization.stitching import orthogonal

SMALL = 24
"""A component of at most this many sensors is searched whole, from random starts."""

_LARGEST_GROUP = 2500
_CHUNK = 3000
_CLOSE = 20.0
"""A move that costs fewer noise variances than this is tried again with its neighbours free."""
_HOT = 1.8
"""Where the mean squared residual is this many times the usual, a fold is suspected."""


class Rivals(NamedTuple):
    """Other local minima, an entry for each sensor that lies elsewhere in one."""

    sensor: Indices
    shift: Dense
    gap: Vector
    """How much more that minimum costs."""
    exact: Mask
    """It is a mirror image in nodes that lie on a line or plane, so no noise level can tell."""

    @classmethod
    def none(cls, dim: int) -> "Rivals":
        return cls(np.zeros(0, np.int64), np.zeros((0, dim)), np.zeros(0), np.zeros(0, dtype=bool))

    @classmethod
    def joined(cls, parts: Sequence["Rivals"]) -> "Rivals":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, chosen: Mask) -> "Rivals":
        return Rivals(self.sensor[chosen], self.shift[chosen], self.gap[chosen], self.exact[chosen])


class Repairer:
    """`held` marks the nodes that define the frame, which no move disturbs."""

    def __init__(
        self,
        network: Network,
        held: Mask,
        random: np.random.Generator,
        checkpoint: Callable[[], None],
    ) -> None:
        self.network, self.held, self.random, self.checkpoint = network, held, random, checkpoint
        self._singles = Groups.labelled(np.arange(network.nodes), ~held)
        self._hinged = hinged_clusters(network, held, checkpoint)
        small = network.sizes[network.component] <= SMALL
        self._small = Groups.labelled(network.component, small & ~held)
        self._sparse = sparse_clusters(network, held | small)

    def settle_small(self, x: Dense, model: Model) -> None:
        """Bring each small component to its own local minimum, in place."""
        _Survey(self, x, model, 0.0).move(self._small, x[self._small.members])

    def survey(self, x: Dense, model: Model, variance: float) -> tuple[float, Rivals]:
        """Try every move, in place. Returns the largest gain, and the minima that were no gain."""
        survey = _Survey(self, x, model, variance)
        terms = self.network.terms(x, model)
        enclosed = _enclosed(self.network, terms)
        survey.reseat(hot_spots(self.network, terms))
        survey.reflect(self._hinged, rings=3)
        survey.reflect(self._singles.select(~enclosed[~self.held]), rings=1)
        crowded = self._small.sizes > 1
        survey.scatter(self._small.select(~crowded), 3)
        survey.scatter(self._small.select(crowded), 24 if crowded.sum() <= 100 else 8)
        survey.scatter(self._sparse.select(self._sparse.sizes <= SMALL), 6)
        return survey.gain, survey.rivals()


def hot_spots(network: Network, terms: Terms) -> Indices:
    """The sensors of larger components around which residuals cluster, the worst first.

    They must stand out both as they are and relative to the ranges, since noise may be of either
    kind.
    """
    relative = terms.cost / np.maximum(network.ranges.distance, 0.1) ** 2
    readings = np.column_stack([np.ones(len(relative)), terms.cost, relative])
    own = network.totals(readings)
    own[network.count :] = 0.0
    around = (own + network.adjacency @ own)[: network.count]
    means = around[:, 1:] / around[:, :1]
    heat = (means / (np.median(means, axis=0) + 1e-14)).min(axis=1)
    hot = np.flatnonzero((heat > _HOT) & (network.sizes[network.component[: len(heat)]] > SMALL))
    return hot[np.argsort(-heat[hot])]


def _enclosed(network: Network, terms: Terms) -> Mask:
    """The nodes that fit well and have many neighbours on all sides: no mirror suits them."""
    dim, unit = network.dim, terms.direction
    ranges = network.totals(np.ones(len(unit)))
    mean = network.resultants(unit) / ranges[:, None]
    moments = network.totals(outer(unit, unit).reshape(len(unit), -1)).reshape(-1, dim, dim)
    roundness = np.linalg.det(dim * (moments / ranges[:, None, None] - outer(mean, mean)))
    calm = network.totals(terms.cost) < 3 * ranges * terms.cost.mean() + TINY
    enclosed: Mask = calm & (roundness > 0.7) & (network.degree >= 4 * dim)
    return enclosed


class _Survey:
    """One round of moves on a layout."""

    def __init__(self, repairer: Repairer, x: Dense, model: Model, variance: float) -> None:
        self.network, self.held = repairer.network, repairer.held
        self.random, self.checkpoint = repairer.random, repairer.checkpoint
        self.x, self.model, self.variance = x, model, variance
        self.gain = 0.0
        cost = cost_and_gradient(x, self.network.ranges, model, np.empty_like(x))[0]
        self._margin = 1e-16 + 1e-2 * min(variance, cost / self.network.ranges.measured)
        self._found = [Rivals.none(self.network.dim)]

    def rivals(self) -> Rivals:
        rivals = Rivals.joined(self._found)
        return rivals._replace(shift=rivals.shift - self.x[rivals.sensor])

    def move(self, groups: Groups, starts: Dense) -> Vector:
        """Settle the groups from `starts`, keep what is better, and return each change in cost."""
        network, changes = self.network, [np.zeros(0)]
        links = network.incidence.indptr, network.incidence.indices
        for chunk, part in groups.chunks(_CHUNK):
            self.checkpoint()
            changes.append(
                settle_groups(
                    self.x, network.freedom, network.ranges, self.model, links,
                    chunk.bounds, chunk.members, starts[part], self._margin,
                )
            )  # fmt: skip
        change = np.concatenate(changes)
        self.gain = max(self.gain, -change.min(initial=0.0))
        places, gaps = starts[:, : network.dim], np.abs(change)[groups.owner]
        apart = np.abs(places - self.x[groups.members]).max(axis=1, initial=0.0) > 1e-3
        kept = apart & (gaps < _CLOSE * self.variance)
        self._found.append(Rivals(groups.members, places, gaps, ~kept).select(kept))
        return change

    def reflect(self, all_groups: Groups, rings: int) -> None:
        """Mirror each group. If that nearly fits, let some `rings` of neighbours give way too."""
        for groups, _ in all_groups.chunks(_CHUNK):
            self.checkpoint()
            images, thickness = mirror(self.network, self.x, groups)
            exact = (thickness == 0)[groups.owner]
            self._found.append(Rivals(groups.members, images, 0.0 * exact, exact).select(exact))
            tried = (thickness > 0) & (groups.sizes <= _LARGEST_GROUP)
            groups, images = groups.select(tried), images[tried[groups.owner]]
            places = images.copy()
            change = self.move(groups, places)
            away = np.abs(places - self.x[groups.members]).max(axis=1, initial=0.0) > 0.05
            close = np.bincount(groups.owner, away, len(groups)) > 0
            limit = _CLOSE * self.variance * np.sqrt(groups.sizes)
            close &= (change > -self._margin) & (change < limit)
            if close.any():
                self._move_with_rings(groups.select(close), places[close[groups.owner]], rings)

    def _move_with_rings(self, groups: Groups, starts: Dense, rings: int) -> None:
        for _ in range(rings):
            rim = sp.coo_array(groups.rim(self.network))
            roomy = groups.sizes + np.bincount(rim.row, minlength=len(groups)) <= _LARGEST_GROUP
            free = ~self.held[rim.col] & roomy[rim.row]
            owner = np.concatenate([groups.owner, rim.row[free]])
            order = np.argsort(owner, kind="stable")
            members = np.concatenate([groups.members, rim.col[free]])[order]
            starts = np.concatenate([starts, self.x[rim.col[free]]])[order]
            groups = Groups.of_sizes(np.bincount(owner), members)
        self.move(groups, starts)

    def scatter(self, groups: Groups, tries: int) -> None:
        """Start from random places around each group, every other time in one more dimension."""
        if not len(groups):
            return
        network, members, owner = self.network, groups.members, groups.owner
        reach = network.reach[members, None]
        for attempt in range(tries):
            starts = reach * self.random.normal(size=(len(members), network.dim + attempt % 2))
            starts[:, : network.dim] += means_by(owner, self.x[members], len(groups))[owner]
            self.move(groups, starts)

    def reseat(self, centres: Indices) -> None:
        """Lay the regions around `centres` out afresh, and set each on the nodes around it."""
        network, dim = self.network, self.network.dim
        size = 3 * patches.PATCH_SIZE[dim] // 2
        regions = patches.neighbourhoods(network, centres, size, size // 4)
        for members, layout, trust in patches.lay_out(
            network, regions, self.model, self.checkpoint
        ):
            here, weight = self.x[members], trust
            for _ in range(4):  # align with the members that agree, whichever side of a fold
                mean, centre = (weight @ points / weight.sum() for points in (layout, here))
                turn = orthogonal((layout - mean).T @ (weight[:, None] * (here - centre)))
                placed = (layout - mean) @ turn + centre
                weight = trust / (0.05 + ((placed - here) ** 2).sum(axis=1)) + TINY
            free = ~self.held[members]
            inner = np.arange(len(members)) < 0.7 * len(members)
            group = Groups.listed([members[free]])
            self.move(group, np.where(inner[:, None], placed, here)[free])
            lift = 0.5 * self.random.normal(size=len(members))
            self.move(group, np.column_stack([self.x[members], lift])[free])
