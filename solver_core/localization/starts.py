"""Rough layouts to refine. Each is NaN for the components about which it has nothing to say."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from solver_core.arrays import Dense
from solver_core.localization import patches
from solver_core.localization.descent import settle
from solver_core.localization.groups import Groups, mirror
from solver_core.localization.network import Model, Network, Ranges, outer
from solver_core.localization.stitching import stitch

_MOST_PAIRS = 1.5e6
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


def from_patches(
    network: Network,
    model: Model,
    scale: float,
    random: np.random.Generator,
    checkpoint: Callable[[], None],
) -> Dense:
    """Stitch local layouts, of `scale` times the usual size, together.

    It suits any shape of field in which ranges join near neighbours.
    """
    fewest = _FEWEST_FOR_PATCHES if len(network.anchors) else network.dim + 2
    centres = np.flatnonzero(network.sizes[network.component] >= fewest)
    if not len(centres):
        return np.full((network.nodes, network.dim), np.nan)
    size = round(scale * patches.PATCH_SIZE[network.dim])
    centres = centres[np.argsort(-network.degree[centres] * (1 + random.random(len(centres))))]
    regions = patches.neighbourhoods(network, centres, size, size // 2)
    return stitch(network, list(patches.lay_out(network, regions, model, checkpoint)), checkpoint)


def from_paths(
    network: Network,
    model: Model,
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


def inflated(network: Network, x: Dense, model: Model, random: np.random.Generator) -> Dense:
    """A layout that was let out into one more dimension, where twists undo, and pressed flat again.

    Meanwhile nodes two hops apart repel each other, as they are probably out of each other's reach.
    """
    count, ranges, links = network.count, network.ranges, network.adjacency[: network.count]
    if np.square(network.degree[:count], dtype=np.float64).sum() > _MOST_PAIRS:
        return np.full_like(x, np.nan)
    two_hops = links[:, :count] @ links
    first, second = (two_hops - two_hops.multiply(links)).nonzero()
    pairs = np.column_stack([first, second])[first < second]
    apart = np.maximum(0.85 * network.reach[pairs].min(axis=1) - model.offset, 0.0)
    weights = np.full(len(pairs), patches.REPULSION * ranges.weight.min())
    repelling = Ranges(
        np.concatenate([ranges.ends, pairs], dtype=np.int32),
        np.concatenate([ranges.distance, apart]),
        np.concatenate([ranges.weight, weights]),
        ranges.measured,
    )
    waves = np.sin(x @ random.normal(size=(network.dim, 4)) + 2 * np.pi * random.random(4))
    lifted = np.column_stack([x, 0.35 * waves.sum(axis=1) * network.freedom[:, 0]])
    settle(lifted, np.ones((count, network.dim + 1)), repelling, model, 150)
    lifted[:, :-1] = network.pinned(lifted[:, :-1])
    settle(lifted, network.freedom[:count], repelling, model, 40)
    return lifted[:, :-1]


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
