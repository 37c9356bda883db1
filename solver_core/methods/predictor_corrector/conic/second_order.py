"""The Nesterov–Todd scaling of second-order cones. Importing this module loads Numba.

With J = diag(1, −I), it is H = W² = η²(2wwᵀ − J) for a w with wᵀJw = 1, and λ = W y = W⁻¹s. H is η²
times the identity but on the plane of e± = (1, ±w̄/‖w̄‖)/√2, where it stretches by ρ^(±2) with
ρ = w₀ + ‖w̄‖. So a large cone enters the KKT matrix as a diagonal and two further columns:

    H = η²I + uuᵀ − vvᵀ,      u = η√(ρ² − 1)·e₊,      v = η√(1 − ρ⁻²)·e₋.

Modelling tools write x² ≤ t as the cone (t + 1, t − 1, 2x), and the condition of H then grows as
t². So the rows are in *rotated* coordinates, 2pq ≥ ‖rest‖², in which making p and q alike is only a
change of units. The formulas above are applied after that change, with p/β and qβ rotated back.
"""

from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Indices, Long, Sparse, Vector, from_entries
from solver_core.backends.cpu.jit import kernel
from solver_core.cones import ConvexCone, ConvexProduct, SecondOrder
from solver_core.methods.predictor_corrector.conic.scaling import ConeScaling

_LARGEST_DENSE = 5  # up to this size, a triangle has no more entries than the two columns
_HALF = np.sqrt(0.5)
_at: Any = np.uint64  # an unsigned index spares Numba its test for a negative one


def rotation(cone: ConvexProduct[ConvexCone]) -> Sparse | None:
    """The map to rotated coordinates, which is its own inverse. None if no cone needs it."""
    found = [
        np.arange(at.start, at.stop, c.size) for c, at in cone.parts() if isinstance(c, SecondOrder)
    ]
    if not found:
        return None
    heads, rows = np.concatenate(found), np.arange(cone.dimension)
    diagonal = np.ones(rows.size)
    diagonal[heads], diagonal[heads + 1] = _HALF, -_HALF
    places = np.concatenate([rows, heads, heads + 1]), np.concatenate([rows, heads + 1, heads])
    values = np.concatenate([diagonal, np.full(2 * heads.size, _HALF)])
    return from_entries(values, *places, (rows.size, rows.size))


class Cones(NamedTuple):
    """Cone k has the entries `starts[k]:starts[k + 1]` of `w` and of `point`, which is λ."""

    starts: Long
    w: Vector
    point: Vector
    eta: Vector
    beta: Vector
    determinants: Vector
    """λᵀJλ"""


class SecondOrderScaling(ConeScaling):
    def __init__(self, sizes: Long) -> None:
        """The sizes are in rising order."""
        starts, self._sizes, self.degree = np.append(0, np.cumsum(sizes)), sizes, sizes.size
        self.centre = np.zeros(starts[-1])
        self.centre[starts[:-1]] = self.centre[starts[:-1] + 1] = _HALF
        self._dense = int(np.count_nonzero(sizes <= _LARGEST_DENSE))
        self.extra_signs = np.tile([1.0, -1.0], sizes.size - self._dense)
        self._cones = Cones(starts, *np.empty((2, starts[-1])), *np.empty((3, sizes.size)))
        self.pattern = self._pattern()

    def _pattern(self) -> tuple[Indices, Indices]:
        """Small cones' triangles, three entries for each other row, then the extra diagonal."""
        starts, sizes, dense = self._cones.starts, self._sizes, self._dense
        parts = []
        for size in np.unique(sizes[:dense]):
            heads, triangle = starts[:dense][sizes[:dense] == size], np.array(np.tril_indices(size))
            parts.append((heads[:, None] + triangle[:, None, :]).reshape(2, -1))
        rows = np.arange(starts[dense], starts[-1])
        extra = starts[-1] + np.arange(self.extra_signs.size)
        u = np.repeat(extra[::2], sizes[dense:])
        parts += [np.array([np.repeat(rows, 3), np.column_stack([rows, u, u + 1]).ravel()])]
        row, col = np.hstack([*parts, np.array([extra, extra])])
        return row, col

    def update(self, s: Vector, y: Vector) -> Vector:
        _update(self._cones, s.copy(), y.copy())
        return _entries(self._cones, self._dense, self.pattern[0].size)

    def times(self, dy: Vector) -> Vector:
        return _unscaled(self._cones, _scaled(self._cones, dy, 1.0))

    def correction(self, aim: float, ds: Vector, dy: Vector) -> Vector:
        cones = self._cones
        change = -_jordan_product(cones.starts, _scaled(cones, ds, -1.0), _scaled(cones, dy, 1.0))
        change[cones.starts[:-1]] += aim
        return _target(cones, change)

    def approach(self, s: Vector, y: Vector, ds: Vector, dy: Vector) -> float:
        return max(_approach(self._cones.starts, s, ds), _approach(self._cones.starts, y, dy))

    def recentring(self, aim: float, ds: Vector, dy: Vector) -> Vector:
        cones = self._cones
        s, y = cones.point + _scaled(cones, ds, -1.0), cones.point + _scaled(cones, dy, 1.0)
        return _target(cones, _stray(cones.starts, _jordan_product(cones.starts, s, y), aim))


