"""The compiled fit of single positions whose neighbours stand still, each from several starts.

A fit is Newton's method where the Hessian is positive definite and Gauss–Newton elsewhere, with
Levenberg and Marquardt's damping, and projected onto the bounds. The fits are independent.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.backends.cpu.jit import kernel
from solver_core.problems.sensor_network.measurements import RANGE, Measurements
from solver_core.problems.sensor_network.residuals import (
    Point,
    cost_and_discount,
    point_at,
    residual_at,
    shift_and_factor,
)

STEPS = 60
"""Newton's method needs about ten. The rest is for a far start, or a long curved valley."""
_SAME = 3e-3
"""A fit that comes this near to a minimum, in median ranges, would end in it."""
_ALL = np.ones((1, 1, 0), dtype=bool)


class Tags(NamedTuple):
    """Tag g has `size[g]` rows from `first[g]` on. Their other ends are rows of the layout `x`."""

    x: Dense
    rows: Measurements
    calibration: Vector
    first: Indices
    size: Indices
    lower: Dense
    upper: Dense

    def select(self, chosen: Mask | Indices | slice) -> "Tags":
        return Tags(self.x, self.rows, self.calibration, *(own[chosen] for own in self[3:]))  # type: ignore[arg-type]


class Fits(NamedTuple):
    """By tag and start."""

    points: Dense
    cost: Dense
    residuals: Dense
    """Of each of the tag's rows, if `use` was given."""


def fit_tags(
    tags: Tags, starts: Dense, use: Mask = _ALL, trilaterate: int = 0, steps: int = STEPS
) -> Fits:
    """Fit each tag from each of its starts. The first `trilaterate` of them are trilaterated first.

    `use[g, s]` chooses the rows for a start. One choice may stand for all tags, or for all starts.
    """
    fits = Fits(
        starts.copy(), np.empty(starts.shape[:2]), np.zeros((*starts.shape[:2], use.shape[2]))
    )
    _fit_tags(tags, np.ascontiguousarray(use), trilaterate, steps, np.zeros((4, 3, 4)), fits)
    return fits


