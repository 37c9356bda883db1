"""From an estimator's residuals to its noise, and from that to its weights."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import Vector
from solver_core.localization.estimation.estimator import Estimator
from solver_core.localization.estimation.smoother import leverages
from solver_core.localization.uncertainty import noise
from solver_core.localization.uncertainty.correlation import shared_by_nodes
from solver_core.localization.uncertainty.noise_model import Misfit, NoiseModel
from solver_core.problems.sensor_network.losses import CAUCHY
from solver_core.problems.sensor_network.measurements import KINDS, RANGE, Linearisation
from solver_core.problems.sensor_network.scaled import medians_by

CAUCHY_SCALE = np.array([2.385, 2.385, 6.0])
"""The loss's scale by kind, in standard deviations. It is 95% efficient under Gaussian noise.

Among signals it is the few strong ones that tell the most, so only gross errors lose weight.
"""
_BLOCKED = 1.6
"""The scale is divided by this for a range that is too long. It suits surveyed halls best."""
_OUTLYING = 3.5
"""A residual of more standard deviations does not count towards the noise. One in 2,000 would."""
_FOR_A_TREND = 50
"""Fewer links cannot show that the noise grows with their length."""
_FOR_A_MEDIAN = 20
"""The median of this many residuals tells a sensor's noise to about a quarter."""


def estimate_noise(estimator: Estimator) -> None:
    """Search the tags, and estimate the noise from their fits and from the others' residuals."""
    frame, links, tags = estimator.frame, estimator.links, estimator.tags
    at_rest = not estimator.model.motion.any
    if len(tags):
        weight = links.rows.weight if estimator.plain else 1 / estimator.noise.of_links()
        tags.search(estimator.model, estimator.estimate, weight, estimator.trimmed)
        estimator.estimate = tags.placed(estimator.estimate, estimator.hypothesis)
    estimator.misfit = misfit = _misfit(estimator)
    with_trend = at_rest and len(links) >= _FOR_A_TREND and bool((links.rows.kind == RANGE).any())
    errors = estimator.noise.updated(
        misfit, estimator.parameters, estimator.model.dim, with_trend, estimator.plain
    )
    if not errors.freedom:  # what earlier rounds made of the residuals no longer holds
        errors = NoiseModel.before_fitting(links, frame.stated, frame.count)
    elif frame.linked and at_rest:  # a node's own bias makes its links count for less
        standard = misfit.residual[:, 0] / np.sqrt(errors.of_links(errors.factors.variance))
        effect = shared_by_nodes(links, standard, ~misfit.outlying[:, 0], frame.linked)
        linked = np.arange(frame.count + 1) < frame.linked
        errors = replace(errors, correlation=np.where(linked, effect, 1.0))
    estimator.noise = errors
    if estimator.trimmed.any():
        estimator.estimate = tags.placed(estimator.estimate, estimator.hypothesis)


def guess_noise(estimator: Estimator, terms: Linearisation, leverage: Vector) -> None:
    """Take a first estimate from the median residual: each sensor's own, if it has enough."""
    links, errors, count = estimator.links, estimator.noise, estimator.frame.count
    sizes, spare, level = np.abs(estimator.link_residuals(terms)), 1 - leverage, errors.level.copy()
    for kind in KINDS:
        if (own := links.rows.kind == kind).any() and not errors.known[kind]:
            standard = sizes[own] * np.sqrt(links.rows.weight[own])
            level[kind] = noise.robust_scale(standard, round(spare[own].sum())) ** 2
    errors, sensor = replace(errors, level=level), links.sensors[:, 0]
    sizes = np.maximum(sizes, 100 * noise.FLOOR) / np.sqrt(errors.of_links())
    common = noise.robust_scale(sizes, round(spare.sum())) if spare.sum() > 0.5 else 1.0
    each = noise.MAD * medians_by(sensor, sizes / np.sqrt(np.maximum(spare, 0.1)), count + 1)
    factor = np.where(np.bincount(sensor, minlength=count + 1) >= _FOR_A_MEDIAN, each, common) ** 2
    if errors.known[links.rows.kind].all():
        factor = np.maximum(factor, 1.0)
    factors = errors.factors._replace(variance=factor, cautious=factor, region=factor)
    estimator.noise = replace(errors, factors=factors)


