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
from solver_core.localization.descent import settle
from solver_core.localization.graph_search import distances_within, nearest
from solver_core.localization.network import ROBUST, SQUARED, Model, Network, Ranges

PATCH_SIZE = {2: 30, 3: 55}
"""Nodes in a patch, by dimension. Larger ones twist in a narrow corridor."""
REPULSION = 0.2
"""The weight, beside a range's 1, that keeps two nodes with no range between them apart."""


class Patch(NamedTuple):
    members: Indices
    layout: Dense
    trust: Vector
    """How well the patch holds each member."""


def neighbourhoods(network: Network, centres: Indices, size: int, core: int) -> Iterator[Indices]:
    """The `size` nodes nearest to each centre that is not among the nearest `core` of another."""
    graph, scratch = network.graph, np.full(network.nodes, np.inf)
    covered = np.zeros(network.nodes, dtype=bool)
    for centre in centres.tolist():
        if not covered[centre]:
            members = nearest(graph.indptr, graph.indices, graph.data, centre, size, scratch)
            covered[members[: core if len(members) == size else size]] = True
            yield members


def lay_out(
    network: Network, groups: Iterator[Indices], model: Model, checkpoint: Callable[[], None]
) -> Iterator[Patch]:
    graph, scratch = network.graph, np.full(network.nodes, np.inf)
    lengths = np.maximum(graph.data - model.offset, 0.1 * graph.data)
    reach = np.maximum(network.reach - model.offset, 0.1 * network.reach)
    loss = Model(ROBUST, 0.1) if model.loss == ROBUST else Model(SQUARED)
    for members in groups:
        checkpoint()
        direct, paths = distances_within(graph.indptr, graph.indices, lengths, members, scratch)
        layout = _unfold(direct, paths, reach[members], network.dim, loss)
        first, second = np.nonzero(direct)
        found = np.linalg.norm(layout.take(first, axis=0) - layout.take(second, axis=0), axis=1)
        misfit, links = np.mean((found - direct[first, second]) ** 2), np.bincount(first)
        hold = np.minimum(links / (3.0 * network.dim), 1.0) ** 3
        yield Patch(members, layout, hold / (misfit + 1e-4))


def _unfold(direct: Dense, paths: Dense, reach: Vector, dim: int, loss: Model) -> Dense:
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
    settle(x, np.ones((size, dim)), ranges, loss, 30)
    return x[:, :dim]


@lru_cache(maxsize=8)
def _pairs(size: int) -> Indices:
    return np.column_stack(np.triu_indices(size, 1)).astype(np.int32)
