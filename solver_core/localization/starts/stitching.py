"""One layout from many patches: rotate them to agree, shift them together, fit them to anchors.

The rotations and reflections are found all at once, by synchronisation over the patches' overlaps
(Cucuringu, Lipman and Singer). Errors then average out around every loop instead of adding up
along a path, and nothing assumes that the field is convex.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Sparse, Vector, row_lengths
from solver_core.linalg.cholesky import Cholesky, analyse
from solver_core.localization.model.geometry import nearest_orthogonal, outer
from solver_core.localization.model.network import Network
from solver_core.localization.starts.patches import PATCH_SIZE, Patch, lay_out, neighbourhoods
from solver_core.problems.sensor_network.losses import TINY, ErrorModel
from solver_core.problems.sensor_network.scaled import means_by, sums_by

_FEWEST_SENSORS = 8
"""A smaller component with anchors is one patch at most, and random restarts solve it anyway."""
_REWEIGHTINGS = 4
"""Rounds of reweighted least squares. Each costs a factorisation, and a start may be rough."""
_ALIGNMENT_ROUNDS = 4
"""Rounds of fitting the patches to the anchors. Gauss–Newton removes what error they leave."""
_ANCHORING = 10.0
"""An anchor's true place outweighs its patches by this much, so that it stays nearly there."""