@kernel
def _standard(p: float, q: float, beta: float) -> tuple[float, float]:
    """The first two standard coordinates. A y takes 1/β for β."""
    return _HALF * (p / beta + q * beta), _HALF * (p / beta - q * beta)


@kernel
def _rotated(first: float, second: float, beta: float) -> tuple[float, float]:
    return _HALF * (first + second) * beta, _HALF * (first - second) / beta


@kernel
def _tails(left: Vector, right: Vector, head: int, end: int) -> float:
    """The dot product without the first entry."""
    total = 0.0
    for place in range(_at(head + 1), _at(end)):
        total += left[place] * right[place]
    return total


@kernel
def _root_determinant(head: float, tail_squared: float) -> float:
    """√(xᵀJx), or a little above zero if rounding has put x on the boundary."""
    tail = np.sqrt(tail_squared)
    return float(np.sqrt(max(head - tail, 1e-16 * head) * (head + tail)))


@kernel
def _update(cones: Cones, s: Vector, y: Vector) -> None:
    """It overwrites s and y."""
    starts, w, point, eta, beta, determinants = cones
    for k in range(eta.size):
        head, end = starts[k], starts[k + 1]
        beta[k] = np.sqrt(np.sqrt(s[head] / s[head + 1] * y[head + 1] / y[head]))
        s[head], s[head + 1] = _standard(s[head], s[head + 1], beta[k])
        y[head], y[head + 1] = _standard(y[head], y[head + 1], 1 / beta[k])
        s_size = _root_determinant(s[head], _tails(s, s, head, end))
        y_size = _root_determinant(y[head], _tails(y, y, head, end))
        s0, y0, size = s[head] / s_size, y[head] / y_size, np.sqrt(s_size * y_size)
        gamma = np.sqrt((1 + max(s0 * y0 + _tails(s, y, head, end) / size**2, 1.0)) / 2)
        for place in range(_at(head + 1), _at(end)):
            s1, y1 = s[place] / s_size, y[place] / y_size
            w[place] = (s1 - y1) / (2 * gamma)
            point[place] = size * ((gamma + y0) * s1 + (gamma + s0) * y1) / (s0 + y0 + 2 * gamma)
        w[head], point[head] = np.sqrt(1 + _tails(w, w, head, end)), size * gamma
        eta[k], determinants[k] = np.sqrt(s_size / y_size), size**2


@kernel
def _entries(cones: Cones, dense: int, count: int) -> Vector:
    """In the order of `pattern`. Eliminating a pivot of −1 adds uuᵀ, and one of 1 takes vvᵀ."""
    starts, w, _, eta, beta, _ = cones
    values, at, own = np.empty(count), 0, np.empty(_LARGEST_DENSE)
    for k in range(dense):
        head, size = starts[k], starts[k + 1] - starts[k]
        own[0], own[1] = _rotated(w[head], w[head + 1], beta[k])
        for row in range(2, size):
            own[row] = w[head + row]
        for row in range(size):
            for col in range(row + 1):
                minus_j = (row == col > 1) - 1.0 * (row + col == 1)
                values[at], at = eta[k] ** 2 * (2 * own[row] * own[col] + minus_j), at + 1
    for k in range(dense, eta.size):
        head, end = starts[k], starts[k + 1]
        tail = np.sqrt(_tails(w, w, head, end)) + 1e-300
        stretch, first = w[head] + tail, at
        u, v = eta[k] * np.sqrt(tail * stretch), eta[k] * np.sqrt(tail / stretch)
        for row in range(head, end):
            unit = w[row] / tail
            values[at], values[at + 1], values[at + 2], at = (
                eta[k] ** 2,
                u * unit,
                -v * unit,
                at + 3,
            )
        values[first], values[first + 3] = (eta[k] * beta[k]) ** 2, (eta[k] / beta[k]) ** 2
        values[first + 1], values[first + 4] = _rotated(u, values[first + 4], beta[k])
        values[first + 2], values[first + 5] = _rotated(v, values[first + 5], beta[k])
    for place in range(at, count, 2):
        values[place], values[place + 1] = -1.0, 1.0
    return values


