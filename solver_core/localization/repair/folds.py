"""Where a layout looks folded: the ranges that cross a fold cannot all be met."""

import numpy as np

from solver_core.arrays import Indices
from solver_core.localization.model.network import Network
from solver_core.problems.sensor_network.losses import Terms

SMALL = 24
"""A component of at most this many sensors is searched whole, from random starts.

It is smaller than one patch, and has too few residuals to tell a fold from noise.
"""
_EXCESS = 1.8
"""Where the mean squared residual is this many times the usual, a fold is suspected.

The mean is over a hundred ranges or so, and noise alone seldom nearly doubles it.
"""


def suspected_folds(network: Network, terms: Terms) -> Indices:
    """Return the sensors of larger components around which residuals cluster, the worst first.

    They must stand out both as they are and relative to the ranges, since noise may be of either
    kind.
    """
    relative = terms.cost / np.maximum(network.ranges.distance, 0.1) ** 2
    readings = np.column_stack([np.ones(len(relative)), terms.cost, relative])
    own = network.totals(readings)
    own[network.count :] = 0.0
    around = (own + network.adjacency @ own)[: network.count]
    means = around[:, 1:] / around[:, :1]
    excess = (means / (np.median(means, axis=0) + 1e-14)).min(axis=1)
    suspects = np.flatnonzero(
        (excess > _EXCESS) & (network.sizes[network.component[: len(excess)]] > SMALL)
    )
    return suspects[np.argsort(-excess[suspects])]