def reweight(estimator: Estimator, loss: int = CAUCHY) -> None:
    """Weigh the rows by the noise. A track whose smoothing was chosen keeps its window."""
    if estimator.plain:
        return
    given, errors, model = estimator.frame.rows.weight, estimator.noise, estimator.model
    weight = 1 / errors.effective(given, errors.factors.variance)
    if model.motion.any and estimator.frame.problem.motion == "auto":
        growth = model.totals(weight) / model.totals(model.rows.weight)
        model = replace(model, smoothness=model.smoothness * growth[:, None])
    model = model.with_rows(weight=weight)
    if estimator.robust:
        deviation = np.sqrt(errors.of_readings(given, errors.factors.cautious))
        scale = np.maximum(CAUCHY_SCALE[model.rows.kind] * deviation, 100 * noise.FLOOR)
        model = model.with_rows(scale=scale * _leaning(estimator), loss=loss)
    estimator.model = model


def _leaning(estimator: Estimator) -> Vector | float:
    """Where ranges at rest are mostly too long, as blocked paths are, discount those sooner."""
    links, errors, misfit = estimator.links, estimator.noise, estimator.misfit
    if estimator.model.motion.any or not misfit:
        return 1.0
    residual = misfit.likeliest(errors.factors.hypotheses, links)[0] * (links.rows.kind == RANGE)
    standard = residual / np.sqrt(errors.of_links(errors.factors.variance))
    long, short = (int((sign * standard > 2).sum()) for sign in (-1, 1))
    if long - short <= 3 * np.sqrt(long + short):  # a sign test, at three standard errors
        return 1.0
    return np.asarray(_BLOCKED ** np.clip(standard, -1, 1)[links.of_row])


def _misfit(estimator: Estimator) -> Misfit:
    """A tag has the hypotheses of its search. Any other link is an outlier if it is far off."""
    links, tags, terms = estimator.links, estimator.tags, estimator.linearise()
    leverage, hypotheses = (
        _leverage(estimator, terms),
        tags.fits.residual.shape[1] if len(tags) else 1,
    )
    residual = np.repeat(estimator.link_residuals(terms)[:, None], hypotheses, axis=1)
    outlying = np.zeros(residual.shape, dtype=bool)
    log_prior = np.full((estimator.frame.count + 1, hypotheses), -np.inf)
    log_prior[:, 0] = 0.0
    if estimator.robust and not (len(tags) and len(tags.rows) == len(links)):
        if estimator.misfit is None:
            guess_noise(estimator, terms, leverage)
        variance = estimator.noise.of_links(estimator.noise.factors.cautious)
        outlying[:, 0] = residual[:, 0] ** 2 > _OUTLYING**2 * variance
    if len(tags):
        residual[tags.rows] = tags.fits.residual[tags.rows]
        outlying[tags.rows] = tags.fits.outlying[tags.rows]
        log_prior[tags.sensors] = tags.log_prior()
    return Misfit(residual, outlying, log_prior, leverage, terms.length[links.first])


def _leverage(estimator: Estimator, terms: Linearisation) -> Vector:
    """Return each link's. In a network at rest, the links share the unknowns equally."""
    frame, links, model, tags = estimator.frame, estimator.links, estimator.model, estimator.tags
    if model.motion.any or (estimator.mixed and estimator.misfit):
        shares = leverages(model, terms, estimator.band_factor(terms)).sum(axis=0)
        return np.minimum(np.bincount(links.of_row, shares), 1.0)
    leverage = np.zeros(len(links))
    if linked := frame.linked:
        own, free = links.sensors[:, 0] < linked, (model.lower < model.upper).sum(axis=1)[:linked]
        component, anchored = frame.component[:linked], bool(len(model.anchors))
        leverage[own] = noise.absorbed_shares(
            links.sensors[own], free, component, model.dim, anchored
        )
    if len(tags):
        leverage[tags.rows] = tags.leverages(exactly=len(links) >= _FOR_A_TREND)
    return leverage
