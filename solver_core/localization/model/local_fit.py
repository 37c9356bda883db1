"""The compiled minimiser for small pieces of a network, of which a solve fits thousands."""

import numpy as np
from numba.extending import register_jitable

from solver_core.arrays import Dense, Indices, Vector
from solver_core.backends.cpu.jit import dense_kernel, kernel
from solver_core.linalg import lbfgs
from solver_core.localization.model.cost import cost_and_gradient
from solver_core.localization.model.network import Network
from solver_core.problems.sensor_network.losses import LOG, TINY, ErrorModel, Ranges

_PAIRS = 4
"""L-BFGS keeps few pairs here, so that its direction costs no more than the gradient does."""
_LIFTED_STAGES = 3
"""The penalty on the extra dimension grows from 0.003 to 0.2 of the curvature in this many."""
_LIFTED_STEPS = 20
"""A lifted stage has only to open the folds, and need not converge."""


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _minimise(
    x: Dense, scaling: Vector, ranges: Ranges, model: ErrorModel, flattening: float, steps: int
) -> float:
    """Run L-BFGS in place, with a backtracking line search, and return the cost.

    `scaling` is the inverse curvature of each coordinate, or zero for one that is fixed. A penalty
    of `flattening` times the curvature pulls the last coordinate of each node to zero.

    `forceinline` extends to the calls of L-BFGS. It lets Numba drop the reference counting on
    their arrays, which for a single tag costs about as much as the arithmetic.
    """
    size, width, by_node = scaling.size, x.shape[1], np.zeros(x.shape)
    point, gradient = x.ravel(), by_node.ravel()
    # An allocation takes a good part of a step for one tag, so the vectors are rows of two arrays.
    long, short = np.zeros((2 * _PAIRS + 3, size)), np.zeros((2 * _PAIRS + 2, _PAIRS))
    history = lbfgs.History(
        steps=long[:_PAIRS],
        changes=long[_PAIRS:-3],
        curvatures=short[:_PAIRS],
        inverse=short[_PAIRS:-2],
        shares=short[-2],
        products=short[-1],
        blas=None,
    )
    step, change, previous = long[-3], long[-2], long[-1]
    cost, predicted, length, scale, pairs = np.inf, 0.0, 1.0, 1.0, 0
    for iteration in range(steps):
        last = iteration == steps - 1
        trial = cost_and_gradient(x, ranges, model, by_node)[0]
        for k in range(width - 1, size if flattening > 0 else 0, width):
            gradient[k] += flattening * point[k] / scaling[k]
            trial += 0.5 * flattening * point[k] * point[k] / scaling[k]

        if not trial <= cost - 1e-4 * length * predicted:  # Armijo's test fails, so go back
            kept = 0.0 if last or length < 1e-6 else 0.3
            for k in range(size):
                point[k] -= (1 - kept) * step[k]
                step[k] *= kept
            length *= kept
            if length == 0:
                break
            continue

        curvature = square = 0.0
        for k in range(size):
            change[k], previous[k] = gradient[k] - previous[k], gradient[k]
            curvature += step[k] * change[k]
            square += scaling[k] * change[k] * change[k]
        if curvature > 0:
            lbfgs.remember(history, pairs, step, change)
            scale, pairs = curvature / square, pairs + 1  # Nocedal and Wright, (7.20)
        else:  # the cost is concave along the step, so the next may be longer
            lbfgs.forget(history)
            scale = 2 * scale if iteration else 1.0

        for k in range(size):
            step[k] = -gradient[k]
        lbfgs.first_loop(history, step)
        for k in range(size):
            step[k] *= scale * scaling[k]
        lbfgs.second_loop(history, step)
        cost, predicted, length = trial, 0.0, 1.0
        for k in range(size):
            predicted -= gradient[k] * step[k]
        if last or not predicted > 1e-7 * cost + 1e-26:
            break
        for k in range(size):
            point[k] += step[k]
    return cost


