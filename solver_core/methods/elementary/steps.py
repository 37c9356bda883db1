"""The iterations. A point of Δ is held as the point whose eigenvalues sum to 1."""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Indices, Vector
from solver_core.backends import LinearMap, portable
from solver_core.cones.product import compose, decompose

CLASSICAL, NORMALISED, VON_NEUMANN, SMOOTH, COMBINED = range(5)

_CLEAR = 1e-13  # of the largest eigenvalue: a smallest one above this is not rounding


class System(NamedTuple):
    layout: Indices
    A: LinearMap
    transpose: LinearMap
    inverse: LinearMap
    factored: bool
    """Whether lengths in the range of A are those of (AAᵀ)⁻¹, which `inverse` applies."""
    norm: float
    """‖A‖², in the norm that the method's theorem uses."""


class Image(NamedTuple):
    """A point of Δ with Ax, and the y that Ax stands for: ‖Ax‖² is `product @ y`."""

    x: Vector
    product: Vector
    y: Vector


class State(NamedTuple):
    point: Image
    y: Vector
    response: Vector
    """The y of x_μ(y)."""
    centre: Vector
    """x̄."""
    age: float = 0.0
    """Steps since the start or restart, each weighed by 1/‖a‖ in the classical perceptron."""
    smoothing: float = 0.0
    """μ."""
    goal: float = 0.0
    """The ‖Ax‖² at which the combined method restarts."""


@portable
def image(system: System, x: Vector) -> Image:
    product = system.A @ x
    return Image(x, product, system.inverse @ product if system.factored else product)


@portable
def _mix(old: Vector, share: float, new: Vector) -> Vector:
    return old * (1.0 - share) + new * share


@portable
def _towards(old: Image, share: float, new: Image) -> Image:
    return Image(
        _mix(old.x, share, new.x), _mix(old.product, share, new.product), _mix(old.y, share, new.y)
    )


@portable
def _interior(values: Vector) -> bool:
    return bool(values.min() > _CLEAR * values.max())


@portable
def _on_simplex(values: Vector) -> Vector:
    """The nearest vector that is nonnegative and sums to 1, by Michelot's rising threshold."""
    weights: Vector = np.maximum(values - (values.max() - 1.0), 0.0)
    while weights.sum() > 1.0 + 1e-12:
        weights = np.maximum(weights - (weights.sum() - 1.0) / np.sign(weights).sum(), 0.0)
    return weights


@portable
def iterate(system: System, state: State, count: int, rule: int) -> tuple[State, int, bool]:
    """Up to `count` steps. Returns the state, the steps taken and whether Aᵀy is interior."""
    point, y, response, centre, age, smoothing, goal = state
    layout = system.layout
    taken, found = 0, False
    while taken < count and not found:
        share = 1.0
        if rule >= SMOOTH and age == 0:
            centre, y, smoothing = point.x, point.y, 2 * system.norm
            goal = float(point.product @ point.y) / 4
        elif rule >= SMOOTH:
            share = 2 / (age + 2)
            y = _mix(y, share, _mix(point.y, share, response))
            smoothing *= 1 - share
        slack = system.transpose @ y
        values, frame = decompose(layout, slack)
        found, lowest = _interior(values), float(values.min())
        if found and rule < SMOOTH:
            break

        if rule == COMBINED:
            values, frame = decompose(layout, centre - slack / smoothing)
            weights = _on_simplex(values)
        elif rule == SMOOTH:
            weights = np.exp((lowest - values) / smoothing)
        else:
            weights = np.zeros_like(values)
            weights[values.argmin()] = 1.0
        target = image(system, compose(layout, weights / weights.sum(), frame))

        gain = 1.0
        if rule == VON_NEUMANN:
            here, there = float(point.product @ y), float(target.product @ target.y)
            share = min(max(here - lowest, 0.0) / max(here - 2 * lowest + there, 1e-300), 1.0)
        elif rule < SMOOTH:
            if rule == CLASSICAL:
                gain = max(float(target.product @ target.y), 1e-200) ** -0.5
            share = gain / (age + gain)
        point, response, age = _towards(point, share, target), target.y, age + gain
        taken += 1
        if rule < SMOOTH:
            y = point.y
        elif rule == COMBINED and float(point.product @ point.y) <= goal:
            age = 0.0
    return State(point, y, response, centre, age, smoothing, goal), taken, found
