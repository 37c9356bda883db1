"""Which sensors move, and the estimator in which they do."""

import numpy as np
from scipy import special

from solver_core.arrays import Dense, Mask, Vector
from solver_core.localization.estimation.estimator import Estimator
from solver_core.localization.estimation.rounds import settle
from solver_core.localization.estimation.smoother import Smoother
from solver_core.localization.fitter import Steps
from solver_core.localization.starts.windows import from_windows
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.measurements import SIGNAL
from solver_core.problems.sensor_network.model import Estimate, Model
from solver_core.problems.sensor_network.scaled import medians_by, totals_by

_SIGNIFICANT = 1e-3
"""The level of the test that a sensor moves."""
_CAP = 5.0**2
"""In that test a squared residual counts for at most this many variances, as it may be a spike."""
_EXCERPTS, _EXCERPT_ROWS = 10, 1500
"""Ten stretches of this many rows tell a track's acceleration to a few per cent."""
_FEW = 100
"""Up to this many linked sensors, trying a track for each costs little."""
_RESTLESS = 0.05
"""Repeats that scatter by this share of the median range may come from jumps between the times."""


def with_movement(resting: Estimator) -> Steps[Estimator]:
    """Return an estimator in which the sensors that move have tracks, or `resting` if none does."""
    frame = resting.frame
    spacing = _spacing(frame, _candidates(frame))
    if np.isnan(spacing).all():
        return resting
    if not len(frame.anchors):
        resting.context.warn(
            "With no anchors there is nothing to move against, so all sensors are fitted at rest."
        )
        return resting
    yield from settle(resting, rounds=1)
    model = frame.model(spacing)
    motion, calibration = model.motion, resting.estimate.calibration
    x = np.concatenate([resting.estimate.states[motion.sensor], frame.anchors])
    # Where many move, the search at rest has misplaced the others too.
    component = frame.component[: frame.count]
    pending = (
        motion.moving
        | (5 * np.bincount(component, motion.moving) > np.bincount(component))[component]
    )
    x = from_windows(model, frame.link, x, calibration, pending, resting.context.checkpoint)
    tracked = _estimator(resting, frame, model, x)
    if frame.problem.motion != "auto":
        return tracked
    if not frame.linked and np.bincount(model.sensors[:, 0]).max() > 2 * _EXCERPTS * _EXCERPT_ROWS:
        tracked.windows = yield from _windows_of_excerpts(tracked, spacing, x)
    yield from settle(tracked, rounds=1)
    moving, resting.creep = _moves(resting, tracked)
    if not moving.any():
        return resting
    if (moving == motion.moving).all():
        return tracked
    # A sensor that turns out to rest beside a moving one starts from the middle of its track.
    x = motion.positions(tracked.estimate.states)
    middle = np.column_stack([medians_by(motion.sensor, axis, frame.count) for axis in x.T])
    middle = np.where(frame.in_moving_component(moving)[:, None], middle, resting.estimate.states)
    kept = moving[motion.sensor] | (np.diff(motion.sensor, prepend=-1) > 0)
    x = np.where(moving[motion.sensor, None], x, middle[motion.sensor])[kept]
    estimator = _estimator(resting, frame, frame.model(np.where(moving, spacing, np.nan)), x)
    estimator.windows = tracked.windows
    return estimator


