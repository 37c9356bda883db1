"""The short way for the commonest request: one tag, a few ranges, and nothing in doubt.

The general estimator gives the same answer, but most of its time would go into finding that there
is nothing to choose. Anything unusual is left to it.
"""

import math

import numpy as np
from scipy.linalg import lapack

from solver_core.localization.estimation.posterior import BROAD
from solver_core.localization.estimation.tags import may_hold_outlier
from solver_core.localization.estimation.weighting import CAUCHY_SCALE
from solver_core.localization.model.tag_fit import Tags, fit_tags
from solver_core.localization.uncertainty import noise
from solver_core.localization.uncertainty.ambiguity import AS_GOOD
from solver_core.localization.uncertainty.covariance import CAUCHY_VARIANCE, within_bounds
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import CAUCHY, ErrorModel
from solver_core.problems.sensor_network.measurements import RANGE
from solver_core.problems.sensor_network.model import Estimate, Model
from solver_core.problems.sensor_network.placement import OK, Assessment

_STARTS = {dim: 1.5 * np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])[None] for dim in (2, 3)}
"""The anchors' centre, which is trilaterated, and points on both sides of any plane through it."""


def fit_if_clear(
    frame: Frame, model: Model, start: Estimate
) -> tuple[Model, Estimate, Assessment] | None:
    """Return the answer for a model with no calibration, or None if it needs more care."""
    rows, dim, size = model.rows, model.dim, len(model.rows.value)
    axes = dim - (not math.isnan(frame.problem.fixed_height[0]))
    if not frame.one_tag or (spare := size - axes) < 1:
        return None
    x = np.concatenate([model.lower, model.anchors])
    tags = Tags(
        x,
        rows,
        start.calibration,
        np.zeros(1, np.int64),
        np.array([size]),
        model.lower,
        model.upper,
    )
    (points,), (costs,), _ = fit_tags(tags, _STARTS[dim], trilaterate=1)
    best = int(costs.argmin())
    estimate = Estimate(points[best : best + 1], start.calibration)
    terms = model.linearise(estimate)
    standard = np.sqrt(rows.weight) * terms.residual
    level, variance = noise.estimate(standard, ErrorModel(), spare, frame.stated_noise, dim)
    assert level
    limit, here = costs[best] + AS_GOOD * variance + 1e-12, points[best].tolist()
    minima = zip(costs.tolist(), points.tolist(), strict=True)
    if any(cost < limit and math.dist(point, here) > 1e-4 for cost, point in minima):
        return None
    squares, expected = (standard**2).tolist(), frame.stated_noise and frame.stated_noise**2
    if may_hold_outlier(sum(squares), max(squares), size, spare, expected):
        return None

    if frame.problem.loss == "robust":
        scale = CAUCHY_SCALE[RANGE] * (variance * level**2) ** 0.25 / np.sqrt(rows.weight)
        model = model.with_rows(scale=np.maximum(scale, 100 * noise.FLOOR), loss=CAUCHY)
        estimate = estimate._replace(
            states=fit_tags(tags._replace(rows=model.rows), estimate.states[None]).points[0]
        )
        terms, variance = model.linearise(estimate), CAUCHY_VARIANCE * variance
    gradient = terms.gradient[:, :axes]
    values, vectors, _ = lapack.dsyev(gradient.T * terms.weight @ gradient)
    least = float(values[0])
    in_plane = least**2 < variance * (terms.weight @ terms.curvature**2) + 1e-12
    if in_plane or variance > 4 * BROAD**2 * least or level > BROAD / 4:
        return None
    covariance = np.zeros((1, dim, dim))
    covariance[0, :axes, :axes] = variance / values * vectors @ vectors.T
    if not frame.unbounded:
        covariance = within_bounds(covariance, model.upper - model.lower)
    flag, nowhere, none = np.array([OK]), np.nan * model.lower, np.zeros(0, np.int64)
    return (
        model,
        estimate,
        Assessment(flag, nowhere, covariance, np.zeros(0), (level, None, None), none),
    )
