"""Overlapping neighbourhoods, each laid out in its own frame.

Within a few hops, shortest paths are nearly straight whatever the shape of the field, so classical
scaling of them unfolds a patch (Shang and Ruml's MDS-MAP(P)).
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import Dense, Indices, Vector
from solver_core.localization.model.local_fit import fit_locally
from solver_core.localization.model.network import Network
from solver_core.localization.starts.shortest_paths import distances_within, nearest
from solver_core.problems.sensor_network.losses import ROBUST, SQUARED, ErrorModel, Ranges

PATCH_SIZE = {2: 30, 3: 55}
"""Nodes in a patch, by dimension. Larger ones twist in a narrow corridor."""
REPULSION = 0.2
"""The weight, beside a range's 1, that keeps two nodes with no range between them apart.

It is small because a range can also be missing between near nodes.
"""


class Patch(NamedTuple):
    members: Indices
    layout: Dense
    weight: Vector
    """How far each member's place can be trusted: by its links, and by how well the patch fits."""


def neighbourhoods(network: Network, centres: Indices, size: int, core: int) -> Iterator[Indices]:
    """Yield the `size` nodes nearest to each centre, unless it is in another's nearest `core`."""
    graph, scratch = network.graph, np.full(network.nodes, np.inf)
    covered, queue = np.zeros(network.nodes, dtype=bool), np.empty(network.nodes, np.int32)
    for centre in centres.tolist():
        if not covered[centre]:
            found = nearest(graph.indptr, graph.indices, graph.data, centre, size, scratch, queue)
            members = queue[:found].copy()
            covered[members[: core if len(members) == size else size]] = True
            yield members


def lay_out(
    network: Network, groups: Iterator[Indices], model: ErrorModel, checkpoint: Callable[[], None]
) -> Iterator[Patch]:
    """Lay out each group of nodes from the ranges among them alone."""
    graph, scratch = network.graph, np.full(network.nodes, np.inf)
    lengths = np.maximum(graph.data - model.offset, 0.1 * graph.data)
    reach = np.maximum(network.reach - model.offset, 0.1 * network.reach)
    loss = ErrorModel(ROBUST, 0.1) if model.loss == ROBUST else ErrorModel(SQUARED)
    for members in groups:
        checkpoint()
        direct, paths = distances_within(graph.indptr, graph.indices, lengths, members, scratch)
        layout = _unfold(direct, paths, reach[members], network.dim, loss)
        first, second = np.nonzero(direct)
        found = np.linalg.norm(layout.take(first, axis=0) - layout.take(second, axis=0), axis=1)
        misfit, links = np.mean((found - direct[first, second]) ** 2), np.bincount(first)
        linked = np.minimum(links / (3.0 * network.dim), 1.0) ** 3
        yield Patch(members, layout, linked / (misfit + 1e-4))


def _unfold(direct: Dense, paths: Dense, reach: Vector, dim: int, loss: ErrorModel) -> Dense:
    """Scale the paths into one dimension too many, then fit the ranges while flattening that.

    Two nodes with no range between them are probably out of each other's reach. Holding them that
    far apart keeps the patch from folding.
    """
    size = len(paths)
    squares = paths**2
    means = squares.mean(axis=0)
    gram = 0.5 * (means + means[:, None] - means.mean() - squares)
    values, vectors, *_ = lapack.dsyevr(gram, range="I", il=size - dim, iu=size)
    x = np.ascontiguousarray((vectors * np.sqrt(np.abs(values[: dim + 1])))[:, ::-1])

    pairs = _pairs(size)
    first, second = pairs.T
    measured, path = direct[first, second], paths[first, second]
    apart = 0.9 * np.minimum(path, np.minimum(reach[first], reach[second]))
    known, near = np.flatnonzero(measured), np.flatnonzero((measured == 0) & (path < 2.5 * apart))
    ranges = Ranges(
        pairs[np.concatenate([known, near])],
        np.concatenate([measured[known], apart[near]]),
        np.repeat([1.0, REPULSION], [len(known), len(near)]),
        len(known),
    )
    fit_locally(x, np.ones((size, dim)), ranges, loss, 30)
    return x[:, :dim]


@lru_cache(maxsize=8)
def _pairs(size: int) -> Indices:
    return np.column_stack(np.triu_indices(size, 1)).astype(np.int32)