@dense_kernel
def fit_locally(x: Dense, freedom: Dense, ranges: Ranges, model: ErrorModel, steps: int) -> float:
    """Move the first rows of `x`, as `freedom` allows, to a local minimum, and return its cost.

    If `x` has a column more than `freedom`, the nodes first move in that extra dimension too, in
    which folds can open, while a growing penalty flattens it.
    """
    (movers, dim), width = freedom.shape, x.shape[1]
    curvature, scaling = np.zeros(len(x)), np.zeros(movers * width)
    for edge in range(ranges.measured):
        weight = ranges.weight[edge]
        if model.loss == LOG:
            weight /= ranges.distance[edge] * ranges.distance[edge]
        curvature[ranges.ends[edge, 0]] += weight
        curvature[ranges.ends[edge, 1]] += weight
    cost, flattening = 0.0, 0.003
    for stage in range(_LIFTED_STAGES if width > dim else 0, -1, -1):
        for node in range(movers):
            for axis in range(width):
                free = freedom[node, axis] if axis < dim else 1.0 * (stage > 0)
                scaling[node * width + axis] = free / (curvature[node] + TINY)
            if stage == 0 and width > dim:
                x[node, dim] = 0.0
        allowed = _LIFTED_STEPS if stage else steps
        cost = _minimise(x, scaling, ranges, model, flattening * (stage > 0), allowed)
        flattening *= 8
    return cost


def fit_groups(
    network: Network,
    x: Dense,
    model: ErrorModel,
    bounds: Indices,
    members: Indices,
    starts: Dense,
    margin: float,
) -> Vector:
    """Fit each group of sensors in turn from `starts`, while all other nodes stand still.

    Group g is `members[bounds[g]:bounds[g + 1]]`. Returns each group's change in cost. Where the
    cost falls by more than `margin`, the group moves in `x`. Afterwards `starts` holds, and the
    change refers to, the place that was not taken.
    """
    ranges, total, changes = network.ranges, network.ranges.measured, np.zeros(len(bounds) - 1)
    incidence = network.incidence.indptr, network.incidence.indices
    room = Ranges(np.empty_like(ranges.ends), np.empty(total), np.empty(total), 0)
    local, node_at = np.full((2, network.nodes), -1)
    _fit_groups(
        x, network.freedom, ranges, model, incidence, bounds, members, starts, margin,
        room, local, node_at, changes,
    )  # fmt: skip
    return changes


@kernel
def _fit_groups(
    x: Dense,
    freedom: Dense,
    ranges: Ranges,
    model: ErrorModel,
    incidence: tuple[Indices, Indices],
    bounds: Indices,
    members: Indices,
    starts: Dense,
    margin: float,
    room: Ranges,
    local: Indices,
    node_at: Indices,
    changes: Vector,
) -> None:
    """`local` numbers a group and its neighbours afresh, and `node_at` is its inverse."""
    indptr, incident = incidence
    dim, width = x.shape[1], starts.shape[1]
    ends, distance, weight, _ = room
    for group in range(bounds.size - 1):
        first, size = bounds[group], bounds[group + 1] - bounds[group]
        for place in range(size):
            local[members[first + place]], node_at[place] = place, members[first + place]
        nodes, edges = size, 0  # the group's own ranges are copied, with its members first
        for place in range(size):
            for entry in range(indptr[node_at[place]], indptr[node_at[place] + 1]):
                edge = incident[entry]
                other = ranges.ends[edge, 0] + ranges.ends[edge, 1] - node_at[place]
                if local[other] < 0:
                    local[other], node_at[nodes], nodes = nodes, other, nodes + 1
                if local[other] > place:
                    ends[edges, 0], ends[edges, 1] = place, local[other]
                    distance[edges], weight[edges] = ranges.distance[edge], ranges.weight[edge]
                    edges += 1
        piece = Ranges(ends[:edges], distance[:edges], weight[:edges], edges)
        layout, free = np.zeros((nodes, width)), np.zeros((size, dim))
        for place in range(nodes):
            local[node_at[place]] = -1
            for axis in range(dim):
                layout[place, axis] = x[node_at[place], axis]
        before = cost_and_gradient(layout, piece, model, np.zeros(layout.shape))[0]
        for place in range(size):
            for axis in range(width):
                if axis < dim:
                    free[place, axis] = freedom[node_at[place], axis]
                if axis == dim or free[place, axis] > 0:
                    layout[place, axis] = starts[first + place, axis]
        steps = 60 + size if size < 240 else 300  # a larger group converges more slowly
        changes[group] = fit_locally(layout, free, piece, model, steps) - before
        taken = changes[group] < -margin
        for place in range(size):
            for axis in range(dim):
                found = layout[place, axis]
                if taken:
                    found, x[node_at[place], axis] = x[node_at[place], axis], found
                starts[first + place, axis] = found