@kernel
def _fit_tags(tags: Tags, use: Mask, trilaterate: int, steps: int, work: Dense, fits: Fits) -> None:
    """Each system in `work` is a matrix with the gradient as its last column."""
    x, rows, calibration, first, size, _, _ = tags
    same_rows = use.shape[1] == 1 and steps > 0
    for g in range(len(first)):
        lower, upper = point_at(tags.lower, g), point_at(tags.upper, g)
        for s in range(fits.cost.shape[1]):
            chosen = use[g % use.shape[0], s % use.shape[1]]
            trial = point = _clipped(point_at(fits.points[g], s), lower, upper)
            if s < trilaterate:
                _trilateration_system(point, tags, g, chosen, work)
                trial = _step(point, work, 0, 1e-8, lower, upper)[0]
            cost, damping = np.inf, 0.0
            for _ in range(steps + 1):
                found = _newton_systems(trial, tags, g, chosen, work)
                if found <= cost:
                    point, cost, damping = trial, found, 0.1 * damping
                    for entry in range(24):
                        work.flat[24 + entry] = work.flat[entry]
                else:
                    damping = 8 * damping + 1e-4
                trial, definite = _step(point, work, 3, damping, lower, upper)
                if not definite:
                    trial = _step(point, work, 2, damping + 1e-12, lower, upper)[0]
                moved = (
                    abs(trial[0] - point[0]) + abs(trial[1] - point[1]) + abs(trial[2] - point[2])
                )
                if not moved > 1e-10:
                    break
                twin = _found_before(trial, fits.points[g], s if same_rows else 0)
                if twin >= 0:
                    point, cost = point_at(fits.points[g], twin), fits.cost[g, twin]
                    break
            fits.cost[g, s] = cost
            for axis in range(x.shape[1]):
                fits.points[g, s, axis] = point[axis]
            for place in range(size[g] if chosen.size else 0):
                k = first[g] + place
                fits.residuals[g, s, place] = residual_at(point, x, rows, k, calibration)[0]


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _newton_systems(point: Point, tags: Tags, g: int, chosen: Mask, work: Dense) -> float:
    """Put the Gauss–Newton system and the Newton system into `work`, and return the cost."""
    x, rows, calibration, first, size, _, _ = tags
    for entry in range(24):
        work.flat[entry] = 0.0
    total = across = 0.0
    for k in range(first[g], first[g] + size[g]):
        if chosen.size and not chosen[k - first[g]]:
            continue
        residual, gradient, curvature, _, _, _ = residual_at(point, x, rows, k, calibration)
        cost, discount = cost_and_discount(residual, rows, k)
        weight = rows.weight[k] * discount
        total += rows.weight[k] * cost
        across += weight * residual * curvature
        square = gradient[0] ** 2 + gradient[1] ** 2 + gradient[2] ** 2 + 1e-300
        along = weight * (2 * discount - 1 - residual * curvature / square)
        for a in range(3):
            work[0, a, 3] += weight * residual * gradient[a]
            for b in range(a + 1):
                work[0, a, b] += weight * gradient[a] * gradient[b]
                work[1, a, b] += along * gradient[a] * gradient[b]
    for a in range(3):
        work[1, a, a] += across
        work[1, a, 3] = work[0, a, 3]
    return total


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _trilateration_system(point: Point, tags: Tags, g: int, chosen: Mask, work: Dense) -> None:
    """|x − a|² = d² is linear in x once its mean over the ranges is taken away."""
    x, rows, calibration, first, size, _, _ = tags
    for entry in range(24):
        work.flat[entry] = 0.0
    total = mean = 0.0
    for k in range(first[g], first[g] + size[g]):
        if rows.kind[k] != RANGE or (chosen.size and not chosen[k - first[g]]):
            continue
        shift, factor = shift_and_factor(rows, k, calibration)
        other = point_at(x, rows.ends[k, 1])
        arm = point[0] - other[0], point[1] - other[1], point[2] - other[2]
        square = ((rows.value[k] - shift) / factor) ** 2
        misfit, weight = (arm[0] ** 2 + arm[1] ** 2 + arm[2] ** 2 - square) / 2, 1 / (square + 0.1)
        total, mean = total + weight, mean + weight * misfit
        for a in range(3):
            work[1, a, 0] += weight * arm[a]
            work[0, a, 3] += weight * misfit * arm[a]
            for b in range(a + 1):
                work[0, a, b] += weight * arm[a] * arm[b]
    for a in range(3 if total else 0):
        work[0, a, 3] -= mean * work[1, a, 0] / total
        for b in range(a + 1):
            work[0, a, b] -= work[1, a, 0] * work[1, b, 0] / total


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _found_before(point: Point, minima: Dense, count: int) -> int:
    """Return which of the first `count` minima a fit has all but reached, or −1."""
    for earlier in range(count):
        other = point_at(minima, earlier)
        if abs(point[0] - other[0]) + abs(point[1] - other[1]) + abs(point[2] - other[2]) < _SAME:
            return earlier
    return -1


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _clipped(point: Point, lower: Point, upper: Point) -> Point:
    return (
        np.minimum(np.maximum(point[0], lower[0]), upper[0]),
        np.minimum(np.maximum(point[1], lower[1]), upper[1]),
        np.minimum(np.maximum(point[2], lower[2]), upper[2]),
    )


@kernel
def _step(
    point: Point, work: Dense, system: int, damping: float, lower: Point, upper: Point
) -> tuple[Point, bool]:
    """Solve a system by LDLᵀ for the coordinates that no bound holds. Tell if it is definite."""
    M = work[system]
    shift = damping * (abs(M[0, 0]) + abs(M[1, 1]) + abs(M[2, 2])) + 1e-100
    u = 1.0 * (point[0] > lower[0] if M[0, 3] > 0 else point[0] < upper[0])
    v = 1.0 * (point[1] > lower[1] if M[1, 3] > 0 else point[1] < upper[1])
    w = 1.0 * (point[2] > lower[2] if M[2, 3] > 0 else point[2] < upper[2])
    d0 = M[0, 0] + shift if u else 1.0
    l10, l20 = u * v * M[1, 0] / d0, u * w * M[2, 0] / d0
    d1 = M[1, 1] + shift - l10 * l10 * d0 if v else 1.0
    l21 = v * w * (M[2, 1] - l20 * l10 * d0) / d1
    d2 = M[2, 2] + shift - l20 * l20 * d0 - l21 * l21 * d1 if w else 1.0
    a = u * M[0, 3]
    b = v * M[1, 3] - l10 * a
    c = (w * M[2, 3] - l20 * a - l21 * b) / d2
    b = b / d1 - l21 * c
    a = a / d0 - l10 * b - l20 * c
    if not (d0 > 0 and d1 > 0 and d2 > 0):
        return point, False
    return _clipped((point[0] - a, point[1] - b, point[2] - c), lower, upper), True
