"""The perceptron, classical and normalised (Rosenblatt; as given by Peña and Soheili).

Either form finds a y with Aᵀy interior within 1/ρ² steps, where ρ is the thickness of the cone of
solutions. The practical form takes the same steps on a better conditioned system.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from pydantic import Field

from solver_core.arrays import Vector
from solver_core.forms.feasibility import Image, System
from solver_core.method import Method
from solver_core.options import PaperParams
from solver_core.runs.feasibility import State, variant


class PerceptronParams(PaperParams):
    normalised: bool = Field(
        default=False, description="Average the columns, instead of adding them at unit length."
    )


def classical_step(y: Vector, column: Image) -> tuple[Vector, float]:
    """Rosenblatt's update: y ← y + a/‖a‖, for a = A·x(y). Also gives the weight of a."""
    weight = max(column.squared_norm, 1e-200) ** -0.5
    return y + weight * column.y, weight


def normalised_step(y: Vector, column: Image, k: int) -> Vector:
    """The normalised update: y ← (1 − θ)y + θa, with θ = 1/(k + 1)."""
    share = 1 / (k + 1)
    return (1 - share) * y + share * column.y


def steps(system: System, start: Image, params: PerceptronParams) -> Iterator[State]:
    """From y = 0. The mean of the columns that were added is the candidate for Ax = 0."""
    y, mean, total_weight = np.zeros_like(start.y), start, 0.0
    column, _ = system.vertex(system.slack(y))
    for k in count():
        if params.normalised:
            y, weight = normalised_step(y, column, k), 1.0
        else:
            y, weight = classical_step(y, column)
        total_weight += weight
        mean = mean.towards(column, weight / total_weight)
        column, eigenvalues = system.vertex(system.slack(y))
        yield State(mean, y, eigenvalues)


METHOD = Method(
    summary="The classical or normalised perceptron: add the most violated column.",
    variants={"feasibility": variant(steps)},
    params=PerceptronParams,
)
