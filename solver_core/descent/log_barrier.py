"""The logarithmic barrier B at one point: −Σ ln(distance to a bound), or −ln det X.

Its Hessian is diagonal in suitable coordinates. Between bounds these are the variables themselves,
and for matrices they are the entries in the eigenbasis of X. So one interior step serves both.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from solver_core.arrays import Dense, Vector, norm
from solver_core.cones.product import joined
from solver_core.cones.psd import symmetric, transposed
from solver_core.problems.sdp.layout import Layout


class Barrier(ABC):
    """`gradient`, `hessian` and the arguments that are called rotated use those coordinates."""

    count: int
    """How many bounds or eigenvalues it holds."""

    @property
    def bounded(self) -> Vector | float:
        """1 for each variable that has a bound, and 0 for the others."""
        return 1.0

    @property
    @abstractmethod
    def value(self) -> float: ...

    @property
    @abstractmethod
    def gradient(self) -> Vector: ...

    @property
    @abstractmethod
    def hessian(self) -> Vector:
        """Its diagonal, which is the X⁻² of the papers."""

    @abstractmethod
    def primal_dual_hessian(self, rotated_slack: Vector, mu: float) -> Vector:
        """μX⁻², or the S·X⁻¹ of a primal-dual method wherever the slack makes that larger.

        Off the central path, this keeps a step short of a bound that f presses on.
        """

    @abstractmethod
    def rates(self, rotated: Vector) -> Vector:
        """X⁻¹d: the relative change of each distance or eigenvalue along a direction."""

    @abstractmethod
    def scaled_gradient(self, gradient: Vector, mu: float) -> tuple[Vector, float]:
        """X²∇φ and ‖X∇φ‖ for φ = f + μB. These take no rotation, inverse or root."""

    @property
    @abstractmethod
    def radius(self) -> float:
        """‖x‖∞, or a bound on the largest eigenvalue."""

    def typical_product(self, rotated: Vector) -> float:
        """‖Xv‖/√n over the n bounded variables. For v = ∇f it is μ on the central path."""
        return norm(rotated * self.bounded / np.sqrt(self.hessian)) / math.sqrt(max(self.count, 1))

    def rotate(self, v: Vector) -> Vector:
        return v

    def unrotate(self, rotated: Vector) -> Vector:
        return rotated


class BoundsBarrier(Barrier):
    """X is the distance to the bound, or (below⁻² + above⁻²)^(−½) between two bounds.

    −ln x falls without end as x grows, so on an unbounded set the barrier may have no minimiser.
    The linear term `damping`·x gives it one.
    """

    def __init__(
        self, x: Vector, bounds: Dense, is_bound: Dense, count: int, damping: Vector | None
    ) -> None:
        self._x, self._is_bound, self.count, self._damping = x, is_bound, count, damping
        self.reciprocals: Dense = 1 / (x - bounds)
        """Positive for a lower bound, negative for an upper one, and all but zero for none."""

    @cached_property
    def bounded(self) -> Vector:
        has_one: Vector = self._is_bound.max(axis=0)
        return has_one

    @property
    def value(self) -> float:
        logs = float(np.log(np.where(self._is_bound, np.abs(self.reciprocals), 1.0)).sum())
        return logs if self._damping is None else logs + float(self._damping @ self._x)

    @cached_property
    def gradient(self) -> Vector:
        total = _total(self.reciprocals)
        return -total if self._damping is None else self._damping - total

    @cached_property
    def hessian(self) -> Vector:
        return _total(self.reciprocals * self.reciprocals)

    @cached_property
    def squares(self) -> Vector:
        """X². The printed steps measure a variable with no bound as it stands."""
        squares: Vector = 1 / (self.hessian + (1 - self.bounded))
        return squares

    def primal_dual_hessian(self, rotated_slack: Vector, mu: float) -> Vector:
        r = self.reciprocals
        return _total(np.maximum(mu * r * r, rotated_slack * r))

    def rates(self, rotated: Vector) -> Vector:
        return (rotated * self.reciprocals).ravel()

    def scaled_gradient(self, gradient: Vector, mu: float) -> tuple[Vector, float]:
        total = gradient + mu * self.gradient
        direction = self.squares * total
        return direction, float(direction @ total) ** 0.5

    @property
    def radius(self) -> float:
        return math.sqrt(float(self.squares.max()))


class PsdBarrier(Barrier):
    """In the eigenbasis of X, entry (i, j) has the curvature 1/(λᵢλⱼ)."""

    def __init__(self, x: Vector, layout: Layout, identity: Vector) -> None:
        self._x, self._layout, self._identity = x, layout, identity
        self.count = layout.cone.rank

    @property
    def value(self) -> float:
        return -sum(float(np.linalg.slogdet(X)[1].sum()) for X in self._layout.views(self._x))

    @cached_property
    def gradient(self) -> Vector:
        return -self._identity * self._row

    @cached_property
    def hessian(self) -> Vector:
        return self._row * self._column

    def primal_dual_hessian(self, rotated_slack: Vector, mu: float) -> Vector:
        diagonal = np.maximum(rotated_slack, mu * self._row) * self._identity
        slacks = self._by_row([S.sum(axis=2) for S in self._layout.views(diagonal)])
        return joined(symmetric(S).ravel() for S in self._layout.views(slacks * self._column))

    def rates(self, rotated: Vector) -> Vector:
        return self._layout.cone.eigenvalues(rotated * np.sqrt(self.hessian))

    def scaled_gradient(self, gradient: Vector, mu: float) -> tuple[Vector, float]:
        """The direction is XGX − μX. Its scaled norm is tr((XG − μI)²) (CME307 §4)."""
        x = self._x
        direction = self._layout.cone.quadratic(x, gradient) - mu * x
        square = float((direction - mu * x) @ gradient) + mu * mu * self.count
        return direction, max(square, 0.0) ** 0.5

    @property
    def radius(self) -> float:
        bounds = (
            np.minimum(np.abs(X).sum(axis=2).max(axis=1), np.sqrt((X * X).sum(axis=(1, 2))))
            for X in self._layout.views(self._x)
        )
        return max(float(bound.max()) for bound in bounds)

    def rotate(self, v: Vector) -> Vector:
        pairs = zip(self._eigenbasis[1], self._layout.views(v), strict=True)
        return joined(symmetric(transposed(Q) @ V @ Q).ravel() for Q, V in pairs)

    def unrotate(self, rotated: Vector) -> Vector:
        pairs = zip(self._eigenbasis[1], self._layout.views(rotated), strict=True)
        return joined(symmetric(Q @ V @ transposed(Q)).ravel() for Q, V in pairs)

    @cached_property
    def _eigenbasis(self) -> tuple[list[Dense], list[Dense]]:
        """Eigenvalues and eigenvectors. One that is lost in rounding counts as that rounding."""
        values, vectors = zip(*map(np.linalg.eigh, self._layout.views(self._x)), strict=True)
        return [np.maximum(v, 1e-15 * v[:, -1:] + 1e-100) for v in values], list(vectors)

    @cached_property
    def _row(self) -> Vector:
        """1/λᵢ at each entry (i, j)."""
        return 1 / self._by_row(self._eigenbasis[0])

    @cached_property
    def _column(self) -> Vector:
        return joined(transposed(R).ravel() for R in self._layout.views(self._row))

    def _by_row(self, values: list[Dense]) -> Vector:
        return joined(np.repeat(stack.ravel(), stack.shape[1]) for stack in values)


def _total(sides: Dense) -> Vector:
    total: Vector = sides[0] if len(sides) == 1 else sides[0] + sides[1]
    return total
