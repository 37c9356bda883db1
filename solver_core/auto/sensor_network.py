"""`auto` for sensor networks: every start that pays, and the best fit among them."""

from collections.abc import Iterator
from functools import partial

from solver_core import catalogue
from solver_core.localization.fitter import Fitter
from solver_core.localization.search import explore, finish
from solver_core.localization.starts.relaxation import Relaxation
from solver_core.method import Context, Run, Stage
from solver_core.problems.sensor_network import SensorNetwork

_RELAXED_SENSORS = 60
"""Above this, the relaxation costs more than all other starts together, and rarely wins."""
_RELAXATION_STEPS = 300
"""Here the relaxation is one start among several, so a rough solution is enough."""


def plan(problem: SensorNetwork, context: Context) -> Iterator[Stage]:
    """A small network takes two stages of one search, so that the last is named for the winner."""
    if len(problem.sensor_ids) > _RELAXED_SENSORS:
        yield catalogue.stage("gauss_newton", problem)
        return
    low_rank, fitter = catalogue.find("low_rank"), Fitter(problem, context)
    relaxation = Relaxation(low_rank.variants["sdp"], low_rank.params(), _RELAXATION_STEPS)
    yield Stage("low_rank", partial(Run, partial(explore, fitter, relaxation, geometric=True)))
    winner = "low_rank" if fitter.winning_start() == "relaxation" else "gauss_newton"
    yield Stage(winner, partial(Run, lambda _: finish(fitter)))
