"""From the final fit to its outliers, covariances and flags."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from solver_core.arrays import Dense, Mask
from solver_core.localization.estimation.calibration import MOST_ENTRIES
from solver_core.localization.estimation.estimator import Estimator
from solver_core.localization.fitter import Fitter
from solver_core.localization.model import free_network
from solver_core.localization.repair.folds import SMALL
from solver_core.localization.repair.minima import LocalMinima
from solver_core.localization.uncertainty import consistency, noise, rigidity
from solver_core.localization.uncertainty.ambiguity import ambiguities
from solver_core.localization.uncertainty.covariance import covariances
from solver_core.method import Progress
from solver_core.problems.sensor_network.losses import SQUARED
from solver_core.problems.sensor_network.measurements import (
    FIRST_ANCHOR,
    KINDS,
    OFFSET,
    RANGE,
    SCALE,
    ZERO,
)
from solver_core.problems.sensor_network.model import CalibrationPrior, Model
from solver_core.problems.sensor_network.placement import (
    AMBIGUOUS,
    INCONSISTENT,
    UNDERDETERMINED,
    Assessment,
)
from solver_core.problems.sensor_network.scaled import median

_SURE = 0.95
"""Under least squares, a tag's outliers are named only if they are this probable."""
_COMMON_OFFSET, _COMMON_SCALE = 6.0, 0.005
"""The offset of radios that nobody has calibrated, in lasting errors, and the error of their scale.
Ultra-wideband ranges that scatter by 3 cm are typically 10 to 20 cm off, and more so when weak."""


def find_outliers(estimator: Estimator) -> Generator[Progress, None, Mask]:
    """Least squares smears an outlier over its neighbours, so a robust refit names it."""
    frame, tags, outliers = estimator.frame, estimator.tags, _outlying(estimator, 0.0)
    if estimator.robust or estimator.model.rows.loss != SQUARED:
        return outliers
    errors, suspects = estimator.noise, estimator.trimmed
    if len(tags):
        told = errors.known.any() or len(tags) >= 10  # then a tag's noise is not its own say alone
        suspects = tags.suspects(
            errors.of_links() * median(errors.factors.variance) if told else None
        )
    small = 0 < frame.linked and np.bincount(frame.component[: frame.linked]).max() <= SMALL
    others = len(tags) < frame.count and (small or outliers.sum() > 1e-4 * estimator.noise.freedom)
    assert estimator.misfit
    if not (suspects.any() or others) or np.abs(estimator.misfit.residual).max() < 1e-6:
        return outliers
    robust = Estimator(
        frame, estimator.model, estimator.estimate, estimator.context, True, estimator.information
    )
    robust.trimmed, robust.parameters = suspects, estimator.parameters
    if len(tags) == frame.count and not (estimator.links.merged or len(estimator.model.prior.free)):
        robust.tags.least_squares = tags.fits
    yield from robust.settle(rounds=3)
    return _outlying(robust, _SURE)


def _outlying(estimator: Estimator, sure: float) -> Mask:
    links, tags, model = estimator.links, estimator.tags, estimator.noise
    outlying, others = np.zeros(len(links), dtype=bool), np.ones(len(links), dtype=bool)
    if len(tags):
        others[tags.rows] = False
        likely = 1 - model.factors.hypotheses[tags.sensors, 0] > sure
        outlying[tags.rows] = tags.fits.outlying[
            tags.rows, (estimator.hypothesis * likely)[tags.owner]
        ]
    if others.any() and estimator.misfit:
        residual = estimator.link_residuals(estimator.model.linearise(estimator.estimate))
        # Within a network, a sensor's own noise is too uncertain to excuse its outliers.
        variance = (
            model.of_links(model.factors.variance)
            if estimator.model.motion.any
            else model.of_links() / model.trend
        )
        for kind in KINDS:
            if (own := others & (links.rows.kind == kind)).any():
                deviation = np.sqrt(np.median(variance[own]))
                stated = (
                    float(deviation)
                    if model.known[kind] and model.bias[kind] == model.least_bias[kind]
                    else None
                )
                spare = round((1 - estimator.misfit.leverage[own]).sum() - estimator.parameters)
                standard = residual[own] / np.sqrt(variance[own]) * deviation
                outlying[own] = noise.outlying(
                    standard, estimator.misfit.length[own], max(spare, 0), stated
                )
    return outlying[links.of_row] | links.spikes


