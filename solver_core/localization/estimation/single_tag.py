"""The short way for the commonest request: one tag, a few ranges, and nothing in doubt.

The general estimator gives the same answer, but most of its time would go into finding that there
is nothing to choose. Anything unusual is left to it.
"""

import math
from functools import cache
from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import Dense, Indices, Mask, Vector, norm
from solver_core.localization.estimation.posterior import BROAD
from solver_core.localization.estimation.tags import (
    EXACT,
    OUTLIER_DENSITY,
    USUAL_NOISE,
    may_hold_outlier,
)
from solver_core.localization.estimation.weighting import CAUCHY_SCALE
from solver_core.localization.model.second_order import second_order_damping
from solver_core.localization.model.tag_fit import Tags, fit_tags
from solver_core.localization.uncertainty import noise
from solver_core.localization.uncertainty.ambiguity import AS_GOOD
from solver_core.localization.uncertainty.covariance import CAUCHY_VARIANCE, within_bounds
from solver_core.problems.sensor_network.frame import CURVATURE_ROUNDS, Frame
from solver_core.problems.sensor_network.losses import CAUCHY, ErrorModel
from solver_core.problems.sensor_network.measurements import RANGE, Linearisation
from solver_core.problems.sensor_network.model import Estimate, Model
from solver_core.problems.sensor_network.placement import OK, Assessment

_STARTS = {dim: 1.5 * np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])[None] for dim in (2, 3)}
"""The anchors' centre, which is trilaterated, and points on both sides of any plane through it."""
_NEGLIGIBLE_ODDS = {"squared": 2.0, "robust": 0.1}
"""Least squares names an outlier at odds of 19, and the robust loss drops one at 1.

These are a tenth of that, since the general search weighs them a little differently.
"""
_MOST_RANGES = 10
"""The choices of outliers among this many ranges take 385 fits, as long as the general search."""


def fit_if_clear(
    frame: Frame, model: Model, start: Estimate
) -> tuple[Model, Estimate, Assessment] | None:
    """Return the answer for a model with no calibration, or None if it needs more care."""
    dim, size = model.dim, len(model.rows.value)
    axes = dim - (not math.isnan(frame.problem.fixed_height[0]))
    if not frame.one_tag or (spare := size - axes) < 1:
        return None
    centre = model.anchors.mean(axis=0) if frame.geodetic else 0.0
    (points,), (costs,), _ = fit_tags(_tag(model, start), centre + _STARTS[dim], trilaterate=1)
    best = int(costs.argmin())
    estimate = Estimate(points[best : best + 1], start.calibration)
    terms = model.linearise(estimate)
    standard = np.sqrt(terms.weight) * terms.residual
    level, variance = noise.estimate(standard, ErrorModel(), spare, frame.stated_noise, dim)
    assert level
    limit, here = costs[best] + AS_GOOD * variance + 1e-12, points[best].tolist()
    minima = zip(costs.tolist(), points.tolist(), strict=True)
    if any(cost < limit and math.dist(point, here) > 1e-4 for cost, point in minima):
        return None
    if _suspect(frame, model, estimate, standard, spare):
        return None

    if robust := frame.problem.loss == "robust":
        scale = CAUCHY_SCALE[RANGE] * (variance * level**2) ** 0.25 / np.sqrt(terms.weight)
        model = model.with_rows(scale=np.maximum(scale, 100 * noise.FLOOR), loss=CAUCHY)
        variance *= CAUCHY_VARIANCE
    if robust or frame.geodetic:
        model, estimate = _refitted(frame, model, estimate)
        terms = model.linearise(estimate)
    if (covariance := _covariance(frame, model, terms, axes, level, variance)) is None:
        return None
    flag, nowhere, none = np.array([OK]), np.nan * model.lower, np.zeros(0, np.int64)
    return (
        model,
        estimate,
        Assessment(flag, nowhere, covariance, np.zeros(0), (level, None, None), none),
    )


def _tag(model: Model, estimate: Estimate) -> Tags:
    x, own = np.concatenate([model.lower, model.anchors]), np.array([0, len(model.rows.value)])
    return Tags(x, model.rows, estimate.calibration, own[:1], own[1:], model.lower, model.upper)


