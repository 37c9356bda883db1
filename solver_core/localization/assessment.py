"""How far each position can be trusted: whether it is fixed, whether it is unique, and how well."""

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.localization import free_frame
from solver_core.localization.fitter import Fitter
from solver_core.localization.network import Model, means_by, outer
from solver_core.localization.noise import relative_variances
from solver_core.localization.placement import Assessment
from solver_core.localization.repair import Rivals
from solver_core.localization.selected_inverse import inverse_blocks
from solver_core.localization.stiffness import curvature_bracing

_AS_GOOD = 4.5
"""A fit that costs fewer noise variances more than the best is at least a 90th as likely."""
_APART = 9.0
"""Two positions differ when they are more than three standard deviations apart."""
_NEGLIGIBLE = 1e-3
_GROUND, _PROBE_GROUND = 1e-12, 1e-11
_NUDGE = 0.005


def assess(fitter: Fitter, outliers: Indices, known: Dense) -> tuple[Dense, Assessment]:
    """The best fit's layout, in the frame of the answer, and the word on it."""
    network, x = fitter.network, fitter.fit.x
    fitter.refiner.forget()  # frees its factor
    level, variance = fitter.noise(fitter.fit)
    flexible, loose_offset = _flexible_sensors(fitter)
    covariance, offset_variance = _covariances(fitter, variance, flexible)
    ambiguous, shift = _ambiguities(fitter.rivals, covariance, variance)
    if not len(network.anchors):
        turn, move = free_frame.alignment(network, x, known, int(fitter.frame.sensors.argmin()))
        x, shift, covariance = x @ turn + move, shift @ turn, turn.T @ covariance @ turn
    if not fitter.refiner.stiffness.coupled:
        fitter.context.warn(
            "The network is too large to factor, so std and the underdetermined flag take each "
            "sensor's neighbours as exact. The true errors are larger."
        )
    return x, Assessment(
        flexible=flexible,
        ambiguous=ambiguous,
        alternative=x[: network.count] + shift,
        covariance=covariance,
        offset_variance=np.inf if loose_offset else offset_variance,
        noise=level,
        outliers=outliers,
    )


def _flexible_sensors(fitter: Fitter) -> tuple[Mask, bool]:
    """The sensors that some motion moves without changing any range, and whether the offset moves.

    That depends on the graph and the anchors, not on where the sensors happen to lie, so they are
    put at random places, where the matrix is far better conditioned. Inverse iteration from a
    random vector then leaves only its null space.
    """
    network, random = fitter.network, fitter.random
    count, owner = network.count, network.component[network.count :]
    spread = means_by(owner, network.anchors**2, len(network.sizes)).sum(axis=1)
    spread = np.where(spread > 1e-18, np.sqrt(spread), 1.0)[network.component, None]
    x = network.pinned(spread * random.normal(size=(network.nodes, network.dim)))
    ones = np.ones(network.ranges.measured)
    terms = network.terms(x, Model())._replace(stiffness=ones)
    ground = _PROBE_GROUND + free_frame.pins(network, x, fitter.held)
    factor = fitter.refiner.stiffness.factor(network, terms, 0 * ones, ground, fitter.with_offset)
    ties = _PROBE_GROUND * network.totals(ones)[:count, None] * network.freedom[:count]
    motion = random.normal(size=ties.size + 1)
    for _ in range(3):
        motion = factor.solve(np.append(ties.ravel() * motion[:-1], 0.0))
    moving = np.abs(motion) > 1e-6
    return moving[:-1].reshape(count, -1).sum(axis=1) > 0, bool(moving[-1])


def _covariances(fitter: Fitter, variance: float, flexible: Mask) -> tuple[Dense, float]:
    """Each sensor's covariance and the offset's variance: variance · H⁻¹, for H = JᵀWJ.

    Where long ranges are noisier than their weights say, with relative variances V, H⁻¹ gives way
    to the sandwich H⁻¹(JᵀWVJ)H⁻¹. That is the rate at which H⁻¹ falls as W grows by WV.
    """
    network, (x, model, _), stiffness = fitter.network, fitter.fit, fitter.refiner.stiffness
    terms, freedom = network.terms(x, model), network.freedom[: network.count]
    bracing = curvature_bracing(network, terms, np.sqrt(variance))
    bracing[network.touching[: network.count].T @ flexible > 0] = 0.0
    ground = np.where(flexible, 1e-7, _GROUND)[:, None] + free_frame.pins(network, x, fitter.held)

    def inverse(weights: Vector) -> tuple[Dense, float]:
        weighted = terms._replace(stiffness=weights)
        factor = stiffness.factor(network, weighted, bracing, ground, fitter.with_offset)
        response = factor.response.reshape(freedom.shape)
        blocks = factor.offset_variance * outer(response, response)
        if not len(network.anchors) and stiffness.coupled and not flexible.all():
            blocks -= free_frame.shared_part(network, x, ~flexible, factor)
        blocks += inverse_blocks(factor.cholesky, network.dim, fitter.context.checkpoint)
        return blocks * outer(freedom, freedom), factor.offset_variance

    blocks, offset = inverse(terms.stiffness)
    relative = relative_variances(terms.error, terms.length, fitter.spare)
    if relative is not None and np.mean(terms.error**2) > 0.01 * variance:  # not mere rounding
        less, offset_less = inverse(terms.stiffness * (1 + _NUDGE * relative))
        blocks, offset = (blocks - less) / _NUDGE, (offset - offset_less) / _NUDGE
    return variance * blocks, variance * offset


def _ambiguities(rivals: Rivals, covariance: Dense, variance: float) -> tuple[Mask, Dense]:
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
