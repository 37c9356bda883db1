"""The short way for the commonest request: one tag, a few ranges, and nothing in doubt.

The general estimator gives the same answer, but most of its time would go into finding that there
is nothing to choose. Anything unusual is left to it.
"""

import numpy as np

from solver_core.localization.estimation.posterior import BROAD
from solver_core.localization.estimation.tags import may_hold_outlier
from solver_core.localization.estimation.weighting import CAUCHY_SCALE
from solver_core.localization.model.tag_fit import Tags, fit_tags
from solver_core.localization.uncertainty import noise
from solver_core.localization.uncertainty.ambiguity import AS_GOOD
from solver_core.localization.uncertainty.covariance import CAUCHY_VARIANCE, within_bounds
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import CAUCHY, SQUARED, ErrorModel
from solver_core.problems.sensor_network.measurements import RANGE
from solver_core.problems.sensor_network.model import Estimate, Model
from solver_core.problems.sensor_network.placement import OK, Assessment

_STARTS = {dim: 1.5 * np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])[None] for dim in (2, 3)}
"""The anchors' centre, which is trilaterated, and points on both sides of any plane through it."""


def fit_if_clear(
    frame: Frame, model: Model, start: Estimate
) -> tuple[Model, Estimate, Assessment] | None:
    """Return the answer for a model with no calibration, or None if it needs more care."""
    rows, (time, *later), free = model.rows, frame.time.tolist(), (model.lower < model.upper)[0]
    size, spare = len(rows.value), len(rows.value) - int(free.sum())
    at_once = time != time or all(other == time for other in later)
    plain = (
        frame.count == 1
        and size == len(frame.anchors)
        and rows.loss == SQUARED
        and not rows.kind.any()
    )
    if not (plain and at_once and spare > 0) or frame.geodetic:
        return None
    x = np.concatenate([model.lower, model.anchors])
    tags = Tags(
        x,
        rows,
        start.calibration,
        np.zeros(1, np.int64),
        np.full(1, size),
        model.lower,
        model.upper,
    )
    (points,), (costs,), _ = fit_tags(tags, _STARTS[model.dim], trilaterate=1)
    best = int(costs.argmin())
    estimate = Estimate(points[best : best + 1], start.calibration)
    terms = model.linearise(estimate)
    standard = np.sqrt(rows.weight) * terms.residual
    level, variance = noise.estimate(standard, ErrorModel(), spare, frame.stated_noise, model.dim)
    assert level
    rivals = (costs < costs[best] + AS_GOOD * variance + 1e-12) & (
        np.abs(points - points[best]).max(axis=1) > 1e-4
    )
    expected = frame.stated_noise and frame.stated_noise**2
    if rivals.any() or may_hold_outlier(
        standard @ standard, (standard**2).max(), size, spare, expected
    ):
        return None

    if frame.problem.loss == "robust":
        scale = CAUCHY_SCALE[RANGE] * (variance * level**2) ** 0.25 / np.sqrt(rows.weight)
        model = model.with_rows(scale=np.maximum(scale, 100 * noise.FLOOR), loss=CAUCHY)
        estimate = estimate._replace(
            states=fit_tags(tags._replace(rows=model.rows), estimate.states[None]).points[0]
        )
        terms, variance = model.linearise(estimate), CAUCHY_VARIANCE * variance
    gradient = terms.gradient[:, free]
    values, vectors = np.linalg.eigh(gradient.T * terms.weight @ gradient)
    least = values.min(initial=np.inf)
    in_plane = least**2 < variance * (terms.weight @ terms.curvature**2) + 1e-12
    if in_plane or variance > BROAD**2 * least * 4 or level > BROAD / 4:
        return None
    axes = np.eye(model.dim)[:, free] @ vectors
    covariance = within_bounds((variance * axes / values @ axes.T)[None], model.upper - model.lower)
    nowhere, none = np.full((1, model.dim), np.nan), np.zeros(0, np.int64)
    found = Assessment(np.full(1, OK), nowhere, covariance, np.zeros(0), (level, None, None), none)
    return model, estimate, found
