"""`auto` for sensor networks: every start that pays, and the best fit among them."""

from collections.abc import Iterator
from functools import partial

from solver_core import catalogue
from solver_core.localization.locator import Locator
from solver_core.localization.starts.relaxation import Relaxation
from solver_core.method import Context, Run, Stage
from solver_core.problems.sensor_network import SensorNetwork

_RELAXED_SENSORS = 60
"""Above this, the relaxation costs more than all other starts together, and rarely wins."""
_RELAXATION_STEPS = 300
"""Here the relaxation is one start among several, so a rough solution is enough."""


def plan(problem: SensorNetwork, context: Context) -> Iterator[Stage]:
    """A small network takes two stages of one search, so that the last is named for the winner."""
    count, tables = len(problem.sensor_ids), problem.tables.values()
    if not 1 < count <= _RELAXED_SENSORS or not any(
        (rows.ends[:, :2].max(axis=1) < count).any() for rows in tables
    ):
        yield catalogue.stage("gauss_newton", problem)
        return
    low_rank, locator = catalogue.find("low_rank"), Locator(problem, context)
    relaxation = Relaxation(low_rank.variants["sdp"], low_rank.params(), _RELAXATION_STEPS)
    yield Stage("low_rank", partial(Run, lambda _: locator.explore(relaxation, geometric=True)))
    relaxed = locator.fitter and locator.fitter.winning_start() == "relaxation"
    winner = "low_rank" if relaxed else "gauss_newton"
    yield Stage(winner, partial(Run, lambda _: locator.finish()))
