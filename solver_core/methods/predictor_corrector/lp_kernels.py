"""The passes of a Newton step over a linear program's vectors. Importing this module loads Numba.

`lp_model.py` states the equations. These loops stand for a dozen NumPy calls each, which on a small
problem would cost far more than their arithmetic.
"""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Long, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.backends.cpu.matrix import Matrix


class Bounds(NamedTuple):
    """The finite bounds, G x ≥ h. Row k of G has the one entry `signs[k]`, in `columns[k]`."""

    columns: Long
    signs: Vector
    h: Vector


class State(NamedTuple):
    """The model's data, and what the kernels keep of its current point.

    A point or a direction is one vector: x, y, s, τ, z and κ in turn.
    """

    A: Matrix
    bounds: Bounds
    b: Vector
    c: Vector
    point: Vector
    residuals: Vector
    """Those of the dual equations, of the rows and of the bounds, in turn."""
    weights: Vector
    """The W of the normal equations, A W Aᵀ."""


@kernel
def update_residuals(state: State) -> tuple[float, float]:
    """Returns the mean complementarity, and the size of the primal residuals."""
    (indptr, indices, data), (columns, signs, h), b, c, point, residuals, _ = state
    y, s, z = c.size, c.size + b.size, c.size + b.size + h.size + 1  # where each begins
    tau, products, of_rows, of_bounds = point[z - 1], point[z - 1] * point[-1], 0.0, 0.0
    for j in range(c.size):
        residuals[j] = c[j] * tau
    for i in range(b.size):
        activity, multiplier = 0.0, point[y + i]
        for entry in range(indptr[i], indptr[i + 1]):
            activity += data[entry] * point[indices[entry]]
            residuals[indices[entry]] -= data[entry] * multiplier
        residuals[y + i] = b[i] * tau - activity
        of_rows += residuals[y + i] ** 2
    for k in range(h.size):
        residuals[columns[k]] -= signs[k] * point[z + k]
        residuals[s + k] = h[k] * tau - signs[k] * point[columns[k]] + point[s + k]
        of_bounds += residuals[s + k] ** 2
        products += point[s + k] * point[z + k]
    return products / (h.size + 1), np.sqrt(of_rows) + np.sqrt(of_bounds)


@kernel
def update_weights(state: State, mu: float, first_slack: int, share: float) -> Vector:
    """Returns what the slack columns add to the diagonal of A W Aᵀ, plus a `share` of all of it.

    A free variable gets a little of the curvature that a bound at its own distance would give.
    That slows it like a proximal term, and changes no solution.
    """
    (indptr, indices, data), (columns, _, h), b, c, point, _, weights = state
    s, z = c.size + b.size, c.size + b.size + h.size + 1
    curvature, shift = np.zeros(c.size), np.zeros(b.size)
    for k in range(h.size):
        curvature[columns[k]] += point[z + k] / point[s + k]
    for j in range(c.size):
        pseudo = mu / ((point[z - 1] + point[-1]) ** 2 + point[j] ** 2)
        weights[j] = 1 / max(curvature[j], (1e-6 if curvature[j] > 0 else 1e-2) * pseudo)
    for i in range(b.size):
        diagonal = slack = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            diagonal += data[entry] ** 2 * weights[indices[entry]]
            if indices[entry] >= first_slack:
                slack = weights[indices[entry]]
        shift[i] = share * diagonal + 1e-60 + slack
    return shift


@kernel
def without_rows(state: State, cut: float, target: Vector, direction: Vector) -> Vector:
    """Write the dx that dy = 0 would give. Returns what that leaves of the rows' equations."""
    (indptr, indices, data), (columns, signs, h), b, c, point, residuals, weights = state
    y, s, z = c.size, c.size + b.size, c.size + b.size + h.size + 1
    for j in range(c.size):
        direction[j] = -cut * residuals[j]
    for k in range(h.size):
        pull = (target[k] + point[z + k] * cut * residuals[s + k]) / point[s + k]
        direction[columns[k]] += signs[k] * pull
    for j in range(c.size):
        direction[j] *= weights[j]
    missed = np.zeros(b.size)
    for i in range(b.size):
        activity = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            activity += data[entry] * direction[indices[entry]]
        missed[i] = cut * residuals[y + i] - activity
    return missed


@kernel
def complete(
    state: State, cut: float, target: Vector, direction: Vector, dy: Vector
) -> tuple[float, float]:
    """Add dy, and with it W Aᵀdy to dx, and then fill in ds and dz.

    Returns the error in the rows' equations, and the direction's product with the residuals.
    """
    (indptr, indices, data), (columns, signs, h), b, c, point, residuals, weights = state
    y, s, z = c.size, c.size + b.size, c.size + b.size + h.size + 1
    costs, squares, work = np.zeros(c.size), 0.0, 0.0
    for i in range(b.size):
        multiplier = dy[i]
        direction[y + i] += multiplier
        work += residuals[y + i] * direction[y + i]
        for entry in range(indptr[i], indptr[i + 1]):
            costs[indices[entry]] += data[entry] * multiplier
    for j in range(c.size):
        direction[j] += weights[j] * costs[j]
        work -= residuals[j] * direction[j]
    for i in range(b.size):
        activity = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            activity += data[entry] * direction[indices[entry]]
        squares += (cut * residuals[y + i] - activity) ** 2
    for k in range(h.size):
        direction[s + k] = signs[k] * direction[columns[k]] - cut * residuals[s + k]
        direction[z + k] = (target[k] - point[z + k] * direction[s + k]) / point[s + k]
        work += residuals[s + k] * direction[z + k]
    direction[-1] = target[-1] / point[z - 1]
    return np.sqrt(squares), work


@kernel
def fastest_fall(point: Vector, direction: Vector, start: int) -> float:
    """The greatest share of itself that an entry from `start` on loses in a full step."""
    fastest = 0.0
    for place in range(start, point.size):
        fastest = max(fastest, -direction[place] / point[place])
    return fastest
