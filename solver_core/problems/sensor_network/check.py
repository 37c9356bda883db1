"""From a placement to the solution: its status, its fields in the user's terms, its warnings."""

from typing import TYPE_CHECKING, Any

import numpy as np

from solver_core.arrays import Indices, Vector
from solver_core.problems.sensor_network import warnings
from solver_core.problems.sensor_network.placement import Assessment, Placement
from solver_core.problems.sensor_network.scaled import SHORTEST, ScaledNetwork
from solver_core.solution import Status, Verdict

if TYPE_CHECKING:
    from solver_core.problems.sensor_network.problem import SensorNetwork


def judge(problem: "SensorNetwork", placement: Placement | None, tolerance: float) -> Verdict:
    """The cost and its gradient are recomputed here, from the positions that are returned.

    No cost is below zero, so a fit that meets every range to the tolerance is `optimal`. Any other
    is at best `stationary`.
    """
    fields: dict[str, Any] = {
        "dim": problem.dim,
        "coordinates": problem.coordinates,
        "anchors": dict(zip(problem.anchor_ids, problem.anchors.tolist(), strict=True)),
        "sensors": _sensors(problem, placement),
        "outliers": [],
        "outlier_ranges": [],
    }
    notes = (*problem.warnings, *warnings.about_anchors(problem))
    if placement is None or not np.isfinite(placement.x).all():
        return Verdict(None, None, {}, fields, (*notes, warnings.UNASSESSED))
    frame, found = placement.frame, placement.assessment
    if not frame.network.count:
        notes += ("No sensor has a path of ranges to an anchor, so none has a position.",)
        return Verdict(Status.OPTIMAL, 0.0, {"stationarity": 0.0}, fields, notes)

    network = frame.network_near(placement.x)
    terms = network.terms(network.pinned(placement.x), placement.model)
    objective = frame.objective(float(terms.cost.sum()))
    residuals = {"stationarity": network.stationarity(terms, problem.estimate_offset)}
    fields["start"] = placement.start
    if placement.relaxation:
        fields["relaxation"] = placement.relaxation
    if problem.estimate_offset:
        fields["offset"] = placement.model.offset * frame.unit
    if found is None:
        return Verdict(None, objective, residuals, fields, (*notes, warnings.UNASSESSED))

    misfit = network.ranges.distance - terms.length - placement.model.offset
    fields |= _outliers(problem, frame.used[found.outliers], frame.unit * misfit[found.outliers])
    fields["noise"] = None if found.noise is None else found.noise * frame.unit
    if problem.estimate_offset:
        fields["offset_std"] = float(np.sqrt(found.offset_variance)) * frame.unit
    status = _status(network, misfit, residuals["stationarity"], tolerance)
    notes += tuple(warnings.about_fit(frame, found, misfit))
    return Verdict(status, objective, residuals, fields, notes)


def _status(
    network: ScaledNetwork, misfit: Vector, stationarity: float, tolerance: float
) -> Status | None:
    if not stationarity <= tolerance:
        return None
    met = np.abs(misfit) <= tolerance * np.maximum(network.ranges.distance, SHORTEST)
    return Status.OPTIMAL if met.all() else Status.STATIONARY


def _sensors(problem: "SensorNetwork", placement: Placement | None) -> dict[str, dict[str, Any]]:
    flag = "disconnected" if placement else "ambiguous"
    blank = {"position": None, "std": None, "flag": flag, "covariance": None}
    entries: list[dict[str, Any]] = [blank.copy() for _ in problem.sensor_ids]
    if placement:
        frame = placement.frame
        located = [entries[number] for number in frame.sensors.tolist()]
        points = frame.to_user(placement.x[: len(located)])
        for entry, point, finite in zip(
            located, points.tolist(), np.isfinite(points.sum(axis=1)).tolist(), strict=True
        ):
            entry["position"], entry["flag"] = point if finite else None, "ambiguous"
        if placement.assessment:
            _add_assessment(located, placement, placement.assessment)
    return dict(zip(problem.sensor_ids, entries, strict=True))


def _add_assessment(entries: list[dict[str, Any]], placement: Placement, found: Assessment) -> None:
    covariance = found.covariance * placement.frame.unit**2
    std = np.sqrt(np.maximum(np.trace(covariance, axis1=1, axis2=2), 0.0))
    flags = np.select(
        [found.underdetermined, found.ambiguous], ["underdetermined", "ambiguous"], "ok"
    )
    for entry, flag, deviation, matrix in zip(
        entries, flags.tolist(), std.tolist(), covariance.tolist(), strict=True
    ):
        entry["flag"] = flag
        if flag != "underdetermined":
            entry["std"], entry["covariance"] = deviation, matrix
    mirrored = np.flatnonzero(~np.isnan(found.alternative[:, 0]) & ~found.underdetermined)
    if len(mirrored):
        alternatives = placement.frame.to_user(np.nan_to_num(found.alternative))
        for sensor in mirrored:
            entries[sensor]["alternative"] = alternatives[sensor].tolist()


def _outliers(problem: "SensorNetwork", rows: Indices, residuals: Vector) -> dict[str, Any]:
    ids, order = problem.sensor_ids + problem.anchor_ids, np.argsort(rows)
    ranges = [
        {
            "index": int(problem.range_numbers[row]),
            "from": ids[problem.ends[row, 0]],
            "to": ids[problem.ends[row, 1]],
            "distance": float(problem.distance[row]),
            "residual": float(residual),
        }
        for row, residual in zip(rows[order], residuals[order], strict=True)
    ]
    return {"outliers": [entry["index"] for entry in ranges], "outlier_ranges": ranges}
