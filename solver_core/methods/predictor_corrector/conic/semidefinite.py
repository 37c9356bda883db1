"""Semidefinite cones in a conic program, through the scaling and Schur kernel of `sdp`.

H would be dense, with the fourth power of the order in entries. So these rows stay out of the KKT
matrix, and AᵀH⁻¹A joins Q there instead. Their targets are therefore in the units of y:
dy + H⁻¹ds = target, where H⁻¹ds = W·ds·W.
"""

from collections.abc import Callable, Sequence

import numpy as np

from solver_core.arrays import Sparse, Vector, owners
from solver_core.cones import Psd
from solver_core.methods.predictor_corrector.conic.scaling import ConeScaling
from solver_core.methods.predictor_corrector.sdp_kernel import add_products, workspace
from solver_core.methods.predictor_corrector.sdp_scaling import Scaling
from solver_core.methods.predictor_corrector.sdp_terms import arrange, pairs
from solver_core.problems.sdp.layout import Layout, Stack


class SemidefiniteScaling(ConeScaling):
    def __init__(self, cones: Sequence[Psd], A: Sparse, checkpoint: Callable[[], None]) -> None:
        """A holds the rows of these cones."""
        stacks, first, offset = [], 0, 0
        for cone in cones:
            stacks.append(Stack(first + np.arange(cone.rank).reshape(-1, cone.size), offset))
            first, offset = first + cone.rank, offset + cone.dimension
        self._layout = layout = Layout(tuple(stacks))
        self.degree, self.centre, self._checkpoint = first, layout.cone.identity(), checkpoint
        places = [np.broadcast_arrays(s.indices[:, :, None], s.indices[:, None, :]) for s in stacks]
        row, col = np.hstack([np.reshape(both, (2, -1)) for both in places])[:, owners(A)]
        upper, variables = row <= col, A.indices.astype(np.int64)
        self._terms = arrange(layout, variables[upper], row[upper], col[upper], A.data[upper])
        self._scratch = workspace(layout.largest)
        self.pattern = pairs(self._terms)
        """Here, the variables of each entry of AᵀH⁻¹A."""

    def update(self, s: Vector, y: Vector) -> Vector:
        """The entries of AᵀH⁻¹A."""
        self._scaling = Scaling.at(self._layout, y, s, self._checkpoint)
        self._inverse, self._metric = self._scaling.inverse(s), self._scaling.metric()
        self._whitening = [
            np.array([inverse.root, own.root]) / np.sqrt(own.spectrum)[:, None, :]
            for inverse, own in zip(self._inverse.parts, self._scaling.parts, strict=True)
        ]
        values, term = np.zeros(self.pattern[0].size), 0
        while term < self._terms.end.size:
            self._checkpoint()
            term = add_products(self._terms, self._metric, self._scratch, values, 0, term)
        return values

    def times(self, ds: Vector) -> Vector:
        """H⁻¹ds"""
        return self._layout.cone.quadratic(self._metric, ds)

    def correction(self, aim: float, ds: Vector, dy: Vector) -> Vector:
        scaled = self._inverse.scale_dual(dy), self._scaling.scale_dual(ds)
        return self._scaling.unscale_primal(self._scaling.correction(aim, *scaled))

    def approach(self, s: Vector, y: Vector, ds: Vector, dy: Vector) -> float:
        """Both sides go through one call, since for small matrices the calls are the cost."""
        if not np.isfinite(ds @ dy):
            return np.inf
        stacks = zip(self._whitening, self._layout.views(dy), self._layout.views(ds), strict=True)
        return -float(min(0, *(np.linalg.eigvalsh(T.mT @ both @ T).min() for T, *both in stacks)))
