"""The smoothing of an estimator's tracks, and the weight of measurements whose errors last."""

from dataclasses import replace

import numpy as np

from solver_core.localization.estimation.estimator import Estimator
from solver_core.localization.estimation.smoother import Smoother, Trial
from solver_core.localization.estimation.weighting import reweight
from solver_core.localization.uncertainty.correlation import STRETCHES, LongRunVariance
from solver_core.problems.sensor_network.losses import CAUCHY

_LONGEST_ROUND = 8
"""A tag that passes many anchors hears only a few at a time, so a round has at most this many."""


def smooth(estimator: Estimator, widely: bool = False, loss: int = CAUCHY) -> None:
    """Choose how smooth the tracks are, unless the user has, and take a step with that."""
    estimator.refer_to_scale()
    frame, model, motion = estimator.frame, estimator.model, estimator.frame.problem.motion
    smoother, moving = Smoother(model, estimator.estimate), model.motion.moving
    links = frame.rows.ends[frame.first_of_link, 0]
    heard = np.bincount(links, minlength=frame.count)[: frame.count]
    per_round = np.where(moving, np.clip(heard, 1, _LONGEST_ROUND), np.nan)
    lasting = LongRunVariance.of(frame, smoother.terms, model.rows.weight, per_round)
    if estimator.windows is not None:
        smoothness = np.column_stack([smoother.for_window(axis) for axis in estimator.windows.T])
    elif isinstance(motion, str):
        smoothness = smoother.choose(lasting, widely)
    else:
        stated = np.full(frame.count, (frame.unit / (motion + 1e-100)) ** 2)
        smoothness = np.repeat(smoother.limited(stated)[:, None], model.dim, axis=1)
    estimator.model, trial = replace(model, smoothness=smoothness), smoother.trial(smoothness)
    _allow_for_lasting_errors(estimator, smoother, trial, lasting)
    reweight(estimator, loss)

    before = estimator.estimate
    states = np.where(moving[model.motion.owner, None], trial.states, before.states)
    after = before._replace(states=np.clip(states, model.lower, model.upper))
    estimator.estimate = min(after, before, key=lambda own: estimator.model.evaluate(own).cost)


def _allow_for_lasting_errors(
    estimator: Estimator, smoother: Smoother, trial: Trial, lasting: LongRunVariance
) -> None:
    """They count over the smoother's window for a track, and for far longer for the calibration."""
    model, errors, white = estimator.model, estimator.noise, smoother.white(trial)
    if errors.known[model.rows.kind].all():  # a stated sigma may cover the lasting errors too
        white = np.maximum(white, 1 / (errors.correlation * errors.factors.variance)[:-1])
    window, moving = lasting.over(smoother.span(trial), white), model.motion.moving
    correlation = np.append(np.where(moving, window / white, 1.0), 1.0)
    whole = np.maximum(lasting.if_lasting(smoother.rows / STRETCHES, white) / window, 1.0)
    inflation = float(np.average(np.where(moving, whole, 1.0), weights=smoother.rows))
    precision = model.prior.precision * inflation / estimator.inflation
    estimator.model = replace(model, prior=model.prior._replace(precision=precision))
    estimator.noise, estimator.inflation = replace(errors, correlation=correlation), inflation
