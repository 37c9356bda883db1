"""The smooth perceptron (Peña and Soheili, the Main Theorem and its extension to cones).

It replaces the perceptron's most violated column x(y) by a smooth average x_μ(y), and ends within
2‖A‖·√(2 ln n)/ρ steps. The practical form takes the same steps on a better conditioned system.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Vector
from solver_core.forms.feasibility import Image, System
from solver_core.method import Method
from solver_core.options import PaperParams
from solver_core.runs.feasibility import State, variant

Response = Callable[[Vector, float], tuple[Image, Vector]]
"""From y and μ, it gives x_μ(y) and the eigenvalues of Aᵀy."""


class Smoothed(NamedTuple):
    point: Image
    """x."""
    y: Vector
    smoothing: float
    """μ."""
    response: Image
    """x_μ(y)."""
    eigenvalues: Vector


def step(at: Smoothed, k: int, respond: Response) -> Smoothed:
    share = 2 / (k + 3)  # θ
    # y ← (1 − θ)(y + θAx) + θ²A·x_μ(y)
    y = (1 - share) * (at.y + share * at.point.y) + share**2 * at.response.y
    smoothing = (1 - share) * at.smoothing  # μ ← (1 − θ)μ
    response, eigenvalues = respond(y, smoothing)
    point = at.point.towards(response, share)  # x ← (1 − θ)x + θ·x_μ(y)
    return Smoothed(point, y, smoothing, response, eigenvalues)


def iterates(centre: Image, squared_norm: float, respond: Response) -> Iterator[Smoothed]:
    """From y = Ax̄, μ = 2‖A‖² and x = x_μ(y), where x̄ is the centre of the prox function."""
    response, eigenvalues = respond(centre.y, 2 * squared_norm)
    at = Smoothed(response, centre.y, 2 * squared_norm, response, eigenvalues)
    for k in count():
        yield at
        at = step(at, k, respond)


def softmin(system: System, y: Vector, smoothing: float) -> tuple[Image, Vector]:
    """For the entropy, x_μ(y) has the eigenvectors of Aᵀy, and eigenvalues like exp(−λ/μ)."""
    values, frame = system.cone.decompose(system.slack(y))
    weights = np.exp((values.min() - values) / smoothing)  # shifted, so that none overflows
    return system.image(system.cone.compose(weights / weights.sum(), frame)), values


def steps(system: System, start: Image, params: PaperParams) -> Iterator[State]:
    """The entropy fixes the centre, so a warm start's x is not used."""
    centre = system.normalised(system.cone.identity())
    for at in iterates(centre, system.squared_norm(from_l1=True), partial(softmin, system)):
        yield State(at.point, at.y, at.eigenvalues)


METHOD = Method(
    summary="The smooth perceptron: about the square root of the classical one's steps.",
    variants={"feasibility": variant(steps)},
    params=PaperParams,
)
