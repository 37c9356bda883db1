"""The homogeneous self-dual model of Ye §1, as a quadratic whose minimum is 0.

A standard-form problem is solved, or proved to have no solution, by z = (x, τ, s, κ) ≥ 0 with

    Ax = bτ,    Aᵀy + s = cτ,    b·y − c·x = κ,    τ + κ > 0.
"""

from abc import abstractmethod

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector, product, row_lengths, with_data, with_scaled_columns
from solver_core.descent.model import Model, Point
from solver_core.forms.lp.standard import StandardForm
from solver_core.linalg.cholesky import Cholesky
from solver_core.linalg.gram import WeightedGram, contradiction
from solver_core.method import Context

_PIVOT_FLOOR = 1e-14  # wide units make rows nearly dependent, and those must stay in the factor
_LEAK = 1e-2  # the most that projecting again may change; descents only go to about this accuracy


class SelfDual(Model):
    """f(z) = ½zᵀHz, with z ≥ 0 in its first `barriers` entries, and those on a simplex if asked."""

    floor, floor_is_minimum = 0.0, True

    def __init__(self, form: StandardForm, metric: Vector, simplex: bool, context: Context) -> None:
        self.context, self._form, self.size = context, form, metric.size
        self.barriers = 2 * (form.c.size + 1)
        held, to_device = np.arange(self.size) < self.barriers, context.backend.to_device
        self.bounds = to_device(np.where(held, 0.0, -np.inf)[None])
        self.is_bound, self.metric = to_device(1.0 * held[None]), to_device(metric)
        self.summed = self.is_bound[0] if simplex else None

    @abstractmethod
    def read(self, at: Point) -> tuple[Vector, Vector, float, float]:
        """x, y, τ and κ, on the host."""


class Residuals(SelfDual):
    """f is half the squared residual of the equations. y follows κ in z, with no barrier."""

    def __init__(self, form: StandardForm, simplex: bool, context: Context) -> None:
        A, b, c = form.A, sp.csr_array(form.b[:, None]), sp.csr_array(form.c[:, None])
        equations: Sparse = sp.block_array(
            [
                [A, -b, None, None, None],
                [None, c, -sp.eye_array(form.c.size), None, -A.T],
                [-c.T, None, None, -sp.eye_array(1), b.T],
            ],
            format="csr",
        )
        super().__init__(form, np.maximum(equations.power(2).sum(axis=0), 1e-6), simplex, context)
        self._forward = context.backend.matrix(equations)
        self._backward = context.backend.matrix(equations.T.tocsr())

    def evaluate(self, x: Vector) -> Point:
        residual = self._forward @ x
        return Point(x, float(residual @ residual) / 2, self._backward @ residual)

    def hessian_times(self, direction: Vector) -> Vector:
        return self._backward @ (self._forward @ direction)

    def read(self, at: Point) -> tuple[Vector, Vector, float, float]:
        z, n = self.context.backend.to_host(at.x), self._form.c.size
        return z[:n], z[2 * n + 2 :], z[n], z[2 * n + 1]


