"""The residual of a measurement of any kind, and the compiled passes over all of them.

Importing this module loads Numba. `measurements` gives the formulas.
"""

import numpy as np
from numba.extending import register_jitable

from solver_core.arrays import Dense, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.problems.sensor_network.losses import (
    SQUARED,
    TINY,
    ErrorModel,
    loss,
    range_residual,
)
from solver_core.problems.sensor_network.measurements import (
    DIFFERENCE,
    EXPONENT,
    OFFSET,
    POWER,
    RANGE,
    SCALE,
    SIGNAL,
    ZERO,
    Linearisation,
    Measurements,
)
from solver_core.problems.sensor_network.scaled import SHORTEST

_NEAR_FIELD = 0.01
"""Metres that are added to a signal's path in quadrature, so that the logarithm stays finite."""
_DECIBELS = 10 / float(np.log(10))

Point = tuple[float, float, float]


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def point_at(x: Dense, row: int) -> Point:
    """Kernels hold a point as three numbers, of which the last is 0 in two dimensions."""
    return x[row, 0], x[row, 1], x[row, 2] if x.shape[1] > 2 else 0.0


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def common_slots(kind: int) -> tuple[int, int, float]:
    """Return the slots of a kind's common shift and factor, and the sign of its second end's."""
    if kind == RANGE:
        return OFFSET, SCALE, 1.0
    return (ZERO, SCALE, -1.0) if kind == DIFFERENCE else (POWER, EXPONENT, 1.0)


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def shift_and_factor(rows: Measurements, k: int, calibration: Vector) -> tuple[float, float]:
    common, factor, sign = common_slots(rows.kind[k])
    own = calibration[rows.slots[k, 0]] + sign * calibration[rows.slots[k, 1]]
    return calibration[common] + own, calibration[factor]


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _distance(length: float, rounded: bool) -> tuple[float, float]:
    """Return the distance and its curvature across the line of sight.

    A measurement that asks for a distance below zero would put the minimum on the tip of a cone,
    where no gradient vanishes. So that tip is `rounded`, and all else is left exact.
    """
    if rounded and length < SHORTEST:
        return (length * length / SHORTEST + SHORTEST) / 2, 1 / SHORTEST
    return length, 1 / (length + TINY)


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def residual_at(
    point: Point, x: Dense, rows: Measurements, k: int, calibration: Vector
) -> tuple[float, Point, float, float, float, float]:
    """Return the first six fields of `Linearisation` for row k, with its sensor at `point`."""
    kind, other = rows.kind[k], point_at(x, rows.ends[k, 1])
    a, b, c = point[0] - other[0], point[1] - other[1], point[2] - other[2]
    length = np.sqrt(a * a + b * b + c * c)
    shift, factor = shift_and_factor(rows, k, calibration)
    if kind != SIGNAL:
        function, curvature = _distance(length, kind == DIFFERENCE or rows.value[k] < shift)
    else:
        square = (length * rows.unit) ** 2 + _NEAR_FIELD**2
        function, curvature = -_DECIBELS / 2 * np.log(square), -_DECIBELS * rows.unit**2 / square
    a, b, c = curvature * a, curvature * b, curvature * c  # now the gradient of the function
    if kind == DIFFERENCE:
        other = point_at(x, rows.ends[k, 2])
        d, e, f = point[0] - other[0], point[1] - other[1], point[2] - other[2]
        reference, inverse = _distance(np.sqrt(d * d + e * e + f * f), True)
        function, curvature = function - reference, curvature - inverse
        a, b, c = a - inverse * d, b - inverse * e, c - inverse * f
    model = ErrorModel(rows.loss if kind == RANGE else SQUARED, 1.0, shift)
    residual, rate = range_residual(factor * function, rows.value[k], model)
    slope = rate * factor
    gradient = slope * a, slope * b, slope * c
    return residual, gradient, slope * curvature, rate, rate * function, length


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def cost_and_discount(residual: float, rows: Measurements, k: int) -> tuple[float, float]:
    """Return the loss of row k at weight 1, and the factor by which that discounts its weight."""
    return loss(residual * residual, ErrorModel(rows.loss, rows.scale[k], 0.0))


def linearise(x: Dense, rows: Measurements, calibration: Vector) -> Linearisation:
    residual, *others = np.empty((7, len(rows.value)))
    terms = Linearisation(residual, np.empty((len(residual), x.shape[1])), *others)
    _linearise(x, rows, calibration, terms)
    return terms


@kernel
def _linearise(x: Dense, rows: Measurements, calibration: Vector, out: Linearisation) -> None:
    for k in range(rows.value.size):
        found = residual_at(point_at(x, rows.ends[k, 0]), x, rows, k, calibration)
        out.residual[k], gradient, out.curvature[k] = found[:3]
        out.by_shift[k], out.by_factor[k], out.length[k] = found[3:]
        for axis in range(x.shape[1]):
            out.gradient[k, axis] = gradient[axis]
        cost, discount = cost_and_discount(found[0], rows, k)
        out.cost[k], out.weight[k] = rows.weight[k] * cost, rows.weight[k] * discount


@kernel
def cost_and_gradients(
    x: Dense, rows: Measurements, calibration: Vector, by_point: Dense, by_slot: Dense
) -> float:
    """Return the cost, and add its gradients to the first columns of `by_point` and `by_slot`.

    Their last columns get the size that a gradient would have if each measurement were off by as
    much as a move of the sensor by its whole distance changes it.
    """
    total, dim = 0.0, x.shape[1]
    for k in range(rows.value.size):
        first, second = rows.ends[k, 0], rows.ends[k, 1]
        residual, gradient, _, by_shift, by_factor, length = residual_at(
            point_at(x, first), x, rows, k, calibration
        )
        cost, discount = cost_and_discount(residual, rows, k)
        weight = rows.weight[k] * discount
        total += rows.weight[k] * cost
        for axis in range(dim):
            by_point[first, axis] += weight * residual * gradient[axis]
            by_point[second, axis] -= weight * residual * gradient[axis]
        slope = np.sqrt(gradient[0] ** 2 + gradient[1] ** 2 + gradient[2] ** 2)
        size = weight * slope * (length if length > SHORTEST else SHORTEST)
        by_point[first, dim] += size * slope
        by_point[second, dim] += size * slope
        common, factor, sign = common_slots(rows.kind[k])
        for slot, derivative in (
            (common, by_shift),
            (factor, by_factor),
            (np.int64(rows.slots[k, 0]), by_shift),
            (np.int64(rows.slots[k, 1]), sign * by_shift),
        ):
            by_slot[slot, 0] += weight * residual * derivative
            by_slot[slot, 1] += size * abs(derivative)
    return total
