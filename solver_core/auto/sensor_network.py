"""`auto` for sensor networks: every start that pays, and the best fit among them."""

from collections.abc import Iterator

from solver_core.localization.relaxation import Relaxer
from solver_core.localization.search import Search
from solver_core.method import Context, Stage
from solver_core.methods.low_rank.sdp import LowRankParams
from solver_core.problems.sensor_network import SensorNetwork

_RELAXED_SENSORS = 60
"""Above this, the relaxation costs more than all other starts together, and rarely wins."""
_RELAXATION_STEPS = 300


def plan(problem: SensorNetwork, context: Context) -> Iterator[Stage]:
    if len(problem.sensor_ids) > _RELAXED_SENSORS:
        yield Stage("gauss_newton", lambda context: Search(problem, context, None, geometric=True))
        return
    relaxer = Relaxer("low_rank", LowRankParams(), _RELAXATION_STEPS)
    search = Search(problem, context, relaxer, geometric=True, pause=True)
    yield Stage("low_rank", lambda _: search)
    yield Stage("low_rank" if search.winner == "relaxation" else "gauss_newton", lambda _: search)
