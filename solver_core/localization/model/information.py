"""The information matrix JᵀWJ of a model, factored. The fit steps with it, and its inverse is the
covariance of the unknowns.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Indices, Mask, Sparse, Vector, index_arrays
from solver_core.linalg.banded import BandCholesky
from solver_core.linalg.cholesky import Analysis, Cholesky, analyse
from solver_core.linalg.selected_inverse import inverse_band
from solver_core.localization.model import assembly
from solver_core.method import Context
from solver_core.problems.sensor_network.measurements import Linearisation
from solver_core.problems.sensor_network.model import Estimate, Model

_MOST_FLOPS = 1e12
"""A larger factorisation takes minutes on one core, and a solve needs many of them."""
_BAND_SOLVES = 2.0
"""A band is assembled and factored in the time of about this many steps."""


@dataclass(frozen=True, eq=False)
class Factor:
    """The inverse of the matrix over the states, followed by the free slots of the calibration.

    A slot may touch every measurement, so it is kept out of the factor by a Schur complement.
    """

    cholesky: Cholesky | BandCholesky
    response: Dense
    """For each slot, how far the states fall for each unit by which it rises."""
    own: Dense
    """The measurements' information about the slots, if the states were known."""
    reduced: Dense
    """What is left of that when they are not: the Schur complement."""
    prior: Vector

    @cached_property
    def covariance(self) -> Dense:
        """That of the slots. The ridge only keeps it finite where nothing tells a slot."""
        ridge = 1e-12 * np.diag(self.own) + 1e-300
        return np.asarray(np.linalg.inv(self.reduced + np.diag(self.prior + ridge)))

    def solve(self, b: Vector) -> Vector:
        if not len(self.prior):
            return self.cholesky.solve(b)
        by_state, by_slot = np.split(b, [self.response.shape[1]])
        slots = self.covariance @ (by_slot - self.response @ by_state)
        return np.append(self.cholesky.solve(by_state) - slots @ self.response, slots)

    def point_covariances(self, model: Model, checkpoint: Callable[[], None]) -> Dense:
        """Return each point's covariance for an exact calibration. It spends a sparse factor."""
        if isinstance(self.cholesky, BandCholesky):
            band = self.cholesky.inverse_band()
        else:
            band = inverse_band(self.cholesky, assembly.band_width(model), checkpoint)
        return assembly.point_blocks(band, model)


class InformationMatrix:
    """A row of weight w and gradient g adds w·(ggᵀ + damping·‖g‖²·I) between its two ends.

    Where no sensor measures another, the matrix is a band. Otherwise it is sparse, and its
    elimination order is found once. If that factor would be too large, or is not `wanted`, the
    matrix is not `coupled`: it is the band that treats each sensor's neighbours as exact.
    """

    def __init__(self, model: Model, context: Context, *, wanted: bool = True) -> None:
        self._checkpoint: Callable[[], None] = context.checkpoint
        self._sparse: tuple[Sparse, Analysis] | None = None
        self.coupled = not (model.sensors[:, 1] < len(model.motion.moving)).any()
        self.solves_per_factor = _BAND_SOLVES
        """About how many steps cost as much as one factorisation."""
        if self.coupled or not wanted:
            return
        pattern, dim = _pattern(model), model.dim
        analysis = analyse(pattern)
        context.checkpoint()
        self.coupled = (
            analysis.flops * dim**3 <= _MOST_FLOPS
            and 12 * analysis.nonzeros * dim**2 <= 0.6 * context.memory_limit
        )
        if self.coupled:
            order = (dim * analysis.order[:, None] + np.arange(dim)).ravel()
            analysis = Analysis(_matrix(pattern, np.ones((pattern.nnz, dim, dim))), order)
            analysis.simplicial = False  # the covariances are quick only by supernodes
            self._sparse = pattern, analysis
            self.solves_per_factor = analysis.flops / (40 * analysis.nonzeros) + 8

    def factor(
        self,
        model: Model,
        estimate: Estimate,
        terms: Linearisation,
        held: Mask,
        regularisation: Dense | float,
        damping: Vector | float = 0.0,
    ) -> Factor:
        """`regularisation` is added to the diagonal, relative to each state's own information.

        The entries of the states that are `held` do not move.
        """
        cholesky: Cholesky | BandCholesky
        if self._sparse:
            pattern, analysis = self._sparse
            blocks = assembly.blocks(model, terms, damping, index_arrays(pattern))
            assembly.finish(blocks, model, held, regularisation, index_arrays(pattern))
            self._checkpoint()
            cholesky = analysis.factor(
                _matrix(pattern, blocks), self._checkpoint, pivot_floor=1e-15
            )
        else:
            blocks = assembly.blocks(model, terms, damping)
            assembly.finish(blocks, model, held, regularisation)
            cholesky = BandCholesky.of(assembly.band(blocks, model))
        border, own = assembly.calibration_border(model, estimate, terms)
        border *= ~held.ravel()
        response = np.zeros_like(border)
        for slot in range(len(border) if self.coupled else 0):
            self._checkpoint()
            response[slot] = cholesky.solve(border[slot])
        return Factor(cholesky, response, own, own - border @ response.T, model.prior.precision)


def _pattern(model: Model) -> Sparse:
    """States × states: those that a measurement or the motion prior joins."""
    motion, points = model.motion, len(model.motion.sensor)
    ends: Indices = model.rows.ends[model.rows.ends[:, 1] < points, :2]
    pairs = ends.ravel(), ends[:, ::-1].ravel()
    pattern = sp.csr_array((np.ones(ends.size), pairs), (points, points)) + sp.eye_array(points)
    if motion.any:
        spread, rough = abs(motion.interpolation), abs(motion.roughness)
        pattern = sp.csr_array(spread.T @ pattern @ spread + rough.T @ rough)
    sorted_pattern: Sparse = sp.csr_array(pattern).sorted_indices()
    return sorted_pattern


def _matrix(pattern: Sparse, blocks: Dense) -> Sparse:
    size = pattern.shape[0] * blocks.shape[1]
    return sp.bsr_array((blocks, pattern.indices, pattern.indptr), shape=(size, size)).tocsr()
