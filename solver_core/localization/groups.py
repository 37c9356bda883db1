"""Sets of sensors that move together, and the ways to choose them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from solver_core.arrays import Dense, Indices, Mask, Sparse
from solver_core.localization.graph_search import next_hinged
from solver_core.localization.network import Network, means_by, outer, sums_by

_WIDEST_NECK = 7
_FLAT = 1e-6
"""Nodes within this of a line (in 3-D, a plane), relative to their spread, lie on it."""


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
    def labelled(cls, labels: Indices, chosen: Mask) -> "Groups":
        """The chosen nodes, grouped by label."""
        members = np.flatnonzero(chosen)
        members = members[np.argsort(labels[members], kind="stable")]
        return cls.of_sizes(np.unique(labels[members], return_counts=True)[1], members)

    def __len__(self) -> int:
        return len(self.bounds) - 1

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
        """Runs of groups with about this many members, each with its slice of `members`."""
        first = 0
        while first < len(self):
            last = min(int(np.searchsorted(self.bounds, self.bounds[first] + members)), len(self))
            part = slice(self.bounds[first], self.bounds[last])
            yield Groups(self.bounds[first : last + 1] - part.start, self.members[part]), part
            first = last

    def matrix(self, nodes: int) -> Sparse:
        entries = np.ones(len(self.members)), self.members, self.bounds
        return sp.csr_array(entries, (len(self), nodes), copy=True)

    def rim(self, network: Network) -> Sparse:
        """Groups × nodes: how many members each node outside the group has a range to."""
        inside = self.matrix(network.nodes)
        reached = inside @ network.adjacency
        rim: Sparse = reached - reached.multiply(inside)
        return rim


def mirror(network: Network, x: Dense, groups: Groups) -> tuple[Dense, Dense]:
    """Each group's members reflected in the plane that best fits the nodes it hangs on.

    Also how thick those nodes are, across the plane, relative to their spread. Where a member's
    height is fixed, the plane is vertical.
    """
    rim, count, dim = groups.rim(network).tocoo(), len(groups), network.dim
    hinges = x.take(rim.col, axis=0)
    centre = means_by(rim.row, hinges, count, rim.data)
    spokes = hinges - centre.take(rim.row, axis=0)
    scatter = sums_by(rim.row, outer(rim.data[:, None] * spokes, spokes), count)
    spread = np.trace(scatter, axis1=1, axis2=2) + 1e-12
    upright = np.bincount(groups.owner, 1 - network.freedom[groups.members, -1], count) > 0
    scatter[upright, -1, :] = scatter[upright, :, -1] = 0.0
    scatter[upright, -1, -1] = 2 * spread[upright]
    values, vectors = np.linalg.eigh(scatter.reshape(count, dim, dim))
    normal, points = vectors[groups.owner, :, 0], x[groups.members]
    across = np.einsum("ij,ij->i", points - centre[groups.owner], normal)
    thickness = np.sqrt(np.maximum(values[:, 0], 0.0) / spread)
    return points - 2 * across[:, None] * normal, np.where(thickness < _FLAT, 0.0, thickness)


def hinged_clusters(network: Network, held: Mask, checkpoint: Callable[[], None]) -> Groups:
    """Clusters of two or more sensors that a few nodes cut off from the `held` ones."""
    graph, found = network.graph, dict[bytes, Indices]()
    hops = csgraph.dijkstra(graph, indices=np.flatnonzero(held), unweighted=True, min_only=True)
    order = np.argsort(hops, kind="stable")
    secure = held.copy()  # what many paths hold, fewer hold too
    for needed in (_WIDEST_NECK + 1, network.dim + 3, network.dim + 2, network.dim + 1):
        turn = 0
        passed = (network.degree < needed) | (network.sizes[network.component] == 1)
        while turn < len(order):
            checkpoint()
            turn, cluster = next_hinged(
                graph.indptr, graph.indices, order, turn, secure, passed, needed
            )
            passed[cluster] = True
            if len(cluster) > 1:
                found[np.sort(cluster).tobytes()] = cluster
    return Groups.listed(list(found.values()))


def sparse_clusters(network: Network, held: Mask) -> Groups:
    """Connected sensors with few neighbours each. They may have several fits that are no mirror."""
    sparse = ~held & (network.degree <= network.dim + 2)
    labels = np.zeros(network.nodes, np.int64)
    labels[sparse] = csgraph.connected_components(network.graph[sparse][:, sparse])[1]
    groups = Groups.labelled(labels, sparse)
    return groups.select(groups.sizes > 1)
