"""The compiled cost, and the local minimiser for small pieces of a network."""

import numpy as np

from solver_core.arrays import Dense, Indices, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.localization.network import LOG, ROBUST, TINY, Model, Ranges

_MEMORY = 4
_LIFTED_STAGES = 3
_LIFTED_STEPS = 20


@kernel
def cost_and_gradient(
    x: Dense, ranges: Ranges, model: Model, gradient: Dense
) -> tuple[float, float]:
    """The cost of a layout in 2 to 4 dimensions, and its slope by the offset. Fills `gradient`."""
    width, flat = x.shape[1], gradient.ravel()
    for place in range(flat.size):
        flat[place] = 0.0
    cost = by_offset = 0.0
    for edge in range(ranges.distance.size):
        i, j = np.uint32(ranges.ends[edge, 0]), np.uint32(ranges.ends[edge, 1])
        a, b = x[i, 0] - x[j, 0], x[i, 1] - x[j, 1]
        c = x[i, 2] - x[j, 2] if width > 2 else 0.0
        d = x[i, 3] - x[j, 3] if width > 3 else 0.0
        length = np.sqrt(a * a + b * b + c * c + d * d)
        residual = length + model.offset - ranges.distance[edge]
        if edge >= ranges.measured and residual > 0:
            continue
        force = ranges.weight[edge] * residual
        if model.loss == LOG:
            reading = max(length + model.offset, TINY)
            residual = np.log(reading / ranges.distance[edge])
            force = ranges.weight[edge] * residual / reading
            cost += 0.5 * force * reading * residual
        elif model.loss == ROBUST:
            damping = np.sqrt(1 + force * residual / (model.scale * model.scale))
            cost += force * residual / (1 + damping)
            force /= damping
        else:
            cost += 0.5 * force * residual
        by_offset += force
        force /= max(length, TINY)
        gradient[i, 0] += force * a
        gradient[j, 0] -= force * a
        gradient[i, 1] += force * b
        gradient[j, 1] -= force * b
        if width > 2:
            gradient[i, 2] += force * c
            gradient[j, 2] -= force * c
        if width > 3:
            gradient[i, 3] += force * d
            gradient[j, 3] -= force * d
    return cost, by_offset


@kernel
def _descend(
    x: Dense, reach: Vector, ranges: Ranges, model: Model, squeeze: float, steps: int
) -> float:
    """L-BFGS in place, on the coordinates for which `reach`, the inverse curvature, is not zero.

    `squeeze` pulls the last coordinate to zero, in proportion to each node's curvature.
    """
    size, width, point = reach.size, x.shape[1], x.ravel()
    gradient = np.empty(x.shape)
    slope = gradient.ravel()
    store = np.zeros((2 * _MEMORY + 3, max(size, 2 * _MEMORY)))
    moves, changes = store[:_MEMORY], store[_MEMORY:]
    direction, previous, scalars = store[-1], store[-2], store[-3]
    cost, promise, length, stretch, kept = np.inf, 0.0, 1.0, 1.0, 0
    for step in range(steps):
        trial = cost_and_gradient(x, ranges, model, gradient)[0]
        for k in range(width - 1, size if squeeze > 0 else 0, width):
            slope[k] += squeeze * point[k] / reach[k]
            trial += 0.5 * squeeze * point[k] * point[k] / reach[k]
        if not trial <= cost - 1e-4 * length * promise:
            retreat = length if step == steps - 1 or length < 1e-6 else 0.7 * length
            for k in range(size):
                point[k] += retreat * direction[k]
            length -= retreat
            if length == 0:
                break
            continue
        slot, curvature, norm = kept % _MEMORY, 0.0, 0.0
        for k in range(size):
            curvature -= length * direction[k] * (slope[k] - previous[k])
            norm += reach[k] * (slope[k] - previous[k]) * (slope[k] - previous[k])
        if curvature > 0:
            for k in range(size):
                moves[slot, k], changes[slot, k] = -length * direction[k], slope[k] - previous[k]
            scalars[slot], stretch, kept = 1 / curvature, curvature / norm, kept + 1
        else:
            stretch, kept = 2 * stretch if step else 1.0, 0
        for k in range(size):
            direction[k] = previous[k] = slope[k]
        for age in range(min(kept, _MEMORY)):
            slot, share = (kept - 1 - age) % _MEMORY, 0.0
            for k in range(size):
                share += scalars[slot] * moves[slot, k] * direction[k]
            scalars[_MEMORY + slot] = share
            for k in range(size):
                direction[k] -= share * changes[slot, k]
        for k in range(size):
            direction[k] *= stretch * reach[k]
        for age in range(max(kept - _MEMORY, 0), kept):
            slot, share = age % _MEMORY, scalars[_MEMORY + age % _MEMORY]
            for k in range(size):
                share -= scalars[slot] * changes[slot, k] * direction[k]
            for k in range(size):
                direction[k] += share * moves[slot, k]
        cost, promise, length = trial, 0.0, 1.0
        for k in range(size):
            promise += slope[k] * direction[k]
        if step == steps - 1 or not promise > 1e-7 * cost + 1e-26:
            break
        for k in range(size):
            point[k] -= direction[k]
    return cost


