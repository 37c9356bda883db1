"""Clusters of sensors behind a small vertex cut, about which they may be flipped."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from solver_core.arrays import Indices, Mask
from solver_core.backends.cpu.jit import kernel
from solver_core.localization.model.network import Network
from solver_core.localization.repair.groups import Groups

_LARGEST_CUT = 7
"""Only a cut of `dim` nodes gives an exact flip, but noise lets a larger, nearly flat one too."""
_WORK_BETWEEN_CHECKPOINTS = 50_000_000  # arcs visited: a few tenths of a second


def cut_off_clusters(network: Network, held: Mask, checkpoint: Callable[[], None]) -> Groups:
    """Find the clusters of two or more sensors that a few nodes cut off from the `held` ones."""
    graph, found = network.graph, dict[bytes, Indices]()
    hops = csgraph.dijkstra(graph, indices=np.flatnonzero(held), unweighted=True, min_only=True)
    order = np.argsort(hops, kind="stable")
    secure = held.copy()  # what many paths hold, fewer hold too
    for needed in (_LARGEST_CUT + 1, network.dim + 3, network.dim + 2, network.dim + 1):
        turn = 0
        passed = (network.degree < needed) | (network.sizes[network.component] == 1)
        while turn < len(order):
            checkpoint()
            turn, cluster = next_cut_off(
                graph.indptr, graph.indices, order, turn, secure, passed, needed
            )
            passed[cluster] = True
            if len(cluster) > 1:
                found[np.sort(cluster).tobytes()] = cluster
    return Groups.listed(list(found.values()))


def next_cut_off(
    indptr: Indices,
    indices: Indices,
    order: Indices,
    first: int,
    held: Mask,
    passed: Mask,
    needed: int,
) -> tuple[int, Indices]:
    """Find the next cluster, from `order[first]` on, that fewer than `needed` nodes cut off.

    Returns where to go on, and the cluster, which is empty at the end of the order or after a long
    search. No search starts from a node that is `passed`. A node with `needed` disjoint paths to
    nodes that are `held` becomes held itself (Menger).
    """
    feeder, routed = np.zeros((2, held.size), np.int32)
    visited, came, queue = np.zeros((3, 2 * held.size), np.int32)
    turn, reached = _augment(
        indptr, indices, order, first, held, passed, needed, feeder, routed, visited, came, queue
    )
    states = queue[:reached]
    return turn, states[states % 2 == 1] // 2


@kernel
def _augment(
    indptr: Indices,
    indices: Indices,
    order: Indices,
    first: int,
    held: Mask,
    passed: Mask,
    needed: int,
    feeder: Indices,
    routed: Indices,
    visited: Indices,
    came: Indices,
    queue: Indices,
) -> tuple[int, int]:
    """Find disjoint paths by augmenting a flow in which node v is an arc from state 2v to 2v + 1.

    When the paths run out, the states that the search still reaches are left in `queue`, and their
    number is returned. `feeder` is the node from which the flow enters each node, and `routed` is
    the turn, counted from 1, for which that holds.
    """
    stamp = work = 0
    for turn in range(first, order.size):
        source, paths = order[turn], 0
        if held[source] or passed[source]:
            continue
        if work > _WORK_BETWEEN_CHECKPOINTS:
            return turn, 0
        for entry in range(indptr[source], indptr[source + 1]):
            if held[indices[entry]]:
                feeder[indices[entry]], routed[indices[entry]], paths = source, turn + 1, paths + 1
        while paths < needed:
            stamp += 1
            queue[0], head, tail, end = 2 * source + 1, 0, 1, -1
            visited[2 * source] = visited[2 * source + 1] = stamp
            while head < tail and end < 0:
                state, head = queue[head], head + 1
                node, leaving = state // 2, state % 2
                used = routed[node] == turn + 1
                if held[node] and not used:
                    end = state
                    continue
                degree = (indptr[node + 1] - indptr[node]) * leaving
                work += degree
                for choice in range(degree + 1):
                    if choice < degree:
                        onward = 2 * indices[indptr[node] + choice]
                    elif leaving:
                        onward = state - 1 if used else state
                    else:
                        onward = 2 * feeder[node] + 1 if used else state + 1
                    if visited[onward] != stamp:
                        visited[onward], came[onward] = stamp, state
                        queue[tail], tail = onward, tail + 1
            if end < 0:
                return turn + 1, tail
            while end != 2 * source + 1:
                if end % 2 == 0:
                    entered = came[end] != end + 1
                    feeder[end // 2], routed[end // 2] = came[end] // 2, (turn + 1) * entered
                end = came[end]
            paths += 1
        held[source] = True
    return order.size, 0
