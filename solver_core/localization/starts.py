"""Rough layouts to refine. Each is NaN for the components about which it has nothing to say."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from solver_core.arrays import Dense
from solver_core.localization import patches
from solver_core.localization.groups import Groups, mirror
from solver_core.localization.network import Model, Network, outer
from solver_core.localization.stitching import stitch

_LANDMARKS = 12
_FEWEST_FOR_PATCHES = 8
_THIN = 0.15
"""Anchors thinner than this, relative to their spread, may not tell a layout from its mirror."""


def completed(network: Network, known: Dense, random: np.random.Generator) -> Dense:
    """Given positions, with each missing sensor put near the closest node that has one."""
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


def from_patches(network: Network, model: Model, checkpoint: Callable[[], None]) -> Dense:
    """Stitch local layouts together. It suits any shape, where ranges join near neighbours."""
    fewest = _FEWEST_FOR_PATCHES if len(network.anchors) else network.dim + 2
    centres = np.flatnonzero(network.sizes[network.component] >= fewest)
    if not len(centres):
        return np.full((network.nodes, network.dim), np.nan)
    size = patches.PATCH_SIZE[network.dim]
    centres = centres[np.argsort(-network.degree[centres], kind="stable")]
    regions = patches.neighbourhoods(network, centres, size, size // 2)
    return stitch(network, list(patches.lay_out(network, regions, model, checkpoint)), checkpoint)


def from_paths(
    network: Network, model: Model, random: np.random.Generator, checkpoint: Callable[[], None]
) -> Dense:
    """Trilaterate each sensor from its shortest paths to anchors (Niculescu and Nath's DV-distance).

    It suits networks in which most sensors are a hop or two from several anchors. |x − a|² = d² is
    linear in x and |x|², and is solved by weighted least squares.
    """
    count, dim = network.count, network.dim
    owner = network.component[count:]
    shuffled = np.lexsort((random.random(len(owner)), owner))
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    normal, right = np.zeros((count, dim + 1, dim + 1)), np.zeros((count, dim + 1))
    nearest = np.ones(count) if not len(owner) else np.full(count, np.inf)
    for landmark in range(min(rank.max(initial=-1) + 1, _LANDMARKS)):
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


def mirrored(network: Network, x: Dense, fewest: int) -> Dense:
    """The mirror image of each component of `fewest` sensors or more whose anchors are thin."""
    image = np.full_like(x, np.nan)
    count, large = network.count, network.sizes[network.component] >= fewest
    if len(network.anchors) and large.any():
        groups = Groups.labelled(network.component[:count], large[:count])
        images, thickness = mirror(network, x, groups)
        thin = ((thickness > 0) & (thickness < _THIN))[groups.owner]
        image[groups.members[thin]] = images[thin]
    return image
