"""One layout from many patches: turn them to agree, shift them together, and pull them to anchors.

The rotations and reflections are found all at once, by synchronisation over the patches' overlaps
(Cucuringu, Lipman and Singer). Errors then average out around every loop instead of adding up
along a path, and nothing assumes that the field is convex.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Sparse, Vector
from solver_core.linalg.cholesky import Cholesky, analyse
from solver_core.localization.network import TINY, Network, means_by, outer, sums_by
from solver_core.localization.patches import Patch

_REWEIGHTINGS = 4
_BENDING_ROUNDS = 4


def stitch(network: Network, patches: list[Patch], checkpoint: Callable[[], None]) -> Dense:
    """A layout of the nodes that the patches cover; NaN for the others."""
    quilt = _Quilt(network, patches, checkpoint)
    local = quilt.turned(quilt.local, quilt.synchronise())
    x = quilt.joiner(0.0)(local)
    if len(network.anchors):
        x = quilt.pull_to_anchors(local, x)
    x[np.bincount(quilt.node, minlength=network.nodes) == 0] = np.nan
    return x


def orthogonal(matrices: Dense, hand: float | None = None) -> Dense:
    """The orthogonal matrix nearest to each, of determinant `hand` if that is given."""
    left, _, right = np.linalg.svd(matrices)
    if hand is not None:
        left[..., -1] *= hand * np.sign(np.linalg.det(left @ right))[..., None]
    return np.asarray(left @ right)


class _Quilt:
    """The patches' members in one list: `node` lies at `local` in `patch`."""

    def __init__(
        self, network: Network, patches: list[Patch], checkpoint: Callable[[], None]
    ) -> None:
        self.network, self.count, self.checkpoint = network, len(patches), checkpoint
        self.node, local, trust = map(np.concatenate, zip(*patches, strict=True))
        self.patch = np.repeat(np.arange(self.count), [len(patch.members) for patch in patches])
        self.trust = trust / trust.mean()
        self.local = local - means_by(self.patch, local, self.count, trust)[self.patch]
        self.component = network.component[[patch.members[0] for patch in patches]]

    def turned(self, local: Dense, turns: Dense) -> Dense:
        turned: Dense = np.einsum("ij,ijk->ik", local, turns[self.patch])
        return turned

    def synchronise(self) -> Dense:
        """Turns T with T_p ≈ R_pq T_q, by least squares that forgets the overlaps that disagree."""
        dim, count = self.network.dim, self.count
        first, second, relative, confidence = self._overlaps()
        turns = np.tile(np.eye(dim), (count, 1, 1))
        if not len(first):
            return turns
        indptr, weight = np.searchsorted(first, np.arange(count + 1)), confidence
        for _ in range(_REWEIGHTINGS):
            total = np.bincount(first, weight, count) + TINY
            ground = np.zeros(count)
            firmest = np.lexsort((-total, self.component))
            roots = firmest[np.unique(self.component[firmest], return_index=True)[1]]
            ground[roots] = total[roots]
            links = sp.bsr_array(
                (weight[:, None, None] * relative, second, indptr), shape=(count * dim,) * 2
            )
            matrix = sp.diags_array(np.repeat(total + ground, dim), format="csr") - links.tocsr()
            factor = self._factor(matrix)
            pulls = (ground[:, None, None] * turns).reshape(-1, dim)
            turns = orthogonal(_solve_columns(factor, pulls).reshape(count, dim, dim))
            discord = ((turns[first] - relative @ turns[second]) ** 2).sum(axis=(1, 2))
            if (weight * discord).sum() < 0.01 * weight.sum():
                break
            weight = confidence / (1 + discord / 0.2) ** 2
        return turns

    def _overlaps(self) -> tuple[Indices, Indices, Dense, Vector]:
        """Overlapping patches, both ways, the turn between them, and how sure its reflection is."""
        dim, width = self.network.dim, self.network.dim + 2
        features = np.column_stack([self.local, np.ones(len(self.node)), (self.local**2).sum(1)])
        features *= np.sqrt(self.trust)[:, None]
        order = np.argsort(self.node, kind="stable")
        indptr = np.searchsorted(self.node[order], np.arange(self.network.nodes + 1))
        table = sp.bsr_array(
            (features[order, None, :], self.patch[order], indptr),
            shape=(self.network.nodes, self.count * width),
        )
        moments = table.T @ table
        self.checkpoint()
        first = np.repeat(np.arange(self.count), np.diff(moments.indptr))
        distinct = first != moments.indices
        sums = moments.data[distinct]
        mass, here, there = sums[:, dim, dim], sums[:, :dim, dim], sums[:, dim, :dim]
        left, spread, right = np.linalg.svd(
            sums[:, :dim, :dim] - outer(here, there) / mass[:, None, None]
        )
        self.checkpoint()
        scatter = sums[:, -1, dim] + sums[:, dim, -1] - (here**2 + there**2).sum(axis=1) / mass
        misfit = np.maximum(scatter - 2 * spread.sum(axis=1), 0.0) / mass
        confidence = (spread[:, -1] + 1e-6 * mass) / (misfit + 0.01)
        return first[distinct], moments.indices[distinct], left @ right, confidence

    def joiner(self, anchoring: float) -> Callable[[Dense], Dense]:
        """What gives the layout nearest to all the patches, each shifted as suits it best.

        An anchor's true place pulls on it `anchoring` times as hard as its patches do.
        """
        network, count = self.network, self.network.count
        total = np.bincount(self.node, self.trust, network.nodes)[:, None] + TINY
        anchors = anchoring * total[count:] * network.anchors
        total[count:] *= 1 + anchoring
        shape = self.count, network.nodes
        shares = sp.csr_array((self.trust, (self.patch, self.node)), shape)
        spreads = sp.csr_array(
            (self.trust / total[self.node, 0], (self.node, self.patch)), shape[::-1]
        )
        factor = self._factor(sp.diags_array(shares.sum(axis=1), format="csr") - shares @ spreads)

        def join(local: Dense) -> Dense:
            x = sums_by(self.node, self.trust[:, None] * local, network.nodes)
            x[count:] += anchors
            x /= total
            x += spreads @ _solve_columns(factor, shares @ x)
            return x

        return join

    def pull_to_anchors(self, local: Dense, x: Dense) -> Dense:
        """Turn each component onto its anchors, either side up, and keep the less strained."""
        network, components = self.network, len(self.network.sizes)
        owner, weight = (
            network.component[network.count :],
            network.degree[network.count :].astype(float),
        )
        found, wanted = (
            points - means_by(owner, points, components, weight)[owner]
            for points in (x[network.count :], network.anchors)
        )
        moments = sums_by(owner, outer(weight[:, None] * found, wanted), components)
        join = self.joiner(10.0)
        (right, right_strain), (left, left_strain) = (
            self._bend(self.turned(local, orthogonal(moments, hand)[self.component]), join)
            for hand in (1.0, -1.0)
        )
        return np.where((left_strain < right_strain)[network.component, None], left, right)

    def _bend(self, local: Dense, join: Callable[[Dense], Dense]) -> tuple[Dense, Vector]:
        """Join the patches and turn each to the result, by turns. Also each component's strain."""
        for _ in range(_BENDING_ROUNDS):
            self.checkpoint()
            placed = join(local)[self.node]
            placed -= means_by(self.patch, placed, self.count, self.trust)[self.patch]
            moments = sums_by(self.patch, outer(self.trust[:, None] * local, placed), self.count)
            local = self.turned(local, orthogonal(moments, 1.0))
        strain = self.trust * ((placed - local) ** 2).sum(axis=1)
        components = len(self.network.sizes)
        return join(local), sums_by(self.component[self.patch], strain[:, None], components)[:, 0]

    def _factor(self, matrix: Sparse) -> Cholesky:
        symmetric: Sparse = sp.csr_array(
            0.5 * (matrix + matrix.T)
        )  # rounding can spoil even the pattern
        self.checkpoint()
        return analyse(symmetric).factor(symmetric, self.checkpoint, pivot_floor=1e-9)


def _solve_columns(factor: Cholesky, columns: Dense) -> Dense:
    return np.column_stack([factor.solve(column) for column in columns.T])
