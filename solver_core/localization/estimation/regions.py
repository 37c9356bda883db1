"""What the regions must allow for, beyond the noise that the fit has weighed."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import Vector
from solver_core.localization.estimation.calibration import MOST_ENTRIES
from solver_core.localization.estimation.estimator import Estimator
from solver_core.localization.estimation.posterior import BROAD, Posteriors
from solver_core.localization.uncertainty.arrivals import shared_arrivals
from solver_core.localization.uncertainty.correlation import STRETCHES, UNSEEN, shared_by_neighbours
from solver_core.problems.sensor_network.measurements import (
    DIFFERENCE,
    FIRST_ANCHOR,
    OFFSET,
    RANGE,
    SCALE,
    ZERO,
)
from solver_core.problems.sensor_network.model import CalibrationPrior, Model, StatePrior

_FEWEST_TAGS = 10
"""Fewer tags have too few neighbours to show that errors follow the place."""
_NARROW = 100.0
"""The prior at a posterior's mean has a tenth of its standard deviation, so the fit stays there."""
_CUT_NOISE, _CUT_PRIOR = 5 / 128, 3 / 32
"""Per degree of freedom, with the gain a = 1/(1 + ω⁴): ∫a²(1 − a)²/∫a and ∫a²(1 − a)/∫a."""
_LEANING = 0.3
"""That share is told only to about this much, and a region should rather be too wide."""
_FEW_FREEDOMS = 15.0
"""A track with this many degrees of freedom tells its smoothing error about as well as a guess."""
_COMMON_OFFSET, _COMMON_SCALE, _OWN_OFFSET = 6.0, 0.005, 0.5
"""How far off radios are that nobody has calibrated. The offsets are in lasting errors.

Ultra-wideband ranges that scatter by 3 cm are typically 10 to 20 cm off, and more so when weak.
"""


def widen_for_shared_errors(estimator: Estimator) -> float:
    """Widen the regions where errors follow the place, or differences share an arrival.

    The fit does not change. It returns the factor for the variance of the calibration.
    """
    frame, tags, errors = estimator.frame, estimator.tags, estimator.noise
    region, inflation = errors.factors.region.copy(), estimator.inflation
    if len(tags) >= _FEWEST_TAGS and (shared := _shared_by_place(estimator)):
        region[tags.sensors] *= 1 + UNSEEN * shared
        anchors = np.unique(estimator.links.rows.slots[tags.rows].max(axis=1))
        inflation *= 1 + shared * len(tags.rows) / len(anchors) / STRETCHES
    if (frame.rows.kind == DIFFERENCE).any() and not estimator.links.merged:
        terms, random = estimator.linearise(), np.random.default_rng(estimator.context.seed)
        region *= shared_arrivals(estimator.model, terms, estimator.band_factor(terms), random)
    estimator.noise = replace(errors, factors=errors.factors._replace(region=region))
    return inflation


def _shared_by_place(estimator: Estimator) -> float:
    tags, errors, misfit = estimator.tags, estimator.noise, estimator.misfit
    assert misfit
    residual = misfit.residual[tags.rows, estimator.hypothesis[tags.owner]]
    standard = np.clip(
        residual / np.sqrt(errors.of_links(errors.factors.variance)[tags.rows]), -3, 3
    )
    places = estimator.frame.to_user(estimator.estimate.states[tags.states], tags.sensors)
    slots, spare = estimator.links.rows.slots[tags.rows], (1 - misfit.leverage[tags.rows]).sum()
    return shared_by_neighbours(places, tags.owner, slots, standard, float(spare))


