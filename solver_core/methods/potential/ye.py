"""The steps of Ye's primal and primal-dual potential reduction."""

import numpy as np

from solver_core.arrays import Vector
from solver_core.backends import portable
from solver_core.methods.potential.model import TINY, Model, State, evaluate, narrowed, plus

_TO_BOUNDARY = 0.9
_CANCELLED = 1e-8  # a value that updates have brought down by this is measured afresh
_FORCING = 0.01  # conjugate gradients stop when the squared residual has shrunk by this


@portable
def nearness(model: Model, z: Vector) -> tuple[Vector, Vector]:
    """One over the distance to each lower and each upper bound: zero where there is none."""
    return 1.0 / (z - model.lower + TINY), 1.0 / (model.upper - z + TINY)


@portable
def _scaled(model: Model, gradient: Vector, scale: Vector) -> tuple[Vector, float]:
    """scale·(gradient − λe), with the λ for which it keeps the sum on the simplex, and that λ."""
    held = scale * model.simplex
    multiplier = float((held @ gradient) / (held @ model.simplex + 1e-300))
    return scale * (gradient - multiplier * model.simplex), multiplier


@portable
def printed_steps(model: Model, state: State, count: int, threshold: float) -> State:
    """Projected, scaled gradient steps while ‖p‖ ≥ threshold, and dual steps otherwise."""
    z, gradient, value, gap, move, change, _, _, dual_barrier = state
    for _ in range(count):
        low, high = nearness(model, z)
        metric = low * low + high * high
        metric = metric + (metric == 0.0)  # a free entry is measured as it stands
        direction, _ = _scaled(model, model.weight / gap * gradient - low + high, 1.0 / metric)
        length = np.sqrt(float(direction @ (metric * direction)))
        if length >= threshold or (model.floor_is_minimum and gap <= value):
            radius = threshold / (2 + model.weight * model.lipschitz / gap)
            z = plus(z, -radius / length, direction)
            bound = value - gap
            value, gradient = evaluate(model.objective, z, 1.0)
            gap = max(value - bound, TINY)
            continue
        # Each slack is its barrier's gradient times unit·(1 + pⱼ), where p = X⁻¹·direction.
        unit = gap / model.weight
        gap = unit * (model.barriers + float(direction @ low - direction @ high))
        dual_barrier = barrier(unit * low * (1.0 + direction * low))
        dual_barrier += barrier(unit * high * (1.0 - direction * high))
        if model.floor_is_minimum:
            gap = max(gap, value)
    return State(z, gradient, value, gap, move, change, 0.0, 0.0, dual_barrier)


@portable
def barrier(slacks: Vector) -> float:
    """−Σ ln over the slacks that exist. Those of absent bounds are zero."""
    return -float(np.log(slacks + (slacks == 0.0)).sum())


@portable
def practical_steps(model: Model, state: State, count: int, depth: int) -> State:
    """Minimise a quadratic model of the potential along at most `depth` conjugate directions.

    Each direction is the separable step from what is left of the model's gradient. With a depth of
    1, the last move comes before it.
    """
    z, gradient, value, gap, move, change, multiplier, _, _ = state
    measured = value
    for _ in range(count):
        unit = gap / model.weight
        low, high = nearness(model, z)
        slack = plus(gradient, -multiplier, model.simplex)
        # A bound that f presses on gets the curvature s/x of a primal-dual method, if that is
        # more than the barrier's own: the step then stops short of it.
        stiffness = np.maximum(unit * low, slack) * low + np.maximum(unit * high, -slack) * high
        scale = 1.0 / (model.curvature + stiffness)
        residual = slack - unit * (low - high)
        direction, image = move, change
        move, change = np.zeros_like(z), np.zeros_like(z)
        pull, bend, first, shift = move, 1.0, 0.0, 0.0
        for turn in range(0 if depth == 1 else 1, depth + 1):
            if turn:
                separable, shift = _scaled(model, residual, scale)
                left = float(separable @ residual)
                first = max(first, left)
                if left < _FORCING * first:
                    break
                direction = plus(separable, -float(separable @ pull) / bend, direction)
                _, image = evaluate(model.objective, direction, 0.0)
            pull = image + stiffness * direction
            bend = float(direction @ pull)
            bend = bend if bend > 1e-300 else np.inf  # no direction, or only rounding
            length = -float(residual @ direction) / bend
            move, change = plus(move, length, direction), plus(change, length, image)
            residual = plus(residual, length, pull)
        multiplier += shift
        share = _TO_BOUNDARY / max(float(np.maximum(move * high, -move * low).max()), _TO_BOUNDARY)
        rise = share * float(gradient @ move + share / 2 * (move @ change))
        z, gradient = plus(z, share, move), plus(gradient, share, change)
        value += rise
        if value - model.floor < _CANCELLED * (measured - model.floor):
            measured, gradient = evaluate(model.objective, z, 1.0)
            value, move, change = measured, np.zeros_like(z), np.zeros_like(z)
        gap = narrowed(model, z, gradient, value, gap + max(rise, 0.0))
    return State(z, gradient, value, gap, move, change, multiplier, 0.0, 0.0)
