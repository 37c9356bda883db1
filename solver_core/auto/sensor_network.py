"""`auto` for sensor networks: every start that pays, and the best fit among them."""

from collections.abc import Iterator

from solver_core.localization.search import Search
from solver_core.method import Context, Stage
from solver_core.problems.sensor_network import SensorNetwork


def plan(problem: SensorNetwork, context: Context) -> Iterator[Stage]:
    yield Stage("gauss_newton", lambda context: Search(problem, context, None, geometric=True))
