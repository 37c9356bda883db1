"""The cost of a layout and its gradient, in one compiled pass over the ranges."""

import numpy as np

from solver_core.arrays import Dense
from solver_core.backends.cpu.jit import kernel
from solver_core.problems.sensor_network.losses import (
    TINY,
    ErrorModel,
    Ranges,
    loss,
    range_residual,
)


@kernel
def cost_and_gradient(
    x: Dense, ranges: Ranges, model: ErrorModel, gradient: Dense
) -> tuple[float, float]:
    """Fill `gradient`, and return the cost and its derivative by the offset.

    The layout may have 2 to 4 dimensions, which are written out because a loop would be slower.
    """
    width = x.shape[1]
    for place in range(gradient.size):
        gradient.flat[place] = 0.0
    cost = by_offset = 0.0
    for edge in range(ranges.distance.size):
        i, j = np.uint32(ranges.ends[edge, 0]), np.uint32(ranges.ends[edge, 1])
        a, b = x[i, 0] - x[j, 0], x[i, 1] - x[j, 1]
        c = x[i, 2] - x[j, 2] if width > 2 else 0.0
        d = x[i, 3] - x[j, 3] if width > 3 else 0.0
        length = np.sqrt(a * a + b * b + c * c + d * d)
        if edge >= ranges.measured and length + model.offset > ranges.distance[edge]:
            continue  # a lower bound that is met
        residual, rate = range_residual(length, ranges.distance[edge], model)
        weighted = ranges.weight[edge] * residual
        own_cost, discount = loss(weighted * residual, model)
        derivative = discount * rate * weighted
        cost += own_cost
        by_offset += derivative
        per_length = derivative / (length if length > TINY else TINY)
        gradient[i, 0] += per_length * a
        gradient[j, 0] -= per_length * a
        gradient[i, 1] += per_length * b
        gradient[j, 1] -= per_length * b
        if width > 2:
            gradient[i, 2] += per_length * c
            gradient[j, 2] -= per_length * c
        if width > 3:
            gradient[i, 3] += per_length * d
            gradient[j, 3] -= per_length * d
    return cost, by_offset
