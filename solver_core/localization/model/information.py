"""The information matrix JᵀWJ of a layout, factored. The fit steps with it, and its inverse is
the covariance of the positions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Sparse, Vector, index_arrays
from solver_core.backends.cpu.jit import kernel
from solver_core.linalg.cholesky import Analysis, Cholesky, analyse
from solver_core.localization.model.geometry import outer
from solver_core.localization.model.network import Network
from solver_core.method import Context
from solver_core.problems.sensor_network.losses import TINY, Terms

_MOST_FLOPS = 1e12
"""A larger factorisation takes minutes on one core, and a solve needs many of them."""


@dataclass(frozen=True, eq=False)
class Factor:
    """The inverse of the matrix over the sensors' coordinates, followed by the offset.

    The offset touches every range, so it is kept out of the sparse factor by a Schur complement.
    """

    cholesky: Cholesky
    response: Vector
    """How far the coordinates fall for each unit by which the offset rises."""
    offset_variance: float
    """It is zero when the offset is not estimated."""

    def solve(self, b: Vector) -> Vector:
        offset = self.offset_variance * (b[-1] - self.response @ b[:-1])
        return np.append(self.cholesky.solve(b[:-1]) - offset * self.response, offset)


class InformationMatrix:
    """A range of curvature k and direction u adds k·(uuᵀ + damping·I) between its two ends.

    The elimination order is found once, on the graph of sensors. If the factor would be too large,
    the matrix is not `coupled`: it keeps only each sensor's own block.
    """

    def __init__(self, network: Network, context: Context) -> None:
        count, dim = network.count, network.dim
        self._checkpoint: Callable[[], None] = context.checkpoint
        identity = sp.eye_array(count, format="csr")
        pattern = network.graph[:count, :count] + identity
        analysis = analyse(pattern)
        context.checkpoint()
        self.coupled = (
            analysis.flops * dim**3 <= _MOST_FLOPS
            and 12 * analysis.nonzeros * dim**2 <= 0.6 * context.memory_limit
        )
        self._pattern = pattern if self.coupled else identity
        self._pattern.sort_indices()
        order = (dim * analysis.order[:, None] + np.arange(dim)).ravel()
        self._analysis = Analysis(self._matrix(np.ones((self._pattern.nnz, dim, dim))), order)
        self.solves_per_factor = self._analysis.flops / (40 * self._analysis.nonzeros) + 8
        """About how many steps cost as much as one factorisation."""

    def factor(
        self,
        network: Network,
        terms: Terms,
        damping: Vector,
        regularisation: Dense | float,
        with_offset: bool,
    ) -> Factor:
        """`regularisation` is added to the diagonal, relative to each sensor's total curvature."""
        count, dim = network.count, network.dim
        freedom = network.freedom[:count]
        total = network.totals(terms.curvature)[:count, None]
        blocks = np.zeros((self._pattern.nnz, dim, dim))
        _assemble(
            index_arrays(self._pattern),
            index_arrays(network.incidence),
            network.ranges.ends,
            terms.direction,
            terms.curvature,
            damping,
            freedom,
            total * (regularisation + 1 - freedom),
            np.full(count, -1),
            blocks,
        )
        self._checkpoint()
        cholesky = self._analysis.factor(self._matrix(blocks), self._checkpoint, pivot_floor=1e-15)
        if not with_offset:
            return Factor(cholesky, np.zeros(count * dim), 0.0)
        coupling = network.signed_totals(terms.curvature[:, None] * terms.direction)
        border, own = (coupling[:count] * freedom).ravel(), float(terms.curvature.sum())
        response = cholesky.solve(border) * self.coupled
        return Factor(cholesky, response, 1 / max(own - float(border @ response), TINY * own))

    def _matrix(self, blocks: Dense) -> Sparse:
        size = self._pattern.shape[0] * blocks.shape[1]
        entries = blocks, self._pattern.indices, self._pattern.indptr
        return sp.bsr_array(entries, shape=(size, size)).tocsr()


def second_order_damping(network: Network, terms: Terms, noise: float) -> Vector:
    """Return a damping for the ranges of sensors that only second-order effects fix in some way.

    A sensor in the plane of its neighbours can leave it by h while its ranges grow by only
    h²/(2·length). The damping adds the information under which its standard deviation is the h at
    which that growth, less what a move within the plane absorbs, reaches the noise.
    """
    count, dim = network.count, network.dim
    freedom = network.freedom[:count]
    inverse_length = 1 / np.maximum(terms.length, max(noise, 1e-6))
    total = network.totals(terms.curvature)[:count]
    growth = network.totals(terms.curvature * inverse_length**2)[:count]
    weighted = terms.curvature[:, None] * terms.direction
    own = network.totals(outer(weighted, terms.direction).reshape(-1, dim * dim))[:count]
    own = own.reshape(count, dim, dim) * outer(freedom, freedom)
    own[:, -1, -1] += total * (1 - freedom[:, -1])

    least = np.linalg.det(own) / (total / (dim - 1)) ** (dim - 1)  # bounds the least eigenvalue
    weak = np.flatnonzero(least < noise * np.sqrt(growth))
    values, vectors = np.linalg.eigh(own[weak])
    shift = network.signed_totals(inverse_length[:, None] * weighted)[weak]
    absorbed = np.einsum("ij,ijk->ik", shift, vectors[:, :, 1:]) ** 2
    absorbed = (absorbed / np.maximum(values[:, 1:], TINY)).sum(axis=1)
    wanted = noise * np.sqrt(np.maximum(growth[weak] - absorbed, 1e-6 * growth[weak]))
    damping = np.zeros(network.nodes)
    damping[weak] = np.maximum(wanted - values[:, 0], 0.0) / total[weak]
    return np.asarray(np.maximum(*damping[network.ranges.ends.T]))


@kernel
def _assemble(
    pattern: tuple[Indices, Indices],
    incidence: tuple[Indices, Indices],
    ends: Indices,
    unit: Dense,
    curvature: Vector,
    damping: Vector,
    freedom: Dense,
    diagonal: Dense,
    slot: Indices,
    blocks: Dense,
) -> None:
    """Fill a block for each entry of the pattern. `slot` finds the entries of the current row."""
    count, dim = freedom.shape
    for node in range(count):
        for entry in range(pattern[0][node], pattern[0][node + 1]):
            slot[pattern[1][entry]] = entry
        for axis in range(dim):
            blocks[slot[node], axis, axis] = diagonal[node, axis]
        for entry in range(incidence[0][node], incidence[0][node + 1]):
            edge = incidence[1][entry]
            other = ends[edge, 0] + ends[edge, 1] - node
            coupled = other < count and slot[other] >= pattern[0][node]
            for a in range(dim):
                for b in range(dim):
                    value = unit[edge, a] * unit[edge, b] + (damping[edge] if a == b else 0.0)
                    value *= curvature[edge] * freedom[node, a]
                    blocks[slot[node], a, b] += value * freedom[node, b]
                    if coupled:
                        blocks[slot[other], a, b] -= value * freedom[other, b]