def _refitted(frame: Frame, model: Model, estimate: Estimate) -> tuple[Model, Estimate]:
    """Go to the nearest minimum. The allowance for the Earth's curvature depends on the fit."""
    for _ in range(CURVATURE_ROUNDS):
        model, before = frame.model_near(model, estimate), estimate.states
        states = fit_tags(_tag(model, estimate), before[None]).points[0]
        estimate = estimate._replace(states=states)
        if frame.curvature_holds(states - before):
            break
    return model, estimate


def _suspect(frame: Frame, model: Model, estimate: Estimate, standard: Vector, spare: int) -> bool:
    """Tell whether outliers are likely enough to matter, given these least-squares residuals."""
    squares, expected = (standard**2).tolist(), frame.stated_noise and frame.stated_noise**2
    size, total = len(squares), sum(squares)
    shows = may_hold_outlier(total, max(squares), size, spare, expected)
    # Outliers can hide in least squares, and the robust loss promises to find those too.
    hides = frame.problem.loss == "robust" and spare > 1 and total > EXACT**2
    if size > _MOST_RANGES or not (shows or hides):
        return bool(shows or (hides and not expected))
    kept, firsts = _without_outliers(size, min(spare - 1, (size - 1) // 2))
    starts = estimate.states.repeat(len(kept), axis=0)[None]
    costs = fit_tags(_tag(model, estimate), starts, kept[None], trilaterate=len(kept)).cost[0]
    density, odds = OUTLIER_DENSITY[RANGE] / math.sqrt(model.rows.weight.min()), 0.0
    for outliers, cost in enumerate(np.minimum.reduceat(costs, firsts).tolist(), 1):
        gain = _log_evidence(2 * cost, spare - outliers) - _log_evidence(total, spare)
        if expected:  # the noise is either as stated or unknown, and the higher odds count
            stated = (total - 2 * cost) / expected + outliers * math.log(2 * math.pi * expected)
            gain = max(gain, stated / 2)
        odds += density**outliers * np.exp(gain)
    odds *= 1 + total / spare / USUAL_NOISE**2
    return not odds < _NEGLIGIBLE_ODDS[frame.problem.loss]


@cache
def _without_outliers(size: int, most: int) -> tuple[Mask, Indices]:
    """List the ranges that each choice of outliers keeps, and where each number of them begins."""
    choices = [own for count in range(1, most + 1) for own in combinations(range(size), count)]
    kept = np.array([[row not in choice for row in range(size)] for choice in choices])
    return kept, np.searchsorted(size - kept.sum(axis=1), np.arange(1, most + 1))


def _log_evidence(squares: float, freedom: int) -> float:
    """Return the log density of Gaussian residuals whose variance has Jeffreys' prior."""
    return math.lgamma(freedom / 2) - freedom / 2 * math.log(math.pi * squares + 1e-300)


def _covariance(
    frame: Frame, model: Model, terms: Linearisation, axes: int, level: float, variance: float
) -> Dense | None:
    """Invert the information, unless the likelihood is too broad for that, or the fit too poor."""
    gradient = terms.gradient[:, :axes]
    values, vectors, _ = lapack.dsyev(gradient.T * terms.weight @ gradient)
    least = float(values[0])
    if least < 1e-6 or variance > 4 * BROAD**2 * least:
        return None
    near_plane = least**2 < variance * (terms.weight @ terms.curvature**2)
    # With one spare range, most of the variance is doubt about the noise, which bends nothing.
    spare = len(terms.residual) - axes
    if near_plane or (variance if spare > 1 else level**2) > (BROAD / 4) ** 2:
        spread = norm(model.anchors - model.anchors.mean(axis=0)) / math.sqrt(len(model.anchors))
        broad = variance * (1 / values).sum() > (BROAD * spread) ** 2
        missed = norm(terms.residual) / math.sqrt(spare)
        if broad or missed > BROAD * min(spread, 1.0) or level > (frame.stated_noise or level):
            return None
    if near_plane:
        damping = second_order_damping(model, terms, math.sqrt(variance))
        values += (damping * terms.weight) @ (terms.gradient**2).sum(axis=1)
    covariance = np.zeros((1, model.dim, model.dim))
    covariance[0, :axes, :axes] = variance / values * vectors @ vectors.T
    return covariance if frame.unbounded else within_bounds(covariance, model.upper - model.lower)
