"""How far each position can be trusted: whether it is fixed, whether it is unique, and how well."""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Dense, Mask
from solver_core.localization import free_frame
from solver_core.localization.network import Model, Network, means_by, outer
from solver_core.localization.refine import Fit
from solver_core.localization.repair import Rivals
from solver_core.localization.selected_inverse import inverse_blocks
from solver_core.localization.stiffness import Stiffness, curvature_bracing

_AS_GOOD = 4.5
"""A fit that costs fewer noise variances more than the best is at least a 90th as likely."""
_APART = 9.0
"""Two positions differ when they are more than three standard deviations apart."""
_NEGLIGIBLE = 1e-3
_GROUND = 1e-12


def flexible_sensors(
    network: Network, stiffness: Stiffness, held: Mask, with_offset: bool, rng: np.random.Generator
) -> tuple[Mask, bool]:
    """The sensors that some motion moves without changing any range, and whether the offset is free.

    That depends on the graph and the anchors, not on where the sensors happen to lie, so they are
    put at random places, where the matrix is far better conditioned. Inverse iteration from a
    random vector then leaves only its null space.
    """
    count, owner = network.count, network.component[network.count :]
    spread = means_by(owner, network.anchors**2, len(network.sizes)).sum(axis=1)
    spread = np.where(spread > 1e-18, np.sqrt(spread), 1.0)[network.component, None]
    x = network.pinned(spread * rng.normal(size=(network.nodes, network.dim)))
    ones = np.ones(network.ranges.measured)
    terms = network.terms(x, Model())._replace(stiffness=ones)
    ground = 10 * _GROUND + free_frame.pins(network, x, held)
    factor = stiffness.factor(network, terms, 0 * ones, ground, with_offset)
    ties = 10 * _GROUND * (network.touching @ ones)[:count, None] * network.freedom[:count]
    motion = rng.normal(size=ties.size + 1)
    for _ in range(3):
        motion = factor.solve(np.append(ties.ravel() * motion[:-1], 0.0))
    moving = np.abs(motion) > 1e-6
    return moving[:-1].reshape(count, -1).any(axis=1), bool(moving[-1])


def covariances(
    network: Network,
    stiffness: Stiffness,
    fit: Fit,
    variance: float,
    held: Mask,
    flexible: Mask,
    with_offset: bool,
    checkpoint: Callable[[], None],
) -> tuple[Dense, float]:
    """Each sensor's block of variance · (JᵀWJ)⁻¹, and the offset's variance."""
    count, dim = network.count, network.dim
    terms = network.terms(fit.x, fit.model)
    bracing = curvature_bracing(network, terms, np.sqrt(variance))
    bracing[np.append(flexible, held[count:] & False)[network.ranges.ends].any(axis=1)] = 0.0
    ground = np.where(flexible, 1e-7, _GROUND)[:, None] + free_frame.pins(network, fit.x, held)
    factor = stiffness.factor(network, terms, bracing, ground, with_offset)
    response = factor.response.reshape(count, dim)
    blocks = factor.offset_variance * outer(response, response)
    if not len(network.anchors) and stiffness.coupled and not flexible.all():
        blocks -= free_frame.shared_part(network, fit.x, ~flexible, factor)
    blocks += inverse_blocks(factor.cholesky, dim, checkpoint)
    freedom = network.freedom[:count]
    return variance * blocks * outer(freedom, freedom), variance * factor.offset_variance


def ambiguities(rivals: Rivals, covariance: Dense, variance: float) -> tuple[Mask, Dense]:
    """The sensors that lie elsewhere in a fit as good as the best, and the shift, if there is one.

    A rival inside a sensor's own error ellipse adds nothing to it. An exact mirror image counts
    even then, unless the sensor is known to lie on the mirror.
    """
    count, dim, _ = covariance.shape
    rivals = rivals.select(rivals.gap <= _AS_GOOD * variance)
    own = covariance[rivals.sensor]
    precision = np.linalg.inv(own + _NEGLIGIBLE**2 / _APART * np.eye(dim))

    def far(shifts: Dense) -> Mask:
        apart: Mask = np.einsum("ij,ijk,ik->i", shifts, precision, shifts) > _APART
        return apart

    uncertain = np.trace(own, axis1=1, axis2=2) > _NEGLIGIBLE**2
    counts = far(rivals.shift) | (rivals.exact & uncertain)
    rivals, precision = rivals.select(counts), precision[counts]
    order = np.lexsort((rivals.gap, ~rivals.exact))
    ambiguous, best = np.unique(rivals.sensor[order], return_index=True)
    shift = np.full((count, dim), np.nan)
    shift[ambiguous] = rivals.shift[order[best]]
    shift[rivals.sensor[far(rivals.shift - shift[rivals.sensor])]] = np.nan
    return np.isin(np.arange(count), ambiguous), shift