def from_patches(
    network: Network,
    model: ErrorModel,
    scale: float,
    random: np.random.Generator,
    checkpoint: Callable[[], None],
) -> Dense:
    """Stitch local layouts, of `scale` times the usual size, together.

    It suits any shape of field in which ranges join near neighbours.
    """
    fewest = _FEWEST_SENSORS if len(network.anchors) else network.dim + 2
    centres = np.flatnonzero(network.sizes[network.component] >= fewest)
    if not len(centres):
        return np.full((network.nodes, network.dim), np.nan)
    size = round(scale * PATCH_SIZE[network.dim])
    centres = centres[np.argsort(-network.degree[centres] * (1 + random.random(len(centres))))]
    regions = neighbourhoods(network, centres, size, size // 2)
    return stitch(network, list(lay_out(network, regions, model, checkpoint)), checkpoint)


def stitch(network: Network, patches: list[Patch], checkpoint: Callable[[], None]) -> Dense:
    """Return a layout of the nodes that the patches cover, and NaN for the others."""
    patch_set = _PatchSet(network, patches, checkpoint)
    local = patch_set.rotated(patch_set.local, patch_set.synchronise())
    x = patch_set.joiner(0.0)(local)
    if len(network.anchors):
        x = patch_set.fit_to_anchors(local, x)
    x[np.bincount(patch_set.node, minlength=network.nodes) == 0] = np.nan
    return x


class _PatchSet:
    """The patches' members in one list: `node` lies at `local` in `patch`."""

    def __init__(
        self, network: Network, patches: list[Patch], checkpoint: Callable[[], None]
    ) -> None:
        self.network, self.count, self.checkpoint = network, len(patches), checkpoint
        self.node, local, weight = map(np.concatenate, zip(*patches, strict=True))
        self.patch = np.repeat(np.arange(self.count), [len(patch.members) for patch in patches])
        self.weight = weight / weight.mean()
        self.local = local - means_by(self.patch, local, self.count, weight)[self.patch]
        self.component = network.component[[patch.members[0] for patch in patches]]

    def rotated(self, local: Dense, rotations: Dense) -> Dense:
        rotated: Dense = np.einsum("ij,ijk->ik", local, rotations[self.patch])
        return rotated

    def synchronise(self) -> Dense:
        """Find rotations T_p ≈ R_pq T_q, by least squares that discounts overlaps that disagree."""
        dim, count = self.network.dim, self.count
        first, second, relative, confidence = self._overlaps()
        rotations = np.tile(np.eye(dim), (count, 1, 1))
        if not len(first):
            return rotations
        indptr, weight = np.searchsorted(first, np.arange(count + 1)), confidence
        for _ in range(_REWEIGHTINGS):
            total = np.bincount(first, weight, count) + TINY
            prior = np.zeros(count)  # one patch of each component keeps its rotation
            heaviest = np.lexsort((-total, self.component))
            roots = heaviest[np.unique(self.component[heaviest], return_index=True)[1]]
            prior[roots] = total[roots]
            links = sp.bsr_array(
                (weight[:, None, None] * relative, second, indptr), shape=(count * dim,) * 2
            )
            matrix = sp.diags_array(np.repeat(total + prior, dim), format="csr") - links.tocsr()
            factor = self._factor(matrix)
            right_side = (prior[:, None, None] * rotations).reshape(-1, dim)
            solved = _solve_columns(factor, right_side).reshape(count, dim, dim)
            rotations = nearest_orthogonal(solved)
            disagreement = ((rotations[first] - relative @ rotations[second]) ** 2).sum(axis=(1, 2))
            if (weight * disagreement).sum() < 0.01 * weight.sum():
                break
            weight = confidence / (1 + disagreement / 0.2) ** 2
        return rotations

    def _overlaps(self) -> tuple[Indices, Indices, Dense, Vector]:
        """List overlapping patches, both ways, each with R_pq and how sure its reflection is."""
        dim, width = self.network.dim, self.network.dim + 2
        features = np.column_stack([self.local, np.ones(len(self.node)), (self.local**2).sum(1)])
        features *= np.sqrt(self.weight)[:, None]
        order = np.argsort(self.node, kind="stable")
        indptr = np.searchsorted(self.node[order], np.arange(self.network.nodes + 1))
        table = sp.bsr_array(
            (features[order, None, :], self.patch[order], indptr),
            shape=(self.network.nodes, self.count * width),
        )
        moments = table.T @ table
        self.checkpoint()
        first = np.repeat(np.arange(self.count), row_lengths(moments))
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
        """Return a function for the layout nearest to all the patches, each shifted as suits it.

        An anchor's true place weighs `anchoring` times as much as its places in the patches.
        """
        network, count = self.network, self.network.count
        total = np.bincount(self.node, self.weight, network.nodes)[:, None] + TINY
        anchors = anchoring * total[count:] * network.anchors
        total[count:] *= 1 + anchoring
        shape = self.count, network.nodes
        shares = sp.csr_array((self.weight, (self.patch, self.node)), shape)
        spreads = sp.csr_array(
            (self.weight / total[self.node, 0], (self.node, self.patch)), shape[::-1]
        )
        factor = self._factor(sp.diags_array(shares.sum(axis=1), format="csr") - shares @ spreads)

        def join(local: Dense) -> Dense:
            x = sums_by(self.node, self.weight[:, None] * local, network.nodes)
            x[count:] += anchors
            x /= total
            x += spreads @ _solve_columns(factor, shares @ x)
            return x

        return join

    def fit_to_anchors(self, local: Dense, x: Dense) -> Dense:
        """Rotate each component onto its anchors, either side up, and keep the better fit."""
        network, components = self.network, len(self.network.sizes)
        owner = network.component[network.count :]
        weight = network.degree[network.count :].astype(float)
        found, wanted = (
            points - means_by(owner, points, components, weight)[owner]
            for points in (x[network.count :], network.anchors)
        )
        moments = sums_by(owner, outer(weight[:, None] * found, wanted), components)
        join = self.joiner(_ANCHORING)
        sides = (nearest_orthogonal(moments, sign)[self.component] for sign in (1.0, -1.0))
        (right, right_misfit), (left, left_misfit) = (
            self._align(self.rotated(local, rotations), join) for rotations in sides
        )
        return np.where((left_misfit < right_misfit)[network.component, None], left, right)

    def _align(self, local: Dense, join: Callable[[Dense], Dense]) -> tuple[Dense, Vector]:
        """Alternately join the patches and rotate each to the result. Misfits are by component."""
        for _ in range(_ALIGNMENT_ROUNDS):
            self.checkpoint()
            placed = join(local)[self.node]
            placed -= means_by(self.patch, placed, self.count, self.weight)[self.patch]
            moments = sums_by(self.patch, outer(self.weight[:, None] * local, placed), self.count)
            local = self.rotated(local, nearest_orthogonal(moments, 1.0))
        misfit = self.weight * ((placed - local) ** 2).sum(axis=1)
        components = len(self.network.sizes)
        return join(local), sums_by(self.component[self.patch], misfit[:, None], components)[:, 0]

    def _factor(self, matrix: Sparse) -> Cholesky:
        # Rounding can spoil the symmetry, even that of the pattern.
        symmetric: Sparse = sp.csr_array(0.5 * (matrix + matrix.T))
        self.checkpoint()
        return analyse(symmetric).factor(symmetric, self.checkpoint, pivot_floor=1e-9)


def _solve_columns(factor: Cholesky, columns: Dense) -> Dense:
    return np.column_stack([factor.solve(column) for column in columns.T])
