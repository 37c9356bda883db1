"""A start from the shortest paths to the anchors."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from solver_core.arrays import Dense
from solver_core.localization.model.geometry import outer
from solver_core.localization.model.network import Network
from solver_core.problems.sensor_network.losses import ErrorModel


def from_paths(
    network: Network,
    model: ErrorModel,
    random: np.random.Generator,
    checkpoint: Callable[[], None] = lambda: None,
    landmarks: int = 12,
) -> Dense:
    """Trilaterate each sensor from its shortest paths to anchors (Niculescu and Nath).

    It suits networks in which most sensors are a hop or two from several anchors. |x − a|² = d² is
    linear in x and |x|², and is solved by weighted least squares.
    """
    count, dim = network.count, network.dim
    owner = network.component[count:]
    shuffled = np.lexsort((random.random(len(owner)), owner))
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    normal, right = np.zeros((count, dim + 1, dim + 1)), np.zeros((count, dim + 1))
    nearest = np.ones(count) if not len(owner) else np.full(count, np.inf)
    for landmark in range(min(rank.max(initial=-1) + 1, landmarks)):
        checkpoint()
        sources = count + shuffled[rank == landmark]
        paths, _, source = csgraph.dijkstra(
            network.graph, indices=sources, min_only=True, return_predecessors=True
        )
        reached = np.flatnonzero(source[:count] >= 0)
        anchor, path = network.anchors[source[reached] - count], paths[reached] - model.offset
        weight = 1 / (path**2 + 0.1)
        row = weight[:, None] * np.column_stack([-2 * anchor, np.ones(len(reached))])
        normal[reached] += outer(row, row)
        right[reached] += row * (weight * (path**2 - (anchor**2).sum(axis=1)))[:, None]
        nearest[reached] = np.minimum(nearest[reached], paths[reached])
    ridge = 1e-7 * np.trace(normal, axis1=1, axis2=2) + 1e-300
    solved = np.linalg.solve(normal + ridge[:, None, None] * np.eye(dim + 1), right[:, :, None])
    jitter = 0.05 * nearest[:, None] * random.normal(size=(count, dim))
    return np.concatenate([solved[:, :dim, 0] + jitter, network.anchors])