def integrate_broad_tags(estimator: Estimator) -> Posteriors | None:
    """Find the posteriors of the tags that are too uncertain to linearise.

    One that has only signals gets a narrow prior at its mean, so that the answer is still a minimum
    of the cost that the check evaluates.
    """
    model, tags, errors, frame = estimator.model, estimator.tags, estimator.noise, estimator.frame
    variance = errors.of_links(errors.factors.region)
    if not (len(tags) and (frame.problem.signals or variance[tags.rows].max() > (BROAD / 4) ** 2)):
        return None
    terms, effective = (
        estimator.linearise(),
        errors.effective(frame.rows.weight, errors.factors.region),
    )
    factor = estimator.band_factor(
        terms._replace(weight=terms.weight / model.rows.weight / effective)
    )
    covariance = factor.point_covariances(model, estimator.context.checkpoint)
    covariance *= (model.lower < model.upper)[model.motion.first, None]
    found = tags.posteriors(model, estimator.estimate, variance, covariance)
    if not len(found.tags):
        return None

    states, own = estimator.estimate.states.copy(), tags.states[found.tags]
    mean = np.zeros_like(states)
    precision: Vector = (
        model.state_prior.precision.copy() if model.state_prior else np.zeros(len(mean))
    )
    mean[own] = states[own] = found.mean
    precision[own] = tags.only_signals[found.tags] * _NARROW / np.einsum("ijj->i", found.covariance)
    estimator.model = replace(model, state_prior=StatePrior(mean, precision))
    estimator.estimate = estimator.estimate._replace(states=states)
    return found


def smoothing_error(estimator: Estimator) -> Vector:
    """Return how much smoothing cuts off each track, as a share of what the motion prior expects.

    Most tracks are smoother than that prior. Smoothing the fit once more shows it: what that cuts
    off is compared with what it would be for noise alone, and for a track drawn from the prior.
    """
    model, misfit, states = estimator.model, estimator.misfit, estimator.estimate.states
    if not (model.motion.any and misfit):
        return np.ones(estimator.frame.count)
    terms = estimator.linearise()
    pull = model.motion_prior(states)[1] * (model.lower < model.upper)
    cut = model.motion.positions(
        estimator.band_factor(terms).solve(pull.ravel()).reshape(pull.shape)
    )
    along = np.einsum(
        "ij,ij->i", terms.gradient, cut[np.minimum(model.rows.ends[:, 0], len(cut) - 1)]
    )
    freedom = estimator.links.totals(misfit.leverage, estimator.frame.count)[:-1]
    share = (model.totals(terms.weight * along**2) / freedom - _CUT_NOISE) / (
        _CUT_PRIOR - _CUT_NOISE
    )
    told = freedom / (freedom + _FEW_FREEDOMS) * (estimator.noise.correlation[:-1] == 1)
    return np.asarray(told * np.clip(np.nan_to_num(share) + _LEANING, 0.0, 1.0) + (1 - told) * 0.75)


def model_for_covariance(estimator: Estimator) -> Model:
    """Return the model whose inverse information is the covariance.

    Radios whose errors last have offsets too. Far outside the anchors those move a track a long way
    and leave no residual, so they count as unknowns here even where they were not fitted.
    """
    model, lasting = estimator.model, estimator.noise.correlation.max()
    if model.state_prior:  # the priors at the posteriors' means tell nothing
        precision = model.state_prior.precision * model.motion.is_velocity
        model = replace(model, state_prior=model.state_prior._replace(precision=precision))
    if lasting == 1:
        return model
    rows, calibration = model.rows, estimator.estimate.calibration
    widths = np.zeros(len(calibration))
    for kind in np.unique(rows.kind).tolist():
        bias = (estimator.noise.typical(kind) or 0.0) * np.sqrt(1 - 1 / lasting)
        widths[rows.slots[rows.kind == kind]] = _OWN_OFFSET * bias
        if kind == RANGE:
            widths[OFFSET], widths[SCALE] = _COMMON_OFFSET * bias, _COMMON_SCALE
    widths[ZERO] = widths[model.prior.free] = 0.0
    slots = np.flatnonzero(widths)
    if len(slots) * model.lower.size > MOST_ENTRIES:
        slots = slots[slots < FIRST_ANCHOR]
    prior = CalibrationPrior(
        np.append(model.prior.free, slots),
        np.append(model.prior.mean, calibration[slots]),
        np.append(model.prior.precision, estimator.inflation / widths[slots] ** 2),
    )
    return replace(model, prior=prior)