def assess(
    estimator: Estimator,
    resting: Estimator,
    fitter: Fitter | None,
    minima: LocalMinima,
    outliers: Mask,
) -> Assessment:
    """Say how far the fit can be trusted. `minima` are those of networks and tracks, by point.

    A network with no anchors is also moved to the frame of the answer.
    """
    frame, model, errors, tags = estimator.frame, estimator.model, estimator.noise, estimator.tags
    motion = model.motion
    x, free = (
        motion.positions(estimator.estimate.states),
        fitter if not len(frame.anchors) else None,
    )
    loose, loose_offset = _underdetermined(estimator, resting, free)
    datum = None
    if free:
        rigid = ~loose | loose.all()
        motions = free_network.rigid_motions(free.network, x, rigid).reshape(*x.shape, -1)
        datum = free_network.datum(free.network, x, free.held), motions
    covariance, slots = covariances(
        _with_doubts(estimator),
        estimator.estimate,
        estimator.information,
        variance=errors.effective(frame.rows.weight, errors.factors.region),
        component=frame.component[: frame.count],
        underdetermined=loose,
        inflation=estimator.inflation * estimator.doubt,
        datum=datum,
        checkpoint=estimator.context.checkpoint,
    )
    covariance *= (estimator.creep * np.ones(frame.count))[motion.sensor, None, None]
    if len(tags):
        variance, region = (
            errors.of_links(errors.factors.variance),
            errors.of_links(errors.factors.region),
        )
        own, wider = tags.other_minima(estimator.hypothesis, variance, region)
        covariance[tags.points] += wider
        if found := estimator.posteriors:
            # A region around the mean holds all the peaks. Any other tag keeps its other positions.
            points, centred = tags.points[found.tags], tags.only_signals[found.tags]
            own = own.select(~np.isin(own.sensor, points[centred]))
            whole = ~np.isin(points, own.sensor)
            covariance[points[whole]] = found.covariance[whole]
        minima = LocalMinima.joined([minima, own]) if len(minima.gap) else own
    flag, alternative = np.zeros(len(x), np.int64), np.full_like(x, np.nan)
    if len(minima.gap):
        ambiguous, shift = ambiguities(minima, covariance, 1.0)
        flag[ambiguous], alternative = AMBIGUOUS, x + shift
    flag[_inconsistent(estimator, outliers)] = INCONSISTENT
    adrift = np.abs(x).max(axis=1) >= 0.999 * frame.horizon[motion.sensor]
    if motion.any:  # the tracks around a point may leave it as open as no measurement would
        adrift |= np.einsum("ijj->i", covariance) > np.maximum(np.einsum("ij,ij->i", x, x), 4.0)
    flag[loose[motion.sensor] | (adrift & (flag != INCONSISTENT))] = UNDERDETERMINED
    if free:
        first = int(frame.sensors.argmin())
        rotation, translation = free_network.alignment(free.network, x, free.known, first)
        estimator.estimate = estimator.estimate._replace(states=x @ rotation + translation)
        alternative, covariance = (
            alternative @ rotation + translation,
            rotation.T @ covariance @ rotation,
        )
    if not estimator.information.coupled:
        estimator.context.warn(
            "The network is too large to factor, so std and the underdetermined flag take each "
            "sensor's neighbours as exact. The true residuals are larger."
        )
    present = np.bincount(frame.rows.kind, minlength=len(KINDS))
    return Assessment(
        flag=flag,
        alternative=alternative,
        covariance=covariance,
        calibration_variance=np.where(
            (model.prior.free == OFFSET) & loose_offset, np.inf, slots[: len(model.prior.free)]
        ),
        noise=tuple(errors.typical(kind) if present[kind] else None for kind in KINDS),
        outliers=np.flatnonzero(outliers),
    )


def _with_doubts(estimator: Estimator) -> Model:
    """Return the model whose inverse information is the covariance.

    Radios whose errors last have offsets too. Far outside the anchors those move a track a long way
    and leave no residual, so they count as unknowns here even where they were not fitted.
    """
    model, frame, lasting = estimator.model, estimator.frame, estimator.noise.correlation.max()
    if estimator.posteriors and model.state_prior:
        precision = model.state_prior.precision * model.motion.is_velocity
        model = replace(model, state_prior=model.state_prior._replace(precision=precision))
    if lasting == 1:
        return model
    rows, widths = frame.rows, np.zeros(len(estimator.estimate.calibration))
    for kind in np.unique(rows.kind).tolist():
        bias = (estimator.noise.typical(kind) or 0.0) * np.sqrt(1 - 1 / lasting)
        widths[rows.slots[rows.kind == kind]] = bias / 2
        if kind == RANGE:
            widths[OFFSET], widths[SCALE] = _COMMON_OFFSET * bias, _COMMON_SCALE
    widths[ZERO] = widths[model.prior.free] = 0.0
    slots = np.flatnonzero(widths)
    slots = slots if len(slots) * model.lower.size <= MOST_ENTRIES else slots[slots < FIRST_ANCHOR]
    more = slots, estimator.estimate.calibration[slots], estimator.inflation / widths[slots] ** 2
    return replace(model, prior=CalibrationPrior(*map(np.append, model.prior, more)))


def _underdetermined(
    estimator: Estimator, resting: Estimator, free: Fitter | None
) -> tuple[Mask, bool]:
    """Find the sensors that can move freely, and whether the offset of `estimate_offset` can."""
    frame, prior, motion = estimator.frame, CalibrationPrior(), estimator.model.motion
    if frame.problem.estimate_offset and OFFSET in estimator.model.prior.free:
        prior = CalibrationPrior(np.array([OFFSET]), np.zeros(1), np.zeros(1))

    def datum(x: Dense) -> Dense:
        assert free
        return free_network.datum(free.network, x, free.held)

    loose, slots = rigidity.underdetermined(
        replace(resting.model, rows=frame.rows._replace(loss=SQUARED), prior=prior),
        estimator.estimate.calibration,
        resting.information,
        frame.component,
        datum if free else None,
        np.random.default_rng(estimator.context.seed),
    )
    if motion.any and frame.linked:  # a moving neighbour is many neighbours, so covariances decide
        first, second = estimator.model.sensors.T
        moving = np.append(motion.moving, False)
        loose[np.append(first[moving[second]], second[moving[first] & (second < frame.count)])] = (
            False
        )
    return loose, bool(slots.any())


def _inconsistent(estimator: Estimator, outliers: Mask) -> Mask:
    """Judge each point."""
    misfit, links, motion = estimator.misfit, estimator.links, estimator.model.motion
    assert misfit
    residual, kept = misfit.likeliest(estimator.noise.factors.hypotheses, links)
    sensors = consistency.inconsistent_sensors(
        estimator.frame, links, residual, kept, misfit.leverage
    )
    points = sensors[motion.sensor]
    return (
        points | consistency.inconsistent_points(estimator.model, outliers)
        if motion.any
        else points
    )
