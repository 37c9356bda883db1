"""The measurements that the solution names as outliers."""

import numpy as np

from solver_core.arrays import Mask, Vector
from solver_core.localization.estimation.estimator import Estimator
from solver_core.localization.estimation.rounds import settle
from solver_core.localization.estimation.weighting import estimate_noise
from solver_core.localization.fitter import Steps
from solver_core.localization.repair.folds import SMALL
from solver_core.localization.uncertainty import noise
from solver_core.problems.sensor_network.losses import SQUARED
from solver_core.problems.sensor_network.measurements import KINDS
from solver_core.problems.sensor_network.scaled import median

_SURE, _LIKELY = 0.95, 0.75
"""A tag's outliers must be this probable under least squares, and this among `_MANY_TAGS`."""
_MANY_TAGS = 100
"""Among this many tags, chance alone would make some outlier more likely than not."""
_FOR_A_LEVEL = 10
"""This many tags tell a common level of noise, against which each can be judged."""


def find_outliers(estimator: Estimator) -> Steps[Mask]:
    """Least squares smears an outlier over its neighbours, so a robust refit names it."""
    frame, tags, errors = estimator.frame, estimator.tags, estimator.noise
    outliers = _outlying(estimator, _LIKELY * (len(tags) >= _MANY_TAGS))
    if estimator.model.rows.loss != SQUARED:
        return outliers
    suspects = estimator.trimmed
    if len(tags):
        told = errors.known.any() or len(tags) >= _FOR_A_LEVEL
        suspects = tags.suspects(
            errors.of_links() * median(errors.factors.variance) if told else None
        )
    small = frame.linked > 0 and np.bincount(frame.component[: frame.linked]).max() <= SMALL
    others = not estimator.only_tags and (small or outliers.sum() > 1e-4 * errors.freedom)
    assert estimator.misfit
    if not (suspects.any() or others) or np.abs(estimator.misfit.residual).max() < 1e-6:
        return outliers
    fit = estimator.model, estimator.estimate
    robust = Estimator(frame, *fit, estimator.context, True, estimator.information)
    robust.trimmed, robust.parameters = suspects, estimator.parameters
    if estimator.only_tags and not (estimator.links.merged or len(estimator.model.prior.free)):
        robust.tags.least_squares = tags.fits
    if robust.tags.least_squares and not estimator.mixed:
        estimate_noise(robust)  # the search tells the outliers, and no fit would change them
    else:
        yield from settle(robust, rounds=3)
    return _outlying(robust, _SURE)


def _outlying(estimator: Estimator, sure: float) -> Mask:
    """A tag's outliers are those of its likeliest hypothesis, if it is `sure` to have some."""
    links, tags = estimator.links, estimator.tags
    outlying, others = np.zeros(len(links), dtype=bool), np.ones(len(links), dtype=bool)
    if len(tags):
        likely = 1 - estimator.noise.factors.hypotheses[tags.sensors, 0] > sure
        hypothesis, others[tags.rows] = (estimator.hypothesis * likely)[tags.owner], False
        outlying[tags.rows] = tags.fits.outlying[tags.rows, hypothesis]
    if others.any():
        outlying |= _implausible(estimator, others)
    return outlying[links.of_row] | links.spikes


def _implausible(estimator: Estimator, chosen: Mask) -> Mask:
    """Test the `chosen` links of networks and tracks, kind by kind."""
    links, errors, misfit = estimator.links, estimator.noise, estimator.misfit
    assert misfit
    residual = estimator.link_residuals(estimator.linearise())
    # In a network a sensor has too few links for its own noise to excuse them, but length may.
    variance = errors.of_links() / errors.trend
    length: Vector | None = misfit.length
    if estimator.model.motion.any:
        variance, length = errors.of_links(errors.factors.variance), None
    implausible = np.zeros(len(links), dtype=bool)
    for kind in KINDS:
        if (own := chosen & (links.rows.kind == kind)).any():
            deviation = float(np.sqrt(np.median(variance[own])))
            known = errors.known[kind] and errors.bias[kind] == errors.least_bias[kind]
            spare = max(round((1 - misfit.leverage[own]).sum() - estimator.parameters), 0)
            standard = residual[own] / np.sqrt(variance[own]) * deviation
            lengths = None if length is None else length[own]
            implausible[own] = noise.outlying(
                standard, lengths, spare, deviation if known else None
            )
    return implausible
