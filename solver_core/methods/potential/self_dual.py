"""The homogeneous self-dual model of Ye §1, as a function f whose minimum is 0.

A standard-form problem is solved, or proved to have no solution, by z = (x, τ, s, κ) ≥ 0 with

    Ax = bτ,    Aᵀy + s = cτ,    b·y − c·x = κ,    τ + κ > 0.
"""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector
from solver_core.linalg.cholesky import Cholesky
from solver_core.method import Context
from solver_core.methods.gram import Gram
from solver_core.methods.potential.model import Objective, State
from solver_core.methods.potential.objectives import quadratic
from solver_core.methods.potential.standard_form import StandardForm

_PIVOT_FLOOR = 1e-14
_LEAK = 1e-2


class SelfDual(Protocol):
    objective: Objective
    curvature: Vector
    """About the diagonal of the Hessian."""

    def embed(self, cone_part: Vector, y: Vector) -> Vector:
        """z from (x, τ, s, κ) and y."""

    def read(self, state: State) -> tuple[Vector, Vector, float, float]:
        """x, y, τ and κ, on the host."""


class Residuals:
    """f is half the squared residual of the equations. y follows κ in z, with no barrier."""

    def __init__(self, form: StandardForm, context: Context) -> None:
        self._backend, self._size = context.backend, form.c.size
        A, b, c = form.A, sp.csr_array(form.b[:, None]), sp.csr_array(form.c[:, None])
        equations: Sparse = sp.block_array(
            [
                [A, -b, None, None, None],
                [None, c, -sp.eye_array(self._size), None, -A.T],
                [-c.T, None, None, -sp.eye_array(1), b.T],
            ],
            format="csr",
        )
        rows, columns = equations.shape
        self.objective = quadratic(
            equations, np.zeros(rows), None, np.zeros(columns), None, context
        )
        self.curvature = np.maximum(equations.power(2).sum(axis=0), 1e-6)

    def embed(self, cone_part: Vector, y: Vector) -> Vector:
        return np.concatenate([cone_part, y])

    def read(self, state: State) -> tuple[Vector, Vector, float, float]:
        z, n = self._backend.to_host(state.z), self._size
        return z[:n], z[2 * n + 2 :], z[n], z[2 * n + 1]


class Distance:
    """f is half the squared distance to the solutions of the equations, with y projected out.

    With P = Aᵀ(AAᵀ)⁻¹A, Ye's (13) measures x by P and his (14) measures s by I − P. Let x₀ be the
    shortest solution of Ax = b, s₀ = (I − P)c, and w the unit vector along (x₀, 1, s₀, 0). Then

        Π = diag(P, 1, I − P, 0) − wwᵀ + w̃w̃ᵀ,    w̃ = w with its halves exchanged,

    projects onto the complement of the solutions, f = ½‖Πz‖², and γ = 1.

    (x, τ) is counted in `units` and (s, κ) in their reciprocals, which keeps the model self-dual.
    """

    def __init__(self, form: StandardForm, gram: Gram, context: Context) -> None:
        self._form, self._gram, self._context = form, gram, context
        self._units, self._y0 = np.ones(form.c.size + 1), np.zeros(form.b.size)
        self.curvature = np.full(2 * self._units.size, 0.5)
        self._widest = np.inf
        self._build(gram.factor())
        self._dependent = self._factor.dependent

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
            self._build(self._gram.factor(self._units[:-1] ** 2, _PIVOT_FLOOR))
            if min(high - low, self._widest) < 1 or self._sound():
                return excess > 0
            self._widest = 0.9 * min(high - low, self._widest)

    def _sound(self) -> bool:
        """Whether the factor has kept every independent row, and P leaves nothing for P."""
        A, rest = self._A, np.ones(self._A.shape[1])
        rest -= np.asarray(self._factor.solve(np.asarray(A @ rest)) @ A)
        error = float(np.abs(np.asarray(self._factor.solve(np.asarray(A @ rest)) @ A)).max())
        return self._factor.dependent <= self._dependent and error < _LEAK

    def contradiction(self) -> Vector:
        """Multipliers of dependent rows that cancel A but not b. Zero if the rows agree."""
        A = self._A
        missed = self._form.b - A @ (self._factor.solve(self._form.b) @ A)
        return np.asarray(missed - self._factor.solve(A @ (missed @ A)))

    def embed(self, cone_part: Vector, y: Vector) -> Vector:
        return cone_part

    def read(self, state: State) -> tuple[Vector, Vector, float, float]:
        """Taken from the projection of z, which solves the equations."""
        z, n = self._context.backend.to_host(state.z - state.gradient), self._form.c.size
        primal = z[: n + 1] * self._units
        y = primal[n] * self._y0 - self._factor.solve(self._A @ z[n + 1 : -1])
        return primal[:n], y, primal[n], z[-1] / self._units[n]

    def _build(self, factor: Cholesky) -> None:
        form, units, tau_unit = self._form, self._units[:-1], self._units[-1]
        data = form.A.data * units[form.A.indices]
        A = sp.csr_array((data, form.A.indices, form.A.indptr), shape=form.A.shape)
        transpose = A.T
        x0, s0, y0 = np.zeros(units.size), units * (form.c - self._y0 @ form.A), self._y0
        for _ in range(2):  # the second pass refines
            x0 += np.asarray(transpose @ factor.solve(form.b - A @ x0))
            shift = factor.solve(A @ s0)
            y0, s0 = y0 + shift, s0 - transpose @ shift
        w = np.concatenate([x0, [1 / tau_unit], s0, [0.0]])
        w /= np.linalg.norm(w)
        ones = np.concatenate([np.zeros(units.size), np.ones(units.size + 1), [0.0]])
        diagonal = sp.diags_array(ones, format="csr")
        to_device = self._context.backend.to_device
        self.objective = quadratic(A, form.b, diagonal, 0 * w, factor, self._context)._replace(
            self_dual=to_device(w), swapped=to_device(np.roll(w, units.size + 1))
        )
        self._A, self._factor, self._y0 = A, factor, y0
