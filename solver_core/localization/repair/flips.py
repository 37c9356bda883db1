"""The likeliest layout under the unit disk model, found by flipping one region at a time.

A thin region, such as the end of a corridor, fits its ranges about as well when it is mirrored,
whether or not a small cut bounds it. A flip that is nearly as likely is kept as another minimum.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from solver_core.arrays import Dense, Indices, Mask
from solver_core.localization.repair.groups import Groups, mirror, turned_over
from solver_core.localization.repair.minima import LocalMinima
from solver_core.localization.repair.unit_disk import Piece, UnitDisk
from solver_core.localization.starts.patches import neighbourhoods

_SIZES = {60: 12, 25: 5, 10: 5}
"""The nodes in a region that is flipped, and in its core, where no other region is centred.

Sizes between these lead to the same minima. Regions overlap, so that one ends near each hinge.
"""
_THIN = 0.4
"""A region that is thicker than this share of a round one nearly always flips back."""
_MOST_FLIPS = 40
"""Of each size and kind, so many of the thinnest regions are flipped. Others seldom gain."""
_LARGEST_MOVE = 1000
"""A local fit of more sensors stops too far from its minimum to rule out an equally good fit."""
_SETTLING = 200_000
"""Sensors times steps in the fit of a whole component, which keeps it to about half a second."""
_ROUNDS = 4
"""Each round looks only where the last one changed the layout, which seldom happens thrice."""
_ELSEWHERE = 0.15
"""A sensor that moves by less than this share of the median range has stayed in its place."""
_TIED = 0.01
"""Fits whose ranges cost the same to this many noise variances stay rivals, as exact images do."""
_CLOSE = 12.0
"""Costs within this many noise variances are close. Beyond that, the ranges alone decide."""


class Move(NamedTuple):
    """Other places for some sensors, and how much more the layout then costs, if that is known."""

    members: Indices
    places: Dense
    gap: float = np.inf


class Flipper:
    """It improves a copy `x` of a layout, in which only the `movable` sensors move."""

    def __init__(
        self,
        disk: UnitDisk,
        x: Dense,
        movable: Mask,
        random: np.random.Generator,
        checkpoint: Callable[[], None],
    ) -> None:
        self.disk, self.network, self.x, self.movable = disk, disk.network, x.copy(), movable
        self.random, self.checkpoint = random, checkpoint
        self._tree = KDTree(x)
        self._changed = movable.copy()
        self._intruders = np.zeros(len(x), np.int64)
        """How many nodes lie well within each sensor's radius, yet have no range to it."""
        self._rivals: list[Move] = []
        self._undecided: list[Move] = []

    def search(self, known: LocalMinima, cut_off: Groups) -> None:
        """Try the `known` other minima, and flip the `cut_off` clusters and the thin regions."""
        moves = list(self._moves_to(known))
        for members, places, gap in moves:
            if gap < _TIED * self.disk.variance or len(members) > _LARGEST_MOVE:
                self._undecided += [Move(members, places, gap), Move(members, self.x[members], 0)]
        lone = Groups.labelled(np.arange(len(self.x)), self.network.degree <= self.network.dim)
        self._settle()
        for _ in range(_ROUNDS):
            changed, self._changed = self._changed, np.zeros_like(self.movable)
            moves += [move for move in self._rivals if changed[move.members].any()]
            self._rivals = [move for move in self._rivals if not changed[move.members].any()]
            for move in chain(moves, self._mirror_images(lone, changed)):
                self._try(move, rings=1)
            for move in self._mirror_images(cut_off, changed):
                self._try(move, rings=2)
            for move in chain.from_iterable(self._flips(size, changed) for size in _SIZES):
                self._try(move, rings=1)
            if self._changed.any():
                self._settle()
            self._changed |= self._folded()
            if not self._changed.any():
                return
            moves = []

    def minima(self, fit: Dense, exact: LocalMinima) -> LocalMinima:
        """List the likeliest layout and its rivals, as seen from a `fit` that started there.

        The fit's `exact` mirror images join them, and replace the rough copies among them.
        """
        drift = fit - self.x
        strayed = np.flatnonzero(self.movable & (np.linalg.norm(drift, axis=1) > _ELSEWHERE))
        found = [LocalMinima.one(strayed, -drift[strayed], 0.0)]
        for members, places, gap in self._rivals + self._undecided:
            found.append(LocalMinima.one(members, places - fit[members], gap))
        rough, image = LocalMinima.joined(found), np.full_like(fit, np.inf)
        image[exact.sensor] = exact.shift
        new = np.linalg.norm(rough.shift - image[rough.sensor], axis=1) > 2 * _ELSEWHERE
        away = np.linalg.norm(rough.shift, axis=1) > _ELSEWHERE / 2
        return LocalMinima.joined([exact, rough.select(new & away)])

    def _moves_to(self, minima: LocalMinima) -> Iterator[Move]:
        """Split each minimum, whose entries share a gap, into its connected parts."""
        away = np.linalg.norm(minima.shift, axis=1) > _ELSEWHERE
        for entries in Groups.labelled(
            minima.gap, away & self.movable[minima.sensor] & ~minima.exact
        ):
            sensors, gap = minima.sensor[entries], minima.gap[entries[0]]
            places = self.x[sensors] + minima.shift[entries]
            labels = csgraph.connected_components(self.network.graph[sensors][:, sensors])[1]
            for part in Groups.labelled(labels, labels >= 0):
                once = part[np.unique(sensors[part], return_index=True)[1]]
                yield Move(sensors[once], places[once], gap)

    def _mirror_images(self, groups: Groups, changed: Mask) -> Iterator[Move]:
        touched = np.bincount(groups.owner, changed[groups.members], len(groups)) > 0
        groups = groups.select(touched)
        if len(groups):
            images = np.split(mirror(self.network, self.x, groups)[0], groups.bounds[1:-1])
            yield from map(Move, groups, images)

    def _flips(self, size: int, changed: Mask) -> Iterator[Move]:
        """Mirror regions in their neighbours, and turn them over: those that are folded or thin."""
        centres = self.random.permutation(np.flatnonzero(changed))
        found = neighbourhoods(self.network, centres, size, _SIZES[size])
        regions = Groups.listed([region[self.movable[region]] for region in found])
        folded = np.bincount(regions.owner, self._folded()[regions.members]) / regions.sizes
        for reflect in (mirror, turned_over):
            self.checkpoint()
            images, thickness = reflect(self.network, self.x, regions)
            rank = np.where(folded > 0, -folded, thickness * np.sqrt(self.network.dim))
            for region in np.argsort(rank)[: min((rank < _THIN).sum(), _MOST_FLIPS)]:
                part = slice(*regions.bounds[region : region + 2])
                yield Move(regions.members[part], images[part])

    def _folded(self) -> Mask:
        """Find the sensors with more intruders than ranges lost at random would explain."""
        usual = np.mean(self._intruders[self.movable] > 0)
        folded: Mask = self._intruders > usual + 3 * np.sqrt(usual)
        return folded

    def _try(self, move: Move, rings: int) -> None:
        """Fit from the move with some `rings` of neighbours free too, and keep the better fit."""
        self.checkpoint()
        members, variance = move.members, self.disk.variance
        for _ in range(rings):
            ring = np.setdiff1d(self.network.graph[members].indices, members)
            members = np.append(members, ring[self.movable[ring]])
        here = self.x[members]
        piece = self._piece(members, np.concatenate([here, move.places]))
        start = np.concatenate([move.places, here[len(move.members) :]])
        steps = min(30 + len(members) // 2, 150)
        there = piece.fit(piece.fit(start, steps, strict=True), steps)
        moved = np.linalg.norm(there - here, axis=1)
        if moved.max() < _ELSEWHERE:
            return
        by_ranges, by_missing = np.subtract(piece.costs(there), piece.costs(here))
        change = by_ranges + by_missing
        if by_ranges > _CLOSE * variance:
            return
        if change < -0.1 * variance:
            self.x[members], there = there, here
            self._changed[members[moved > _ELSEWHERE]] = True
        if abs(change) < _CLOSE * variance:
            away = moved > _ELSEWHERE / 2
            self._rivals.append(Move(members[away], there[away], abs(change)))

    def _settle(self) -> None:
        """Fit each component as a whole. A large one gets the steps to settle locally only."""
        for members in Groups.labelled(self.network.component, self.movable):
            self.checkpoint()
            piece = self._piece(members, self.x[members])
            steps = int(np.clip(_SETTLING // len(members), 20, 150))
            self.x[members] = piece.fit(piece.fit(self.x[members], steps), steps)
            self._intruders[members] = piece.intruders(self.x[members])
        self._tree = KDTree(self.x, copy_data=True)

    def _piece(self, members: Indices, places: Dense) -> Piece:
        """Cut out `members`, with the nodes of their component that are near these places."""
        centre, component = places.mean(axis=0), self.network.component
        extent = np.linalg.norm(places - centre, axis=1).max() + 1.5 * self.disk.radius
        near = np.array(self._tree.query_ball_point(centre, extent), dtype=np.int64)
        return self.disk.piece(self.x, members, near[component[near] == component[members[0]]])
