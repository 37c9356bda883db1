"""Sensor localization: the maximum-likelihood fit, and how far each position can be trusted.

Each of these imports only from those below it:

    locator        one solve, from the problem to the assessed answer
    search         which starts to try for a network, and when to stop
    estimation/    the final fit of all kinds, with the noise, the tracks and the calibration
    fitter         a network's best fit so far, and how a start is refined and compared with it
    uncertainty/   noise, consistency, rigidity, covariance and ambiguity
    repair/        moves that lead a network out of a local minimum
    starts/        rough layouts of tags, tracks and networks
    model/         the information matrix, and the fits to a local minimum

The measurements, their residuals and the cost are in `solver_core.problems.sensor_network`, since
the check shares them.

Importing this package loads no Numba; its modules may.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from solver_core.method import Blocks, Context, Variant
from solver_core.problems.sensor_network import SensorNetwork

_DENSE_SENSORS = 500
"""The most sensors for a method that keeps the relaxation's matrix dense: a step is cubic."""


def variant(sdp_variant: Variant | None = None, *, dense: bool = False) -> Variant:
    """Build a method's variant for `sensor_network`.

    The method's `sdp_variant` solves the relaxation, and the fit is refined from there. `dense`
    says that it stores the whole matrix. Without one, the fit comes from the geometric starts.
    """

    def iterate(problem: SensorNetwork, params: Any, context: Context) -> Blocks:
        from solver_core.localization.locator import Locator
        from solver_core.localization.starts.relaxation import Relaxation

        relaxation = Relaxation(sdp_variant, params) if sdp_variant else None
        locator = Locator(problem, context, relaxed=relaxation is not None)
        yield from locator.explore(relaxation, geometric=relaxation is None)
        yield from locator.finish()

    def memory(problem: SensorNetwork) -> float:
        sensors, ranges = (
            len(problem.sensor_ids),
            sum(len(rows.value) for rows in problem.tables.values()),
        )
        matrices = 100.0 * sensors**2 + 24.0 * sensors * ranges if dense else 0.0
        timed = sum(len(rows.value) for rows in problem.tables.values() if rows.time is not None)
        return (
            3000.0 * sensors
            + 1200.0 * timed
            + (2000.0 if sdp_variant else 600.0) * ranges
            + matrices
        )

    def objection(problem: SensorNetwork, params: Any) -> str | None:
        if dense and len(problem.sensor_ids) > _DENSE_SENSORS:
            return f"its relaxation is dense, which suits at most {_DENSE_SENSORS} sensors"
        return None

    def examples() -> Iterator[tuple[SensorNetwork, dict[str, Any]]]:
        yield _exact_network(1 if sdp_variant else 30), {}
        if not sdp_variant:
            yield _short_track(), {}

    return Variant(iterate, memory, examples, objection)


def _exact_network(sensors: int) -> SensorNetwork:
    """Put three anchors and some sensors on a spiral, each ranging to the eight nodes before it."""
    turn = np.arange(1.0, sensors + 4)
    points = np.sqrt(turn) * np.exp(2.4j * turn)
    return SensorNetwork.create(
        anchors={node: [point.real, point.imag] for node, point in enumerate(points[:3])},
        ranges=[
            [earlier, node, abs(points[node] - points[earlier])]
            for node in range(3, sensors + 3)
            for earlier in range(max(0, node - 8), node)
        ],
    )


def _short_track() -> SensorNetwork:
    """Let a tag walk between the corners of a room, with ranges that are a little too long."""
    corners, time = np.array([0, 8, 8 + 6j, 6j]), np.arange(24) / 4
    heard = np.arange(24) % 4
    distance = np.abs(1 + 2j + time - corners[heard]) + 0.1 + 0.01 * np.sin(9 * time)
    return SensorNetwork.create(
        anchors={node: [corner.real, corner.imag] for node, corner in enumerate(corners)},
        ranges={"from": ["tag"] * 24, "to": heard, "distance": distance, "time": time},
        calibrate=["offset"],
    )
