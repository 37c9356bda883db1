"""The combined smooth perceptron and von Neumann algorithm (Peña and Soheili, the last theorem).

The slides state the theorem and not the iteration. This one keeps the excessive-gap condition on
which their proof rests. It runs the smooth perceptron with the prox function ½‖x − x̄‖², and moves
the centre x̄ to x whenever ‖Ax‖ has halved.

The practical form takes the same steps on a better conditioned system. While no answer comes, it
also rescales the cone where x rests, which widens a thin set of solutions.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field

from solver_core.arrays import Vector
from solver_core.cones.simplex import project_on_simplex
from solver_core.forms.feasibility import Image, System
from solver_core.method import Method
from solver_core.methods import smooth_perceptron
from solver_core.options import PaperParams
from solver_core.runs.feasibility import State, variant


class CombinedParams(PaperParams):
    rescale: bool = Field(
        default=True,
        description="Let the practical step restart in new units, which factors the Gram matrix "
        "again. If false, it is factored once.",
    )


def projection(system: System, centre: Vector, y: Vector, smoothing: float) -> tuple[Image, Vector]:
    """x_μ(y), which is the point of Δ nearest to x̄ − Aᵀy/μ. Also the eigenvalues of Aᵀy."""
    slack = system.slack(y)
    values, frame = system.cone.decompose(centre - slack / smoothing)
    weights = project_on_simplex(values - values.max(), np.ones_like(values))
    return system.image(system.cone.compose(weights, frame)), system.cone.eigenvalues(slack)


def rounds(system: System, centre: Image) -> Iterator[tuple[Image, smooth_perceptron.Smoothed]]:
    """Each iterate, with the centre of its round."""
    squared_norm = system.squared_norm(from_l1=False)
    while True:
        respond = partial(projection, system, centre.x)
        for at in smooth_perceptron.iterates(centre, squared_norm, respond):
            yield centre, at
            if at.point.squared_norm <= centre.squared_norm / 4:  # ‖Ax‖ ≤ ‖Ax̄‖/2
                centre = at.point
                break


def steps(system: System, start: Image, params: CombinedParams) -> Iterator[State]:
    return (State(at.point, at.y, at.eigenvalues) for _, at in rounds(system, start))


METHOD = Method(
    summary="The smooth perceptron with von Neumann's restarts: fast to either answer.",
    variants={"feasibility": variant(steps)},
    params=CombinedParams,
)
