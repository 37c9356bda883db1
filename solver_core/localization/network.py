"""The network that is fitted, centred and scaled, and the cost of a layout of it.

A layout `x` has a row for every node: the sensors, then the anchors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Sparse, Vector

SQUARED, ROBUST, LOG = range(3)
TINY = 1e-12
"""Stands in for a length of zero, in the network's unit, which is its median range."""


class Model(NamedTuple):
    """How a range errs. With r = length + offset − range and weight w, a range costs

    squared   ½ w r²
    robust    s² (√(1 + w r²/s²) − 1), the soft ℓ₁ loss of scale s
    log       ½ w ln²((length + offset) / range)
    """

    loss: int = SQUARED
    scale: float = 1.0
    offset: float = 0.0


class Ranges(NamedTuple):
    """Ranges as the kernels take them. Those from `measured` on are only lower bounds."""

    ends: Indices
    distance: Vector
    weight: Vector
    measured: int


class Terms(NamedTuple):
    """Each range's part in the cost of a layout."""

    length: Vector
    direction: Dense
    """The unit vector from its second end to its first."""
    error: Vector
    """Its weighted residual, whose spread is the same for all ranges if the model holds."""
    cost: Vector
    force: Vector
    """The derivative of its cost by its length."""
    stiffness: Vector
    """The Gauss–Newton estimate of the second derivative."""


@dataclass(frozen=True, eq=False)
class Network:
    """Independent components. Each has its own copies of its anchors, and its own origin."""

    count: int
    """How many sensors there are. Those of a component are numbered in a run."""
    anchors: Dense
    ranges: Ranges
    """The first end of each is a sensor."""
    height: Vector
    """Each sensor's fixed height, or NaN."""
    component: Indices
    """Each node's component."""

    @property
    def dim(self) -> int:
        return int(self.anchors.shape[1])

    @property
    def nodes(self) -> int:
        return len(self.component)

    @cached_property
    def sizes(self) -> Indices:
        """The sensors in each component."""
        return np.bincount(self.component[: self.count])

    @cached_property
    def freedom(self) -> Dense:
        """1 for each coordinate that is unknown, 0 for the others."""
        freedom = np.zeros((self.nodes, self.dim))
        freedom[: self.count] = 1.0
        freedom[: self.count, -1] = np.isnan(self.height)
        return freedom

    @cached_property
    def incidence(self) -> Sparse:
        """Nodes × ranges: +1 at a range's first end and −1 at its second."""
        total = len(self.ranges.ends)
        entries = np.tile([1.0, -1.0], total), self.ranges.ends.ravel(), 2 * np.arange(total + 1)
        return with_short_indices(sp.csc_array(entries, (self.nodes, total)).tocsr())

    @cached_property
    def touching(self) -> Sparse:
        """Nodes × ranges: 1 at both ends, so that it sums over each node's ranges."""
        return abs(self.incidence)

    @cached_property
    def graph(self) -> Sparse:
        """The mean range between each two nodes that have one. Symmetric, with positive entries."""
        ends = self.ranges.ends
        pairs = ends.ravel(), ends[:, ::-1].ravel()
        tallies = np.repeat(self.ranges.distance + 1j, 2)  # sums and counts in one pass
        sums = sp.csr_array((tallies, pairs), (self.nodes, self.nodes))
        mean = np.maximum(sums.data.real / sums.data.imag, 1e-6)
        return with_short_indices(sp.csr_array((mean, sums.indices, sums.indptr), sums.shape))

    @cached_property
    def adjacency(self) -> Sparse:
        graph = self.graph
        return sp.csr_array((np.ones(graph.nnz), graph.indices, graph.indptr), graph.shape)

    @cached_property
    def degree(self) -> Indices:
        """How many neighbours each node has."""
        return np.diff(self.graph.indptr)

    @cached_property
    def reach(self) -> Vector:
        """Each node's longest range."""
        return np.maximum.reduceat(self.graph.data, self.graph.indptr[:-1])

    def totals(self, values: Dense) -> Dense:
        """For each node, the sum of its ranges' values."""
        return np.asarray(self.touching @ values)

    def resultants(self, vectors: Dense) -> Dense:
        """For each node, the sum of its ranges' vectors, reversed where it is the second end."""
        return np.asarray(self.incidence @ vectors)

    def pinned(self, x: Dense) -> Dense:
        """A copy of a layout with the anchors and the fixed heights in place."""
        layout = np.concatenate([x[: self.count], self.anchors])
        np.copyto(layout[: self.count, -1], self.height, where=~np.isnan(self.height))
        return layout

    def terms(self, x: Dense, model: Model) -> Terms:
        ends, distance, weight, _ = self.ranges
        span = x.take(ends[:, 0], axis=0) - x.take(ends[:, 1], axis=0)
        length = np.sqrt(np.einsum("ij,ij->i", span, span))
        direction = span / np.maximum(length, TINY)[:, None]
        reading, root = length + model.offset, np.sqrt(weight)
        if model.loss == LOG:
            reading = np.maximum(reading, TINY)
            error, slope = root * np.log(reading / distance), root / reading
        else:
            error, slope = root * (reading - distance), root
        damping = np.sqrt(1 + (error / model.scale) ** 2) if model.loss == ROBUST else 1.0
        cost = error**2 / (1 + damping)
        return Terms(length, direction, error, cost, slope * error / damping, slope**2 / damping)

    def component_costs(self, x: Dense, model: Model) -> Vector:
        owner = self.component[self.ranges.ends[:, 0]]
        return np.bincount(owner, self.terms(x, model).cost).astype(np.float64)

    def stationarity(self, terms: Terms, with_offset: bool) -> float:
        """The largest net force on a sensor, as the relative change of its ranges it equals."""
        forces = self.freedom * self.resultants(terms.force[:, None] * terms.direction)
        holds = terms.stiffness * np.maximum(terms.length, 1e-3)
        worst = (np.linalg.norm(forces, axis=1) / self.totals(holds)).max()
        return float(max(worst, with_offset * abs(terms.force.sum()) / holds.sum()))


def with_short_indices(matrix: Sparse) -> Sparse:
    """The matrix with the 32-bit indices for which the kernels are compiled."""
    matrix.indices, matrix.indptr = sp.safely_cast_index_arrays(matrix, np.int32)
    return matrix


def sums_by(labels: Indices, values: Dense, count: int) -> Dense:
    """The sum of the rows (or matrices) of `values` under each of `count` labels."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    sums = np.stack([np.bincount(labels, column, count) for column in columns], axis=1)
    return sums.astype(np.float64).reshape(count, *values.shape[1:])


def means_by(labels: Indices, values: Dense, count: int, weight: Vector | None = None) -> Dense:
    """The weighted mean of the rows under each label; zero where there are none."""
    weight = np.ones(len(labels)) if weight is None else weight
    totals = np.maximum(np.bincount(labels, weight, count), 1e-300)
    return sums_by(labels, weight[:, None] * values, count) / totals[:, None]


def outer(left: Dense, right: Dense) -> Dense:
    """Row by row."""
    products: Dense = np.einsum("ij,ik->ijk", left, right)
    return products
