"""Compiled searches of the network's graph, given as CSR arrays."""

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.backends.cpu.jit import kernel


@kernel
def nearest(
    indptr: Indices, indices: Indices, lengths: Vector, centre: int, size: int, scratch: Vector
) -> Indices:
    """The `size` nodes nearest to `centre` along the graph, nearest first (Dijkstra).

    `scratch` is infinite for every node, before and after.
    """
    queue = np.empty(scratch.size, np.int32)
    queue[0], scratch[centre], done, seen = centre, 0.0, 0, 1
    while done < min(size, seen):
        best = done
        for place in range(done + 1, seen):
            if scratch[queue[place]] < scratch[queue[best]]:
                best = place
        node = queue[best]
        queue[best], queue[done], done = queue[done], node, done + 1
        for entry in range(indptr[node], indptr[node + 1]):
            other = indices[entry]
            if scratch[other] == np.inf:
                queue[seen], seen = other, seen + 1
            scratch[other] = min(scratch[other], scratch[node] + lengths[entry])
    for place in range(seen):
        scratch[queue[place]] = np.inf
    return queue[:done].copy()


@kernel
def distances_within(
    indptr: Indices, indices: Indices, lengths: Vector, members: Indices, scratch: Vector
) -> tuple[Dense, Dense]:
    """The ranges among `members`, zero for none, and their shortest paths (Floyd–Warshall)."""
    size = members.size
    direct, paths = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for entry in range(indptr[members[i]], indptr[members[i] + 1]):
            scratch[indices[entry]] = lengths[entry]
        for j in range(size):
            paths[i, j] = scratch[members[j]] if i != j else 0.0
            direct[i, j] = paths[i, j] if paths[i, j] < np.inf else 0.0
        for entry in range(indptr[members[i]], indptr[members[i] + 1]):
            scratch[indices[entry]] = np.inf
    for via in range(size):
        onward = paths[via].copy()
        for i in range(size):
            row, there = paths[i], paths[i, via]
            for j in range(size if there < np.inf else 0):
                row[j] = min(row[j], there + onward[j])
    return direct, paths


@kernel
def next_hinged(
    indptr: Indices,
    indices: Indices,
    order: Indices,
    first: int,
    held: Mask,
    passed: Mask,
    needed: int,
) -> tuple[int, Indices]:
    """Find the next cluster, from `order[first]` on, that fewer than `needed` nodes cut off.

    A node with `needed` disjoint paths to nodes that are `held` becomes held itself (Menger). The
    paths are found by augmenting a flow in which node v is an arc from state 2v to state 2v + 1.
    When they run out, what the search still reaches is the cluster. Returns where to go on, and
    the cluster, which is empty at the end of the order or after a long search. No search starts
    from a node that is `passed`.
    """
    count = held.size
    feeder = np.empty(count, np.int32)  # the node from which the flow enters each node
    routed = np.zeros(count, np.int32)  # the search for which `feeder` holds, counted from 1
    visited = np.zeros(2 * count, np.int32)
    came, queue = np.empty(2 * count, np.int32), np.empty(2 * count, np.int32)
    stamp = work = 0
    for turn in range(first, order.size):
        source, paths = order[turn], 0
        if held[source] or passed[source]:
            continue
        if work > 50_000_000:
            return turn, queue[:0].copy()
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
                size = 0
                for place in range(tail):
                    if queue[place] % 2:
                        queue[size], size = queue[place] // 2, size + 1
                return turn + 1, queue[:size].copy()
            while end != 2 * source + 1:
                if end % 2 == 0:
                    entered = came[end] != end + 1
                    feeder[end // 2], routed[end // 2] = came[end] // 2, (turn + 1) * entered
                end = came[end]
            paths += 1
        held[source] = True
    return order.size, queue[:0].copy()