@kernel
def settle(x: Dense, freedom: Dense, ranges: Ranges, model: Model, steps: int) -> float:
    """Move the first rows of `x`, as `freedom` allows, to a local minimum, and return its cost.

    If `x` has a column more than `freedom`, the nodes first move in that extra dimension too, in
    which folds can open, while it is squeezed flat by stages.
    """
    (movers, dim), width = freedom.shape, x.shape[1]
    curvature, reach = np.zeros(len(x)), np.zeros(movers * width)
    for edge in range(ranges.measured):
        weight = ranges.weight[edge]
        if model.loss == LOG:
            weight /= ranges.distance[edge] * ranges.distance[edge]
        curvature[ranges.ends[edge, 0]] += weight
        curvature[ranges.ends[edge, 1]] += weight
    cost, squeeze = 0.0, 0.003
    for stage in range(_LIFTED_STAGES if width > dim else 0, -1, -1):
        for node in range(movers):
            for axis in range(width):
                free = freedom[node, axis] if axis < dim else 1.0 * (stage > 0)
                reach[node * width + axis] = free / (curvature[node] + TINY)
            if stage == 0 and width > dim:
                x[node, dim] = 0.0
        cost = _descend(
            x, reach, ranges, model, squeeze * (stage > 0), _LIFTED_STEPS if stage else steps
        )
        squeeze *= 8
    return cost


@kernel
def settle_groups(
    x: Dense,
    freedom: Dense,
    ranges: Ranges,
    model: Model,
    incidence: tuple[Indices, Indices],
    bounds: Indices,
    members: Indices,
    starts: Dense,
    margin: float,
) -> Vector:
    """Settle each group of sensors in turn from `starts`, while all other nodes stand still.

    Group g is `members[bounds[g]:bounds[g + 1]]`. Returns each group's change in cost. Where the
    cost falls by more than `margin`, the group moves in `x`. Afterwards `starts` holds, and the
    change refers to, the place that was not taken.
    """
    indptr, incident = incidence
    dim, width = x.shape[1], starts.shape[1]
    changes, local, node_at = np.zeros(bounds.size - 1), np.full(len(x), -1), np.full(len(x), -1)
    total = ranges.distance.size
    ends, distance, weight = np.empty((total, 2), np.int32), np.empty(total), np.empty(total)
    for group in range(bounds.size - 1):
        first, size = bounds[group], bounds[group + 1] - bounds[group]
        for place in range(size):
            local[members[first + place]], node_at[place] = place, members[first + place]
        nodes, edges = size, 0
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
        before = cost_and_gradient(layout, piece, model, np.empty(layout.shape))[0]
        for place in range(size):
            for axis in range(width):
                if axis < dim:
                    free[place, axis] = freedom[node_at[place], axis]
                if axis == dim or free[place, axis] > 0:
                    layout[place, axis] = starts[first + place, axis]
        changes[group] = settle(layout, free, piece, model, 60 + min(size, 240)) - before
        taken = changes[group] < -margin
        for place in range(size):
            for axis in range(dim):
                found = layout[place, axis]
                if taken:
                    found, x[node_at[place], axis] = x[node_at[place], axis], found
                starts[first + place, axis] = found
    return changes
