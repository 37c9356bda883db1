"""Compiled shortest paths within a neighbourhood, on a graph that is given as CSR arrays."""

import numpy as np

from solver_core.arrays import Dense, Indices, Vector
from solver_core.backends.cpu.jit import kernel


@kernel
def nearest(
    indptr: Indices,
    indices: Indices,
    lengths: Vector,
    centre: int,
    size: int,
    scratch: Vector,
    queue: Indices,
) -> int:
    """Put up to `size` nodes nearest to `centre` into `queue`, nearest first (Dijkstra).

    Returns how many there are. `scratch` is infinite for every node, before and after.
    """
    queue[0], scratch[centre], done, seen = centre, 0.0, 0, 1
    while done < size and done < seen:
        best = done
        for place in range(done + 1, seen):
            if scratch[queue[place]] < scratch[queue[best]]:
                best = place
        node = queue[best]
        queue[best], queue[done], done = queue[done], node, done + 1
        for entry in range(indptr[node], indptr[node + 1]):
            other, through = indices[entry], scratch[node] + lengths[entry]
            if scratch[other] == np.inf:
                queue[seen], seen = other, seen + 1
            if through < scratch[other]:
                scratch[other] = through
    for place in range(seen):
        scratch[queue[place]] = np.inf
    return done


@kernel
def distances_within(
    indptr: Indices, indices: Indices, lengths: Vector, members: Indices, scratch: Vector
) -> tuple[Dense, Dense]:
    """Return the ranges among `members`, zero for none, and their paths (Floyd–Warshall)."""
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
    onward = np.zeros(size)  # a row apart from `paths` lets the inner loop be vectorised
    for via in range(size):
        for j in range(size):
            onward[j] = paths[via, j]
        for i in range(size):
            row, there = paths[i], paths[i, via]
            for j in range(size if there < np.inf else 0):
                through = there + onward[j]
                row[j] = through if through < row[j] else row[j]
    return direct, paths
