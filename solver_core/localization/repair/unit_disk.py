"""What missing ranges say, in a network whose nodes range to all others within a radius.

Two nodes with no range between them are then farther apart than the radius (the unit disk model).
A fold puts such nodes side by side, so this tells apart fits that the ranges alone do not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from solver_core.arrays import Dense, Indices, Mask, Sparse, Vector
from solver_core.localization.model.local_fit import fit_locally
from solver_core.localization.model.network import Network
from solver_core.problems.sensor_network.losses import LOG, ErrorModel, Ranges, range_terms

_MOST_PATHS = 300_000
"""This many paths of two hops, from a thousand sensors or so, show the radius to within 1%."""
_BLUR = 0.03
"""The share of the radius by which fitted links may exceed it, beyond the noise of one range.

Where each node ranges to its nearest few instead, the longest links exceed it by 15% or more.
"""
_WELL_WITHIN = 0.8
"""Nodes that a fit puts within this share of the radius are within it, in spite of its errors."""
_MOST_PARTED = 0.005
"""So many sensors may lie in folds that no flip undid. More of them show a wall."""
_MOST_MISSING = 0.1
"""If more of the pairs well within the radius have no range, a missing range says too little."""
_FEWEST_MISSING = 0.02
"""Any network may lose this share of its ranges, so that one missing range never decides alone."""
_SURE = 0.99
"""Pairs are held this share of the estimated radius apart, since that may be 1% too large."""
_WATCHED = 1.25
"""A fit holds apart the pairs that start within this many radii. The others seldom come close."""


@dataclass(frozen=True, eq=False)
class UnitDisk:
    """The cost of a layout, given the ranges and also which pairs of nodes have none."""

    network: Network
    model: ErrorModel
    weight: Vector
    """The weight of each range, by the noise at its length."""
    variance: float
    """The noise variance of a range of weight 1, which is the unit of cost."""
    radius: float
    repulsion: float
    """The weight that holds a pair with no range a radius apart: that of a range so long."""
    lost: float
    """What it costs to suppose instead that the range of such a pair was lost."""

    @classmethod
    def shown_by(
        cls,
        network: Network,
        x: Dense,
        model: ErrorModel,
        sensors: Indices,
        variance: float,
        relative_variances: Vector,
    ) -> "UnitDisk | None":
        """Estimate the radius around `sensors` in a fit. It is None unless it is clearly there.

        It is the distance within which they have as many other nodes as they have links. Only
        nodes up to two hops away count, so that an arm that is folded onto another does not.
        """
        paths = (network.adjacency @ network.degree.astype(np.float64))[sensors].sum()
        sample = sensors[:: 1 + int(paths / _MOST_PATHS)]
        links = network.adjacency[sample]

        def lengths(pairs: Sparse) -> Vector:
            rows, others = pairs.nonzero()
            spans = (x[sample[rows]] - x[others])[sample[rows] != others]
            return np.sort(np.linalg.norm(spans, axis=1))

        linked, near = lengths(links), lengths(links + links @ network.adjacency)
        radius, longest = near[len(linked) - 1], np.quantile(linked, 0.98)
        if (near < 1.3 * radius).sum() < 1.2 * len(linked):  # no unlinked pairs mark a limit
            return None
        terms, inner = network.terms(x, model), _WELL_WITHIN * radius
        long = terms.length > inner
        if not long.any():
            return None
        noise = np.sqrt(variance * np.median((relative_variances / terms.curvature)[long]))
        missing = 1 - (linked < inner).sum() / max((near < inner).sum(), 1)
        if longest > (1 + _BLUR) * radius + noise or missing > _MOST_MISSING:
            return None
        weight = network.ranges.weight / relative_variances
        lost = -np.log(max(missing, _FEWEST_MISSING)) * variance
        repulsion = float(np.median(weight[long]))
        return cls(network, model, weight, variance, _SURE * float(radius), repulsion, lost)

    def refuted_by(self, x: Dense, judged: Mask) -> bool:
        """Tell whether `judged` sensors lie side by side yet share no neighbour, as across a wall.

        Ranges that are lost at random leave a path of two hops between such near nodes.
        """
        network, nodes = self.network, np.flatnonzero(judged)
        pairs = KDTree(x[nodes]).query_pairs(_WELL_WITHIN * self.radius, output_type="ndarray")
        first, second = nodes[pairs].T
        linked = np.isin(first * len(x) + second, network.ranges.ends @ [[len(x), 1], [1, len(x)]])
        odd = ~linked & (network.component[first] == network.component[second])
        shared = network.adjacency[first[odd]].multiply(network.adjacency[second[odd]]).sum(axis=1)
        parted = np.unique(nodes[pairs[odd][shared == 0]])
        return len(parted) > _MOST_PARTED * len(nodes)

    def piece(self, x: Dense, members: Indices, others: Indices) -> "Piece":
        """Cut out `members`, with their neighbours and the `others` that they may come near."""
        network = self.network
        edges = np.unique(network.incidence[members].indices)
        ends = network.ranges.ends[edges]
        local = np.full(network.nodes, -1, np.int32)
        local[others] = local[ends] = 0
        local[members] = -1
        nodes = np.concatenate([members, np.flatnonzero(local == 0)])
        local[nodes] = np.arange(len(nodes))
        distance, weight = network.ranges.distance[edges], self.weight[edges]
        ranges = Ranges(np.sort(local[ends], axis=1), distance, weight, len(edges))
        return Piece(self, ranges, network.freedom[members], x[nodes[len(members) :]])


@dataclass(frozen=True, eq=False)
class Piece:
    """Some sensors of one component, which are numbered first, among nodes that stand still."""

    disk: UnitDisk
    ranges: Ranges
    freedom: Dense
    still: Dense

    def costs(self, places: Dense) -> tuple[float, float]:
        """Return the cost of the ranges, and that of the pairs with none."""
        disk, x = self.disk, np.concatenate([places, self.still])
        missing = np.minimum(self._unlinked(x, 1.0)[1], disk.lost)
        return float(range_terms(x, self.ranges, disk.model).cost.sum()), float(missing.sum())

    def intruders(self, places: Dense) -> Indices:
        """Count, for each sensor, the unlinked nodes that are nearer than noise readily allows."""
        pairs, costs = self._unlinked(np.concatenate([places, self.still]), 1.0)
        intruding = pairs[costs > 0.5 * self.disk.lost].ravel()
        return np.bincount(intruding, minlength=len(places))[: len(places)]

    def fit(self, start: Dense, steps: int, *, strict: bool = False) -> Dense:
        """Hold the unlinked pairs apart, but those whose range seems lost only if `strict`."""
        disk, (ends, distance, weight, measured) = self.disk, self.ranges
        x = np.concatenate([start, self.still])
        pairs, costs = self._unlinked(x, _WATCHED)
        pairs = pairs if strict else pairs[costs < disk.lost]
        bounded = Ranges(
            np.concatenate([ends, pairs], dtype=np.int32),
            np.append(distance, np.full(len(pairs), disk.radius + disk.model.offset)),
            np.append(weight, np.full(len(pairs), disk.repulsion)),
            measured,
        )
        fit_locally(x, self.freedom, bounded, disk.model, steps)
        return x[: len(start)]

    def _unlinked(self, x: Dense, radii: float) -> tuple[Indices, Vector]:
        """List the pairs with no range within so many radii, and what it costs to have them so."""
        disk, code = self.disk, np.array([len(x), 1])
        pairs = KDTree(x).query_pairs(radii * disk.radius, output_type="ndarray")
        pairs = pairs[pairs[:, 0] < len(self.freedom)]
        pairs = pairs[~np.isin(pairs @ code, self.ranges.ends @ code)]
        lengths = np.linalg.norm(x[pairs[:, 0]] - x[pairs[:, 1]], axis=1)
        inside = np.maximum(disk.radius - lengths, 0.0)
        if disk.model.loss == LOG:
            inside /= disk.radius + disk.model.offset
        return pairs, 0.5 * disk.repulsion * inside**2
