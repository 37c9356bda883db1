"""Moves that lead out of a local minimum. Those that find an equally good fit reveal ambiguity.

A move fits a group of sensors again while the others stand still: from its mirror image, from
random places, or, where residuals cluster as they do along a fold, from a fresh layout.
"""

from collections.abc import Callable
from itertools import chain

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.localization.model.cost import cost_and_gradient
from solver_core.localization.model.geometry import nearest_orthogonal, outer
from solver_core.localization.model.local_fit import fit_groups
from solver_core.localization.model.network import Network
from solver_core.localization.repair.cuts import cut_off_clusters
from solver_core.localization.repair.folds import SMALL, suspected_folds
from solver_core.localization.repair.groups import Groups, mirror, sparse_clusters
from solver_core.localization.repair.minima import LocalMinima
from solver_core.localization.starts import patches
from solver_core.problems.sensor_network.losses import TINY, ErrorModel, Terms
from solver_core.problems.sensor_network.scaled import means_by

_LARGEST_GROUP = 2500
"""The local fit takes at most 300 steps with no factor, which is too few for a larger group."""
_CHUNK = 3000
"""This many sensors are moved between checkpoints, so that a cancel is prompt."""
_CLOSE = 20.0
"""A move that costs fewer noise variances than this is tried again with its neighbours free.

It is several times the gap that makes a position ambiguous, since freeing them lowers the cost.
"""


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
        self.cut_off = cut_off_clusters(network, held, checkpoint)
        small = network.sizes[network.component] <= SMALL
        self._small = Groups.labelled(network.component, small & ~held)
        self._sparse = sparse_clusters(network, held | small)

    def fit_small(self, x: Dense, model: ErrorModel) -> None:
        """Bring each small component to its own local minimum, in place."""
        _Round(self, x, model, 0.0).move(self._small, x[self._small.members])

    def exact_images(self, x: Dense) -> LocalMinima:
        """Find the mirror images of sensors and clusters that leave every range as it is."""
        found = [LocalMinima.none(self.network.dim)]
        for groups, _ in chain(self.cut_off.chunks(_CHUNK), self._singles.chunks(_CHUNK)):
            self.checkpoint()
            images, thickness = mirror(self.network, x, groups)
            exact, shift = (thickness == 0)[groups.owner], images - x[groups.members]
            found.append(LocalMinima(groups.members, shift, 0.0 * exact, exact).select(exact))
        return LocalMinima.joined(found)

    def try_moves(self, x: Dense, model: ErrorModel, variance: float) -> tuple[float, LocalMinima]:
        """Try every move, in place. Returns the largest gain, and the minima that were no gain."""
        moves = _Round(self, x, model, variance)
        terms = self.network.terms(x, model)
        enclosed = _enclosed(self.network, terms)
        moves.lay_out_afresh(suspected_folds(self.network, terms))
        moves.reflect(self.cut_off, rings=3)
        moves.reflect(self._singles.select(~enclosed[~self.held]), rings=1)
        crowded = self._small.sizes > 1
        moves.restart(self._small.select(~crowded), 3)
        moves.restart(self._small.select(crowded), 24 if crowded.sum() <= 100 else 8)
        moves.restart(self._sparse.select(self._sparse.sizes <= SMALL), 6)
        return moves.gain, moves.minima()


def _enclosed(network: Network, terms: Terms) -> Mask:
    """Find the nodes that fit well and have many neighbours on all sides: no mirror suits them."""
    dim, unit = network.dim, terms.direction
    ranges = network.totals(np.ones(len(unit)))
    mean = network.signed_totals(unit) / ranges[:, None]
    moments = network.totals(outer(unit, unit).reshape(len(unit), -1)).reshape(-1, dim, dim)
    roundness = np.linalg.det(dim * (moments / ranges[:, None, None] - outer(mean, mean)))
    fitting = network.totals(terms.cost) < 3 * ranges * terms.cost.mean() + TINY
    enclosed: Mask = fitting & (roundness > 0.7) & (network.degree >= 4 * dim)
    return enclosed