class Distance(SelfDual):
    """f is half the squared distance to the solutions of the equations, with y projected out.

    With P = Aᵀ(AAᵀ)⁻¹A, Ye's (13) measures x by P and his (14) measures s by I − P. Let x₀ be the
    shortest solution of Ax = b, s₀ = (I − P)c, and w the unit vector along (x₀, 1, s₀, 0). Then

        Π = diag(P, 1, I − P, 0) − wwᵀ + w̃w̃ᵀ,    w̃ = w with its halves exchanged,

    projects onto the complement of the solutions, f = ½‖Πz‖², and γ = 1.

    (x, τ) is counted in `units` and (s, κ) in their reciprocals, which keeps the model self-dual.
    """

    def __init__(
        self, form: StandardForm, gram: WeightedGram, simplex: bool, context: Context
    ) -> None:
        # Π projects onto half of the dimensions, so its diagonal is ½ on average.
        super().__init__(form, np.full(2 * (form.c.size + 1), 0.5), simplex, context)
        self._gram, self._transpose = gram, form.A.T.tocsr()
        self._units, self._y0 = np.ones(form.c.size + 1), np.zeros(form.b.size)
        self._widest = np.inf
        self._build(gram.factor())
        self._dependent = self._factor.dependent

    def evaluate(self, x: Vector) -> Point:
        gradient = self.hessian_times(x)
        return Point(x, float(gradient @ gradient) / 2, gradient)

    def hessian_times(self, direction: Vector) -> Vector:
        n, (A, inverse, transpose) = self._form.c.size, self._maps
        image: Vector = (self._rank_two @ direction) @ self._signed_rank_two
        image[:n] += transpose @ (inverse @ (A @ direction[:n]))
        image[n:-1] += direction[n:-1]
        image[n + 1 : -1] -= transpose @ (inverse @ (A @ direction[n + 1 : -1]))
        return image

    def lipschitz(self, size: int, scale: Vector | float = 1.0) -> float:
        return float(np.max(scale)) ** 2

    def read(self, at: Point) -> tuple[Vector, Vector, float, float]:
        """Taken from the projection of z, which solves the equations."""
        z, n = self.context.backend.to_host(at.x - at.gradient), self._form.c.size
        x, tau = z[:n], z[n] * self._units[n]
        x += product(self._At, self._factor.solve(tau * self._form.b - self._A @ x))  # refines it
        y = tau * self._y0 - self._factor.solve(product(self._A, z[n + 1 : -1]))
        return x * self._units[:n], y, tau, z[-1] / self._units[n]

    def contradiction(self) -> Vector:
        return contradiction(
            lambda y: product(self._A, product(self._At, y)), self._factor, self._form.b
        )

    def rescale(self, factors: Vector) -> bool:
        """Multiply the units, and factor the Gram matrix in the new ones.

        Where rounding spoils the factor, the units are drawn together until it is sound. Returns
        whether they had to be.
        """
        logs = np.log(self._units * factors)
        low, high = float(logs[:-1].min()), float(logs[:-1].max())
        while True:
            excess = max(high - low - self._widest, 0.0) / 2
            logs[:-1] = np.clip(logs[:-1], low + excess, high - excess)
            self._units = np.exp(logs)
            self._build(self._gram.factor(self._units[:-1] ** 2, 0.0, _PIVOT_FLOOR))
            if min(high - low, self._widest) < 1 or self._is_sound():
                return excess > 0
            self._widest = 0.9 * min(high - low, self._widest)

    def _is_sound(self) -> bool:
        """Whether the factor has kept every independent row, and P leaves nothing for P."""

        def project(v: Vector) -> Vector:
            return product(self._At, self._factor.solve(product(self._A, v)))

        error = float(np.abs(project(1 - project(np.ones(self._A.shape[1])))).max())
        return self._factor.dependent <= self._dependent and error < _LEAK

    def _build(self, factor: Cholesky) -> None:
        form, units, backend = self._form, self._units[:-1], self.context.backend
        A, At = with_scaled_columns(form.A, units), self._transpose
        x0, s0, y0 = np.zeros(units.size), units * (form.c - At @ self._y0), self._y0
        At = with_data(At, At.data * np.repeat(units, row_lengths(At)))
        for _ in range(2):  # the second pass refines
            x0 += product(At, factor.solve(form.b - A @ x0))
            shift = factor.solve(product(A, s0))
            y0, s0 = y0 + shift, s0 - At @ shift
        w = np.concatenate([x0, [1 / self._units[-1]], s0, [0.0]])
        rank_two = np.array([w, np.roll(w, units.size + 1)]) / np.linalg.norm(w)
        self._rank_two = backend.to_device(rank_two)
        self._signed_rank_two = backend.to_device(rank_two * [[-1], [1]])
        self._maps = backend.matrix(A), backend.inverse(factor), backend.matrix(At)
        self._A, self._At, self._factor, self._y0 = A, At, factor, y0
