"""Sensor localization: starts, the maximum-likelihood fit, and an honest word on each position.

`frame` takes a `network` out of the user's coordinates. `search` chooses among the `starts` and the
`relaxation`. `fitter` brings each to a local minimum (`refine`), undoes its folds (`repair`) and
keeps the best, of which `assessment` says how far it can be trusted. `verdict` turns that into the
solution.

Importing this package loads no Numba; its modules may.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from solver_core.method import Context, Run, Variant
from solver_core.problems.sensor_network import SensorNetwork

_DENSE_SENSORS = 500
"""The most sensors for a method that keeps the relaxation's matrix dense."""


def variant(method: str | None = None, *, dense: bool = False) -> Variant:
    """The `sensor_network` form of a method.

    The named method's `sdp` form solves the relaxation, and the fit is refined from there. `dense`
    says that it stores the whole matrix. With no method, the fit comes from the geometric starts.
    """

    def start(problem: SensorNetwork, params: Any, context: Context) -> Run:
        from solver_core.localization.relaxation import Relaxer
        from solver_core.localization.search import Search

        relaxer = Relaxer(method, params) if method else None
        return Search(problem, context, relaxer, geometric=method is None)

    def memory(problem: SensorNetwork) -> float:
        sensors, ranges = len(problem.sensor_ids), len(problem.distance)
        matrices = 100.0 * sensors**2 + 24.0 * sensors * ranges if dense else 0.0
        return 3000.0 * sensors + (2000.0 if method else 600.0) * ranges + matrices

    def objection(problem: SensorNetwork, params: Any) -> str | None:
        if dense and len(problem.sensor_ids) > _DENSE_SENSORS:
            return f"its relaxation is dense, which suits at most {_DENSE_SENSORS} sensors"
        return None

    def examples() -> Iterator[tuple[SensorNetwork, dict[str, Any]]]:
        yield _exact_network(1 if method else 30), {}

    return Variant(start, memory, examples, objection)


def _exact_network(sensors: int) -> SensorNetwork:
    """Three anchors and some sensors on a spiral, each with ranges to the eight nodes before it."""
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
