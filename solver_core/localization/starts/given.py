"""A start from the positions that the user gave."""

import numpy as np
from scipy.sparse import csgraph

from solver_core.arrays import Dense
from solver_core.localization.model.network import Network


def from_given(network: Network, known: Dense, random: np.random.Generator) -> Dense:
    """Keep the known positions, and put each other sensor near the closest node that has one."""
    x = np.concatenate([known, network.anchors])
    missing = np.isnan(x[:, 0])
    begun = np.bincount(network.component[: network.count], ~missing[: network.count]) > 0
    if missing.any():
        away, _, source = csgraph.dijkstra(
            network.graph, indices=np.flatnonzero(~missing), min_only=True, return_predecessors=True
        )
        jitter = random.normal(size=(missing.sum(), network.dim))
        x[missing] = x[source[missing]] + 0.3 * away[missing, None] * jitter
    x[~begun[network.component]] = np.nan
    return x
