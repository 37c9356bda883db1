"""The steps of Skajaa's proximal gradient method on the potential."""

import numpy as np

from solver_core.arrays import Vector
from solver_core.backends import portable
from solver_core.methods.potential.model import TINY, Model, State, evaluate, narrowed, plus


@portable
def prox(v: Vector, weight: float, lower: Vector) -> Vector:
    """The prox of −weight·ln x where `lower` is 0, and v itself where it is −∞.

    This is ½(v + √(v² + 4·weight)), in a form that does not cancel.
    """
    push = weight / (np.sqrt(v * v / 4 + weight) + np.abs(v) / 2)
    nearest: Vector = np.maximum(v, lower) + (lower == 0) * push
    return nearest


@portable
def prox_steps(
    model: Model, state: State, count: int, step: float, accelerated: bool, restarts: bool
) -> State:
    """Steps with t = step·(f − δ)/ρ. Every entry has the lower bound 0, or no bound."""
    z, gradient, value, gap, move, change, _, age, _ = state
    for _ in range(count):
        age += 1.0
        momentum = max(age - 2, 0.0) / (age + 1) if accelerated else 0.0
        # f is quadratic, so the gradient extrapolates along with the point.
        aim = z + momentum * move - step * (gradient + momentum * change)
        after = prox(aim, step * gap / model.weight, model.lower)
        earlier, move, z = move, plus(after, -1.0, z), after
        if restarts and momentum * float(earlier @ move) > float(move @ move):
            age = 0.0  # the momentum points uphill
        before, old_gradient = value, gradient
        value, gradient = evaluate(model.objective, z, 1.0)
        change = plus(gradient, -1.0, old_gradient)
        if restarts:
            gap = narrowed(model, z, gradient, value, gap + max(value - before, 0.0))
        else:
            gap = max(value - (before - gap), TINY)
            if not model.floor_is_minimum and gradient.min() >= 0:  # a feasible dual point
                gap = min(gap, float(z @ gradient))
    return State(z, gradient, value, gap, move, change, 0.0, age, 0.0)