class _Round:
    """One round of moves on a layout."""

    def __init__(self, repairer: Repairer, x: Dense, model: ErrorModel, variance: float) -> None:
        self.network, self.held = repairer.network, repairer.held
        self.random, self.checkpoint = repairer.random, repairer.checkpoint
        self.x, self.model, self.variance = x, model, variance
        self.gain = 0.0
        cost = cost_and_gradient(x, self.network.ranges, model, np.empty_like(x))[0]
        self._margin = 1e-16 + 1e-2 * min(variance, cost / self.network.ranges.measured)
        self._found = [LocalMinima.none(self.network.dim)]

    def minima(self) -> LocalMinima:
        minima = LocalMinima.joined(self._found)
        return minima._replace(shift=minima.shift - self.x[minima.sensor])

    def move(self, groups: Groups, starts: Dense) -> Vector:
        """Fit the groups from `starts`, keep what is better, and return each change in cost."""
        network, x, changes = self.network, self.x, [np.zeros(0)]
        for chunk, part in groups.chunks(_CHUNK):
            self.checkpoint()
            bounds, members = chunk.bounds, chunk.members
            changes.append(
                fit_groups(network, x, self.model, bounds, members, starts[part], self._margin)
            )
        change = np.concatenate(changes)
        self.gain = max(self.gain, -change.min(initial=0.0))
        places, gaps = starts[:, : network.dim], np.abs(change)[groups.owner]
        apart = np.abs(places - self.x[groups.members]).max(axis=1, initial=0.0) > 1e-3
        kept = apart & (gaps < _CLOSE * self.variance)
        self._found.append(LocalMinima(groups.members, places, gaps, ~kept).select(kept))
        return change

    def reflect(self, all_groups: Groups, rings: int) -> None:
        """Mirror each group. If that nearly fits, free some `rings` of neighbours too."""
        for groups, _ in all_groups.chunks(_CHUNK):
            self.checkpoint()
            images, thickness = mirror(self.network, self.x, groups)
            exact = (thickness == 0)[groups.owner]
            self._found.append(
                LocalMinima(groups.members, images, 0.0 * exact, exact).select(exact)
            )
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
            boundary = sp.coo_array(groups.boundary(self.network))
            has_room = (
                groups.sizes + np.bincount(boundary.row, minlength=len(groups)) <= _LARGEST_GROUP
            )
            free = ~self.held[boundary.col] & has_room[boundary.row]
            owner = np.concatenate([groups.owner, boundary.row[free]])
            order = np.argsort(owner, kind="stable")
            members = np.concatenate([groups.members, boundary.col[free]])[order]
            starts = np.concatenate([starts, self.x[boundary.col[free]]])[order]
            groups = Groups.of_sizes(np.bincount(owner), members)
        self.move(groups, starts)

    def restart(self, groups: Groups, tries: int) -> None:
        """Start from random places around each group, every other time in one more dimension."""
        if not len(groups):
            return
        network, members, owner = self.network, groups.members, groups.owner
        reach = network.reach[members, None]
        for attempt in range(tries):
            starts = reach * self.random.normal(size=(len(members), network.dim + attempt % 2))
            starts[:, : network.dim] += means_by(owner, self.x[members], len(groups))[owner]
            self.move(groups, starts)

    def lay_out_afresh(self, centres: Indices) -> None:
        """Lay the regions around `centres` out afresh, and align each with where it was."""
        network, dim = self.network, self.network.dim
        size = 3 * patches.PATCH_SIZE[dim] // 2
        regions = patches.neighbourhoods(network, centres, size, size // 4)
        for members, layout, trust in patches.lay_out(
            network, regions, self.model, self.checkpoint
        ):
            here, weight = self.x[members], trust
            for _ in range(4):  # align with the members that agree, whichever side of a fold
                mean, centre = (weight @ points / weight.sum() for points in (layout, here))
                rotation = nearest_orthogonal(
                    (layout - mean).T @ (weight[:, None] * (here - centre))
                )
                placed = (layout - mean) @ rotation + centre
                weight = trust / (0.05 + ((placed - here) ** 2).sum(axis=1)) + TINY
            free = ~self.held[members]
            inner = np.arange(len(members)) < 0.7 * len(members)
            group = Groups.listed([members[free]])
            self.move(group, np.where(inner[:, None], placed, here)[free])
            lift = 0.5 * self.random.normal(size=len(members))
            self.move(group, np.column_stack([self.x[members], lift])[free])
