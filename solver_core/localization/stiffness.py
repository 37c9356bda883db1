"""The Gauss–Newton matrix of a layout, factored: the fit's preconditioner and its information."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.linalg.cholesky import Analysis, Cholesky, analyse
from solver_core.localization.network import TINY, Network, Terms, outer, with_short_indices
from solver_core.method import Context

_MOST_FLOPS = 1e12


@dataclass(frozen=True, eq=False)
class Factor:
    """The inverse of the matrix over the sensors' coordinates, followed by the offset."""

    cholesky: Cholesky
    response: Vector
    """How far the coordinates fall for each unit by which the offset rises."""
    offset_variance: float
    """Zero when the offset is not estimated."""

    def solve(self, b: Vector) -> Vector:
        offset = self.offset_variance * (b[-1] - self.response @ b[:-1])
        return np.append(self.cholesky.solve(b[:-1]) - offset * self.response, offset)


class Stiffness:
    """Σ over ranges of k·(uuᵀ + bracing·I) between their ends, for stiffness k and direction u.

    The elimination order is found once, on the graph of sensors. If the factor would be too large,
    the matrix is not `coupled`: it keeps only each sensor's own block.
    """

    def __init__(self, network: Network, context: Context) -> None:
        count, dim = network.count, network.dim
        self._checkpoint: Callable[[], None] = context.checkpoint
        identity = sp.eye_array(count, format="csr")
        pattern = with_short_indices(network.graph[:count, :count] + identity)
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
        bracing: Vector,
        ground: Dense | float,
        with_offset: bool,
    ) -> Factor:
        """`ground` ties each coordinate to its place, relative to its sensor's total stiffness."""
        count, dim = network.count, network.dim
        freedom = network.freedom[:count]
        total = network.totals(terms.stiffness)[:count, None]
        blocks = np.zeros((self._pattern.nnz, dim, dim))
        _assemble(
            (self._pattern.indptr, self._pattern.indices),
            (network.incidence.indptr, network.incidence.indices),
            network.ranges.ends,
            terms,
            bracing,
            freedom,
            total * (ground + 1 - freedom),
            blocks,
        )
        self._checkpoint()
        cholesky = self._analysis.factor(self._matrix(blocks), self._checkpoint, pivot_floor=1e-15)
        if not with_offset:
            return Factor(cholesky, np.zeros(count * dim), 0.0)
        pulls = network.resultants(terms.stiffness[:, None] * terms.direction)
        border, own = (pulls[:count] * freedom).ravel(), float(terms.stiffness.sum())
        response = cholesky.solve(border) * self.coupled
        return Factor(cholesky, response, 1 / max(own - float(border @ response), TINY * own))

    def _matrix(self, blocks: Dense) -> "sp.csr_array[np.float64, tuple[int, int]]":
        size = self._pattern.shape[0] * blocks.shape[1]
        entries = blocks, self._pattern.indices, self._pattern.indptr
        return sp.bsr_array(entries, shape=(size, size)).tocsr()


def curvature_bracing(network: Network, terms: Terms, noise: float) -> Vector:
    """Bracing for the ranges of sensors that only second-order effects hold in some direction.

    A sensor in the plane of its neighbours can leave it by h while its ranges grow by only
    h²/2·length. The bracing gives it the stiffness under which its standard deviation is the h at
    which that growth, less what a move within the plane absorbs, reaches the noise.
    """
    count, dim = network.count, network.dim
    freedom = network.freedom[:count]
    bend = 1 / np.maximum(terms.length, max(noise, 1e-6))
    total = network.totals(terms.stiffness)[:count]
    growth = network.totals(terms.stiffness * bend**2)[:count]
    pull = terms.stiffness[:, None] * terms.direction
    own = network.totals(outer(pull, terms.direction).reshape(-1, dim * dim))[:count]
    own = own.reshape(count, dim, dim) * outer(freedom, freedom)
    own[:, -1, -1] += total * (1 - freedom[:, -1])

    least = np.linalg.det(own) / (total / (dim - 1)) ** (dim - 1)  # bounds the least eigenvalue
    weak = np.flatnonzero(least < noise * np.sqrt(growth))
    values, vectors = np.linalg.eigh(own[weak])
    shift = network.resultants(bend[:, None] * pull)[weak]
    absorbed = np.einsum("ij,ijk->ik", shift, vectors[:, :, 1:]) ** 2
    absorbed = (absorbed / np.maximum(values[:, 1:], TINY)).sum(axis=1)
    wanted = noise * np.sqrt(np.maximum(growth[weak] - absorbed, 1e-6 * growth[weak]))
    bracing = np.zeros(network.nodes)
    bracing[weak] = np.maximum(wanted - values[:, 0], 0.0) / total[weak]
    return np.asarray(np.maximum(*bracing[network.ranges.ends.T]))


@kernel
def _assemble(
    pattern: tuple[Indices, Indices],
    incidence: tuple[Indices, Indices],
    ends: Indices,
    terms: Terms,
    bracing: Vector,
    freedom: Dense,
    diagonal: Dense,
    blocks: Dense,
) -> None:
    count, dim = freedom.shape
    slot, unit = np.full(count, -1), terms.direction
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
                    value = unit[edge, a] * unit[edge, b] + (bracing[edge] if a == b else 0.0)
                    value *= terms.stiffness[edge] * freedom[node, a]
                    blocks[slot[node], a, b] += value * freedom[node, b]
                    if coupled:
                        blocks[slot[other], a, b] -= value * freedom[other, b]
