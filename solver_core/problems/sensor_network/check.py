"""From a placement to the solution: its status, its objective, its fields and its warnings."""

from typing import TYPE_CHECKING, Any

import numpy as np

from solver_core.arrays import Vector
from solver_core.problems.sensor_network import history, report, warnings
from solver_core.problems.sensor_network.measurements import KINDS, RANGE, SIGNAL
from solver_core.problems.sensor_network.placement import Assessment, Placement
from solver_core.problems.sensor_network.scaled import SHORTEST
from solver_core.solution import Status, Verdict

if TYPE_CHECKING:
    from solver_core.problems.sensor_network.problem import SensorNetwork


def judge(problem: "SensorNetwork", placement: Placement | None, tolerance: float) -> Verdict:
    """The cost and its gradient are recomputed here, from the estimate that is returned.

    No cost is below zero, so a fit that meets every measurement to the tolerance is `optimal`. Any
    other is at best `stationary`.
    """
    fields = _positions(problem, placement)
    notes = (
        *(placement.frame.problem if placement else problem).warnings,
        *warnings.about_anchors(problem),
    )
    if placement is None or not np.isfinite(placement.estimate.states).all():
        return Verdict(None, None, {}, fields, (*notes, warnings.UNASSESSED))
    frame, estimate, found = placement.frame, placement.estimate, placement.assessment
    if not frame.count:
        notes += ("No sensor has a path of ranges to an anchor, so none has a position.",)
        return Verdict(Status.OPTIMAL, 0.0, {"stationarity": 0.0}, fields, notes)

    model = frame.model_near(placement.model, estimate)
    terms, rows = model.linearise(estimate), model.rows
    weight = frame.user_weights()[rows.kind] * frame.rows.weight
    objective = float(weight @ (terms.cost / rows.weight))
    residuals = {"stationarity": model.evaluate(estimate).stationarity}
    fields |= _fit(problem, placement, found)
    if found is None:
        return Verdict(None, objective, residuals, fields, (*notes, warnings.UNASSESSED))

    misfit = -terms.residual
    if problem.loss == "log":
        misfit = np.where(rows.kind == RANGE, -rows.value * np.expm1(terms.residual), misfit)
    fields |= report.outliers(frame, found.outliers, misfit)
    status = _status(
        np.maximum(terms.length, SHORTEST), misfit, residuals["stationarity"], tolerance
    )
    notes += tuple(warnings.about_fit(frame, found, misfit))
    return Verdict(status, objective, residuals, fields, notes)


def _status(length: Vector, misfit: Vector, stationarity: float, tolerance: float) -> Status | None:
    if not stationarity <= tolerance:
        return None
    return Status.OPTIMAL if (np.abs(misfit) <= tolerance * length).all() else Status.STATIONARY


def _positions(problem: "SensorNetwork", placement: Placement | None) -> dict[str, Any]:
    """Return the fields that every solution has, however early it was stopped."""
    points = report.Points.of(problem, placement)
    fields: dict[str, Any] = {
        "dim": problem.dim,
        "coordinates": problem.coordinates,
        "anchors": dict(zip(problem.anchor_ids, problem.anchors.tolist(), strict=True)),
        "sensors": report.sensors(problem, placement, points),
        "outliers": [],
        "outlier_ranges": [],
    }
    if any(rows.time is not None for rows in problem.tables.values()):
        fields["tracks"] = report.tracks(problem, placement, points)
        if placement:
            fields["history"] = history.latest(placement.frame.problem, placement.earlier)
    if problem.bounds is not None:
        fields["bounds"] = dict(zip(("lower", "upper"), problem.bounds.tolist(), strict=True))
    if problem.columns:
        fields["columns"] = list(problem.columns)
    return fields


def _fit(
    problem: "SensorNetwork", placement: Placement, found: Assessment | None
) -> dict[str, Any]:
    """Return the fields that describe the fit as a whole."""
    fields: dict[str, Any] = {"start": placement.start}
    if placement.relaxation:
        fields["relaxation"] = placement.relaxation
    if (calibration := report.calibration(placement, found)) or problem.calibrate is not None:
        fields["calibration"] = calibration
    if problem.estimate_offset and "offset" in calibration:
        fields["offset"], fields["offset_std"] = calibration["offset"].values()
    if found:
        unit, rows = (
            placement.frame.unit,
            np.bincount(placement.frame.rows.kind, minlength=len(KINDS)),
        )
        for kind, name in enumerate(("noise", "difference_noise", "signal_noise")):
            if kind == RANGE or rows[kind]:
                fields[name] = (noise := found.noise[kind]) and noise * (
                    1.0 if kind == SIGNAL else unit
                )
    return fields