@kernel
def _times_root(w: Vector, x: Vector, head: int, end: int, power: float, size: float) -> None:
    """In place: W x for the power 1 and the size η, or W⁻¹x for −1 and 1/η."""
    overlap = _tails(w, x, head, end)
    along = power * x[head] + overlap / (1 + w[head])
    x[head] = size * (w[head] * x[head] + power * overlap)
    for place in range(_at(head + 1), _at(end)):
        x[place] = size * (x[place] + along * w[place])


@kernel
def _scaled(cones: Cones, x: Vector, power: float) -> Vector:
    """A dy (power 1) or a ds (power −1) in the space of λ."""
    (starts, w, _, eta, beta, _), x = cones, x.copy()
    for k in range(eta.size):
        head = starts[k]
        size, unit = (eta[k], 1 / beta[k]) if power > 0 else (1 / eta[k], beta[k])
        x[head], x[head + 1] = _standard(x[head], x[head + 1], unit)
        _times_root(w, x, head, starts[k + 1], power, size)
    return x


@kernel
def _unscaled(cones: Cones, x: Vector) -> Vector:
    """In place: from the space of λ to that of s."""
    starts, w, _, eta, beta, _ = cones
    for k in range(eta.size):
        head = starts[k]
        _times_root(w, x, head, starts[k + 1], 1.0, eta[k])
        x[head], x[head + 1] = _rotated(x[head], x[head + 1], beta[k])
    return x


@kernel
def _jordan_product(starts: Long, left: Vector, right: Vector) -> Vector:
    """x∘y = (x·y, x₀ȳ + y₀x̄)"""
    product = np.empty(left.size)
    for k in range(starts.size - 1):
        head, end = starts[k], starts[k + 1]
        product[head] = left[head] * right[head] + _tails(left, right, head, end)
        for place in range(_at(head + 1), _at(end)):
            product[place] = left[head] * right[place] + right[head] * left[place]
    return product


@kernel
def _target(cones: Cones, change: Vector) -> Vector:
    """W u for the u with λ∘u = change: the target that changes the scaled products so."""
    starts, _, point, _, _, determinants = cones
    u = np.empty(change.size)
    for k in range(starts.size - 1):
        head, end = starts[k], starts[k + 1]
        u[head] = (point[head] * change[head] - _tails(point, change, head, end)) / determinants[k]
        for place in range(_at(head + 1), _at(end)):
            u[place] = (change[place] - u[head] * point[place]) / point[head]
    return _unscaled(cones, u)


@kernel
def _stray(starts: Long, products: Vector, aim: float) -> Vector:
    change = np.empty(products.size)
    for k in range(starts.size - 1):
        head, end = starts[k], starts[k + 1]
        tail = np.sqrt(_tails(products, products, head, end))
        low, high = products[head] - tail, products[head] + tail
        low = max(min(max(low, 0.1 * aim), 10 * aim) - low, -10 * aim)
        high = max(min(max(high, 0.1 * aim), 10 * aim) - high, -10 * aim)
        change[head] = (high + low) / 2
        for place in range(_at(head + 1), _at(end)):
            change[place] = (high - low) / 2 * products[place] / (tail + 1e-300)
    return change


@kernel
def _approach(starts: Long, x: Vector, dx: Vector) -> float:
    """The lowest eigenvalue of dx, negated, once the cone is mapped so that x is its centre."""
    fastest = 0.0
    for k in range(starts.size - 1):
        head, end = starts[k], starts[k + 1]
        beta = np.sqrt(x[head] / x[head + 1])  # which leaves x no second standard coordinate
        x0, (d0, d1) = (
            _standard(x[head], x[head + 1], beta)[0],
            _standard(dx[head], dx[head + 1], beta),
        )
        size = _root_determinant(x0, _tails(x, x, head + 1, end))
        first = (x0 * d0 - _tails(x, dx, head + 1, end)) / size
        along, squares = (first + d0) / (x0 + size), d1**2
        for place in range(_at(head + 2), _at(end)):
            squares += (dx[place] - along * x[place]) ** 2
        fastest = max(fastest, (np.sqrt(squares) - first) / size)
    return fastest