def _windows_of_excerpts(tracked: Estimator, spacing: Vector, x: Dense) -> Steps[Dense]:
    """Choose the smoothing of long tracks on a few stretches, since each trial is a whole fit."""
    sensor = tracked.model.sensors[:, 0]
    rank = np.arange(len(sensor)) - np.searchsorted(sensor, sensor)
    chosen = rank % np.maximum(np.bincount(sensor)[sensor] // _EXCERPTS, 1) < _EXCERPT_ROWS
    frame = tracked.frame.excerpt(chosen)
    model = frame.model(spacing)
    layout = np.zeros((len(model.motion.sensor) + len(frame.anchors), model.dim))
    layout[model.rows.ends[:, 0]] = x[tracked.model.rows.ends[chosen, 0]]
    pilot = _estimator(tracked, frame, model, layout)
    yield from settle(pilot)
    smoother = Smoother(pilot.model, pilot.estimate)
    return np.column_stack([smoother.window(axis) for axis in pilot.model.smoothness.T])


def _estimator(earlier: Estimator, frame: Frame, model: Model, x: Dense) -> Estimator:
    """Start the model's tracks at the layout `x`, with what an earlier estimator has found."""
    estimate = Estimate(model.motion.states_through(x), earlier.estimate.calibration)
    model = frame.model_near(model, estimate)
    estimator = Estimator(frame, model, estimate, earlier.context, earlier.robust)
    estimator.creep = earlier.creep
    return estimator


def _candidates(frame: Frame) -> Mask:
    """Find the sensors that may move: all their measurements have times, and not all the same."""
    count, motion = frame.count, frame.problem.motion
    if motion == "static" or np.isnan(frame.time).all():
        return np.zeros(count, dtype=bool)
    sensors, time = np.minimum(frame.rows.ends[:, :2], count).ravel(), np.repeat(frame.time, 2)
    first, last = np.full(count + 1, np.inf), np.full(count + 1, -np.inf)
    np.minimum.at(first, sensors, time)
    np.maximum.at(last, sensors, time)
    candidates: Mask = (last > first)[:count]
    if motion != "auto":
        return candidates
    candidates &= np.bincount(sensors)[:count] > 2 * frame.problem.dim  # or any track would fit
    if frame.linked > _FEW:  # tracks for a whole network are dear, so first look for a sign
        candidates[: frame.linked] &= _drifts(frame)[: frame.linked]
    return candidates


def _drifts(frame: Frame) -> Mask:
    """Find the sensors whose links' repeats are serially correlated, or scatter widely."""
    rows, link, count = frame.rows, frame.link, frame.count
    sizes = np.bincount(link)[link]
    away = rows.value - np.bincount(link, rows.value)[link] / sizes
    away *= np.where(rows.kind == SIGNAL, _RESTLESS / 8, 1.0)  # 8 dB is wide
    earlier, later = frame.by_link[:-1], frame.by_link[1:]
    products = np.zeros(len(link))
    products[later] = (link[earlier] == link[later]) * away[earlier] * away[later]
    sensors = np.minimum(rows.ends[:, :2], count).ravel()
    squares, products, repeats = (
        totals_by(sensors, np.repeat(values, 2))[:count]
        for values in (away**2, products + away**2 / sizes, 1 - 1 / sizes)
    )
    serial = products * np.sqrt(repeats) > -special.ndtri(10 * _SIGNIFICANT) * squares + 1e-20
    drifts: Mask = serial | (squares > _RESTLESS**2 * repeats)
    return drifts


def _spacing(frame: Frame, moving: Mask) -> Vector:
    """Return a little less than the time in which each sensor hears a link again; NaN at rest."""
    if not moving.any():
        return np.full(frame.count, np.nan)
    earlier, later = frame.by_link[:-1], frame.by_link[1:]
    gaps = frame.time[later] - frame.time[earlier]
    again = (frame.link[earlier] == frame.link[later]) & (gaps > 0)
    sensors = np.minimum(frame.rows.ends[:, :2], frame.count)
    usual = medians_by(sensors[later[again]].ravel(), np.repeat(gaps[again], 2), frame.count + 1)[
        :-1
    ]
    # Where links seldom repeat, or are many, a few measurements make a round.
    order = np.lexsort((np.repeat(frame.time, 2), sensors.ravel()))
    owner, time, few = (
        sensors.ravel()[order],
        np.repeat(frame.time, 2)[order],
        3 * frame.problem.dim,
    )
    spans = time[few:] - time[:-few]
    within = (owner[few:] == owner[:-few]) & (spans > 0) & (owner[few:] < frame.count)
    usual = np.fmin(usual, medians_by(owner[few:][within], spans[within], frame.count))
    return np.where(moving, 0.7 * np.nan_to_num(usual, nan=1e30), np.nan)


def _moves(resting: Estimator, tracked: Estimator) -> tuple[Mask, Vector]:
    """Test by Fisher's F whether each track explains more than it would by chance.

    A sensor that passes for resting may still creep. The second result is the factor by which what
    its track explains, beyond the usual, widens its region.
    """
    frame, model, noise = tracked.frame, tracked.model, tracked.noise
    smoother = Smoother(model, tracked.estimate)
    freedom = smoother.trial(model.smoothness).freedom
    variance = noise.of_readings(frame.rows.weight, noise.factors.variance)
    gain = np.zeros(frame.count)
    if frame.linked:
        gain[: frame.linked] = _gain_of_linked(tracked, smoother, variance)[: frame.linked]
    if frame.linked < frame.count:
        gain[frame.linked :] = _gain_of_tags(resting, smoother, variance)[frame.linked :]
    extra = np.maximum(freedom - model.dim, 1.0)
    limit = extra * special.fdtri(extra, max(noise.freedom, 1.0), 1 - _SIGNIFICANT)
    gain /= noise.correlation[:-1]
    moves = model.motion.moving & (
        gain > np.minimum(limit, 0.5 * _CAP * smoother.rows / noise.correlation[:-1])
    )
    beyond = np.maximum(gain - extra - np.sqrt(2 * extra), 0.0) * (model.motion.moving & ~moves)
    return moves, 1 + beyond / model.dim


def _gain_of_tags(resting: Estimator, smoother: Smoother, variance: Vector) -> Vector:
    """Return by how much each sensor's residuals are larger in the fit at rest."""
    at_rest, on_track = (
        np.minimum(terms.residual**2 / variance, _CAP)
        for terms in (resting.linearise(), smoother.terms)
    )
    return resting.model.totals(np.nan_to_num(at_rest - on_track))


def _gain_of_linked(tracked: Estimator, smoother: Smoother, variance: Vector) -> Vector:
    """Return by how much each sensor's residuals would grow if it alone stood still.

    Its neighbours keep their tracks, since one that moves would spoil the fit at rest.
    """
    model, terms, motion = tracked.model, smoother.terms, tracked.model.motion
    x, count = motion.positions(tracked.estimate.states), len(motion.moving)
    middle = np.column_stack([medians_by(motion.sensor, axis, count) for axis in x.T])
    away = np.append(middle[motion.sensor] - x, np.zeros((1, model.dim)), axis=0)
    ends = np.minimum(model.rows.ends[:, :2], len(x))
    change = np.einsum("iej,ij->ie", away[ends], terms.gradient) * [1.0, -1.0]
    squares = np.minimum((terms.residual[:, None] + change) ** 2 / variance[:, None], _CAP)
    gain = squares - np.minimum(terms.residual**2 / variance, _CAP)[:, None]
    return np.bincount(model.sensors.ravel(), gain.ravel())[:count].astype(np.float64)
