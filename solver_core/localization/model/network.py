"""The scaled network, with the graph and the sums over it that the fit needs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Sparse, Vector, index_arrays, row_lengths, with_data
from solver_core.problems.sensor_network.losses import ErrorModel
from solver_core.problems.sensor_network.measurements import OFFSET, RANGE, ZERO, Measurements
from solver_core.problems.sensor_network.model import CalibrationPrior, Model
from solver_core.problems.sensor_network.motion import Motion
from solver_core.problems.sensor_network.scaled import ScaledNetwork


class Fit(NamedTuple):
    x: Dense
    model: ErrorModel
    cost: float


class Network(ScaledNetwork):
    """Each table is built when it is first used. Its indices have the kernels' 32 bits."""

    @cached_property
    def sizes(self) -> Indices:
        """How many sensors each component has."""
        return np.bincount(self.component[: self.count])

    @cached_property
    def incidence(self) -> Sparse:
        """Nodes × ranges: +1 at a range's first end and −1 at its second."""
        total = len(self.ranges.ends)
        entries = np.tile([1.0, -1.0], total), self.ranges.ends.ravel(), 2 * np.arange(total + 1)
        return _with_short_indices(sp.csc_array(entries, (self.nodes, total)).tocsr())

    @cached_property
    def touching(self) -> Sparse:
        """Nodes × ranges: 1 at both ends, so that it sums over each node's ranges."""
        return abs(self.incidence)

    @cached_property
    def graph(self) -> Sparse:
        """Nodes × nodes: the mean range between two nodes, kept positive so that it is stored."""
        ends = self.ranges.ends
        pairs = ends.ravel(), ends[:, ::-1].ravel()
        tallies = np.repeat(self.ranges.distance + 1j, 2)  # sums and counts in one pass
        sums = sp.csr_array((tallies, pairs), (self.nodes, self.nodes))
        mean = np.maximum(sums.data.real / sums.data.imag, 1e-6)
        return _with_short_indices(with_data(sums, mean))

    @cached_property
    def adjacency(self) -> Sparse:
        return with_data(self.graph, np.ones(self.graph.nnz))

    @cached_property
    def degree(self) -> Indices:
        """How many neighbours each node has."""
        return row_lengths(self.graph)

    @cached_property
    def reach(self) -> Vector:
        """Each node's longest range."""
        return np.maximum.reduceat(self.graph.data, self.graph.indptr[:-1])

    def as_model(self, errors: ErrorModel, with_offset: bool) -> Model:
        """Return the same cost in the form that all kinds of measurement share."""
        ends, distance, weight, total = self.ranges
        kind, slots = np.full(total, RANGE, np.int32), np.full((total, 2), ZERO, np.int32)
        scale, triples = (
            errors.scale / np.sqrt(weight),
            np.ascontiguousarray(ends[:, [0, 1, 1]], np.int32),
        )
        rows = Measurements(kind, triples, slots, distance, weight, scale, errors.loss, 1.0)
        free, fixed = self.freedom[: self.count] > 0, np.nan_to_num(self.height)[:, None]
        lower, upper = np.where(free, -np.inf, fixed), np.where(free, np.inf, fixed)
        prior = (
            CalibrationPrior(np.array([OFFSET]), np.zeros(1), np.zeros(1))
            if with_offset
            else CalibrationPrior()
        )
        return Model(
            rows,
            Motion.at_rest(self.count),
            self.anchors,
            lower,
            upper,
            np.zeros(free.shape),
            prior=prior,
        )

    def totals(self, values: Dense) -> Dense:
        """Sum the values of each node's ranges."""
        return np.asarray(self.touching @ values)

    def signed_totals(self, vectors: Dense) -> Dense:
        """Sum the vectors of each node's ranges, reversed where it is the second end."""
        return np.asarray(self.incidence @ vectors)

    def component_costs(self, x: Dense, model: ErrorModel) -> Vector:
        owner = self.component[self.ranges.ends[:, 0]]
        return np.bincount(owner, self.terms(x, model).cost).astype(np.float64)


def _with_short_indices(matrix: Sparse) -> Sparse:
    matrix.indptr, matrix.indices = index_arrays(matrix)
    return matrix
