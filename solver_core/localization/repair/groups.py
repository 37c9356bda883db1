"""Sets of sensors that move together, and their mirror images."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from solver_core.arrays import Dense, Indices, Mask, Sparse, Vector
from solver_core.localization.model.geometry import best_planes, reflected
from solver_core.localization.model.network import Network


@dataclass(frozen=True, eq=False)
class Groups:
    """Group g is `members[bounds[g]:bounds[g + 1]]`. Groups may overlap."""

    bounds: Indices
    members: Indices

    @classmethod
    def of_sizes(cls, sizes: Indices | Sequence[int], members: Indices) -> "Groups":
        return cls(np.append(0, np.cumsum(sizes)).astype(np.int64), members.astype(np.int64))

    @classmethod
    def listed(cls, groups: Sequence[Indices]) -> "Groups":
        members = np.concatenate([np.zeros(0, np.int64), *groups])
        return cls.of_sizes([len(group) for group in groups], members)

    @classmethod
    def labelled(cls, labels: Indices | Vector, chosen: Mask) -> "Groups":
        """Group the chosen nodes by label."""
        members = np.flatnonzero(chosen)
        members = members[np.argsort(labels[members], kind="stable")]
        return cls.of_sizes(np.unique(labels[members], return_counts=True)[1], members)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __iter__(self) -> Iterator[Indices]:
        return (self.members[first:last] for first, last in pairwise(self.bounds))

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.bounds)

    @cached_property
    def owner(self) -> Indices:
        """The group of each entry of `members`."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def select(self, chosen: Mask) -> "Groups":
        return Groups.of_sizes(self.sizes[chosen], self.members[chosen[self.owner]])

    def chunks(self, members: int) -> Iterator[tuple["Groups", slice]]:
        """Yield runs of groups with about this many members, each with its slice of `members`."""
        first = 0
        while first < len(self):
            last = min(int(np.searchsorted(self.bounds, self.bounds[first] + members)), len(self))
            part = slice(self.bounds[first], self.bounds[last])
            yield Groups(self.bounds[first : last + 1] - part.start, self.members[part]), part
            first = last

    def matrix(self, nodes: int) -> Sparse:
        entries = np.ones(len(self.members)), self.members, self.bounds
        return sp.csr_array(entries, (len(self), nodes), copy=True)

    def boundary(self, network: Network) -> Sparse:
        """Groups × nodes: how many members each node outside the group has a range to."""
        inside = self.matrix(network.nodes)
        reached = inside @ network.adjacency
        boundary: Sparse = reached - reached.multiply(inside)
        return boundary


def mirror(network: Network, x: Dense, groups: Groups) -> tuple[Dense, Dense]:
    """Reflect each group's members in the plane that best fits the group's outside neighbours.

    It also returns how thick those neighbours are, across the plane, relative to their spread.
    Where a member's height is fixed, the plane is vertical.
    """
    boundary = groups.boundary(network).tocoo()
    return _reflect(network, x, groups, boundary.row, boundary.col, boundary.data)


def turned_over(network: Network, x: Dense, groups: Groups) -> tuple[Dense, Dense]:
    """Reflect each group in the plane that best fits its own members, as `mirror` does."""
    return _reflect(network, x, groups, groups.owner, groups.members, np.ones(len(groups.members)))


def _reflect(
    network: Network, x: Dense, groups: Groups, owner: Indices, nodes: Indices, weight: Vector
) -> tuple[Dense, Dense]:
    """Reflect each group in the plane that best fits those of the `nodes` that it is `owner` of."""
    upright = np.bincount(groups.owner, 1 - network.freedom[groups.members, -1], len(groups)) > 0
    centre, normal, thickness, _ = best_planes(owner, x.take(nodes, axis=0), weight, upright)
    return reflected(x[groups.members], centre[groups.owner], normal[groups.owner]), thickness


def sparse_clusters(network: Network, held: Mask) -> Groups:
    """Group connected sensors with few neighbours. They may have several fits, not mirrored."""
    sparse = ~held & (network.degree <= network.dim + 2)
    labels = np.zeros(network.nodes, np.int64)
    labels[sparse] = csgraph.connected_components(network.graph[sparse][:, sparse])[1]
    groups = Groups.labelled(labels, sparse)
    return groups.select(groups.sizes > 1)
