"""Each sensor's covariance: its block of the inverse of the information matrix."""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Dense, Mask, Vector
from solver_core.linalg.selected_inverse import inverse_blocks
from solver_core.localization.model.free_network import datum, rigid_motions
from solver_core.localization.model.gauss_newton import Fit
from solver_core.localization.model.geometry import outer
from solver_core.localization.model.information import (
    Factor,
    InformationMatrix,
    second_order_damping,
)
from solver_core.localization.model.network import Network
from solver_core.localization.uncertainty.noise import relative_variances

_REGULARISATION = 1e-12
"""This only keeps the pivots above rounding, as any more would shrink the covariances."""
_UNDERDETERMINED_REGULARISATION = 1e-7
"""This bounds the variance of a sensor that can move, whose rounding would swamp the others'."""
_DIFFERENCE_STEP = 0.005
"""The relative step of a finite difference, which is then off by about as much."""


def covariances(
    network: Network,
    information: InformationMatrix,
    fit: Fit,
    *,
    variance: float,
    redundant: int,
    underdetermined: Mask,
    held: Mask,
    with_offset: bool,
    checkpoint: Callable[[], None],
) -> tuple[Dense, float]:
    """Return each sensor's covariance and the offset's variance: variance · H⁻¹, for H = JᵀWJ.

    Where long ranges are noisier than their weights say, with relative variances V, H⁻¹ gives way
    to the sandwich H⁻¹(JᵀWVJ)H⁻¹. That is the rate at which H⁻¹ falls as W grows by WV.
    """
    terms, freedom = network.terms(fit.x, fit.model), network.freedom[: network.count]
    damping = second_order_damping(network, terms, np.sqrt(variance))
    damping[network.touching[: network.count].T @ underdetermined > 0] = 0.0
    by_sensor = np.where(underdetermined, _UNDERDETERMINED_REGULARISATION, _REGULARISATION)
    regularisation = by_sensor[:, None] + datum(network, fit.x, held)

    def inverse(weights: Vector) -> tuple[Dense, float]:
        weighted = terms._replace(curvature=weights)
        factor = information.factor(network, weighted, damping, regularisation, with_offset)
        response = factor.response.reshape(freedom.shape)
        blocks = factor.offset_variance * outer(response, response)
        if not len(network.anchors) and information.coupled and not underdetermined.all():
            blocks -= _rigid_part(network, fit.x, ~underdetermined, factor)
        blocks += inverse_blocks(factor.cholesky, network.dim, checkpoint)
        return blocks * outer(freedom, freedom), factor.offset_variance

    blocks, offset = inverse(terms.curvature)
    relative = relative_variances(terms.residual, terms.length, redundant)
    if relative is not None and np.mean(terms.residual**2) > 0.01 * variance:  # not mere rounding
        less, offset_less = inverse(terms.curvature * (1 + _DIFFERENCE_STEP * relative))
        blocks = (blocks - less) / _DIFFERENCE_STEP
        offset = (offset - offset_less) / _DIFFERENCE_STEP
    return variance * blocks, variance * offset


def _rigid_part(network: Network, x: Dense, rigid: Mask, factor: Factor) -> Dense:
    """Return what to take from the covariances so that the datum favours no sensor as origin.

    With N the rigid motions of the `rigid` sensors and P = I − NNᵀ, the covariance becomes PΣP.
    """
    shape = network.count, network.dim, -1
    motions = rigid_motions(network, x, rigid)
    images = np.zeros_like(motions)
    for column, motion in enumerate(motions.T):
        images[:, column] = factor.solve(np.append(motion, 0.0))[:-1]
    half = (images - 0.5 * motions @ (motions.T @ images)).reshape(shape)
    part: Dense = half @ motions.reshape(shape).transpose(0, 2, 1)
    return part + part.transpose(0, 2, 1)
