"""The homogeneous self-dual model of a linear program, and its Newton equations.

With slack columns for the inequality rows, and G x ≥ h listing the finite bounds, the model is

    A x = bτ      G x − s = hτ      Aᵀy + Gᵀz = cτ      b·y + h·z − c·x = κ      s, z, τ, κ ≥ 0.

A direction is a multiple of the point itself plus a part that leaves τ alone. Written so, the
equations hold only residuals, and never the differences of large numbers that b, c and h bring.
Importing this module loads Numba.
"""

import numpy as np

from solver_core.arrays import Vector, clipped, norm, transposed
from solver_core.backends.cpu.matrix import Matrix
from solver_core.forms.lp.slack import SlackForm
from solver_core.linalg.cholesky import PIVOT_FLOOR
from solver_core.linalg.krylov import refined
from solver_core.linalg.normal_equations import NormalEquations
from solver_core.methods.predictor_corrector import lp_kernels as kernels
from solver_core.methods.predictor_corrector.mehrotra import stray
from solver_core.problems.lp import LinearProgram

_REFINEMENTS = 60  # dense columns and lost pivots can each cost conjugate gradients a step
_SHIFT = 1e-14  # of the diagonal, so that rounding cannot make the normal equations indefinite
_ROUNDING = 1e-13  # of b: equations that disagree by less agree


class LpModel:
    """A point or a direction is one vector, whose parts lie at the slices `x`, `y`, `s` and `z`.

    τ is the last entry of s, and κ that of z.
    """

    def __init__(self, lp: LinearProgram, equations: NormalEquations) -> None:
        form = SlackForm.of(lp)
        self._equations, self._ranged, self._columns = equations, form.ranged, lp.c.size
        self._lp = lp = form.problem
        sides = np.concatenate([lp.lower, -lp.upper])
        finite = np.isfinite(sides).nonzero()[0]
        capped, columns = np.divmod(finite, lp.c.size)
        n, m, pairs = lp.c.size, lp.row_lower.size, finite.size + 1
        self.x, self.y = slice(n), slice(n, n + m)
        self.s, self.z = slice(n + m, n + m + pairs), slice(n + m + pairs, None)
        self._state = kernels.State(
            Matrix.of(lp.A),
            kernels.Bounds(columns, 1.0 - 2.0 * capped, sides[finite]),
            lp.row_lower.copy(),
            lp.c,
            point=np.zeros(n + m + 2 * pairs),
            residuals=np.zeros(n + m + finite.size),
            weights=np.ones(n),
        )
        self._At, self._damping = Matrix.of(transposed(lp.A)), 0.0

    def start(self) -> tuple[Vector, ...]:
        """Begin near the least-squares point, well inside the cones (Mehrotra's rule).

        Dependent equations are first made to agree. If they did not, this returns multipliers that
        may prove the problem infeasible.
        """
        A, (columns, signs, h), b, c, *_ = self._state
        At, shift = self._At, np.bincount(self._ranged, minlength=b.size)
        solve = self._equations.factor(np.ones(self._columns), shift.astype(float), PIVOT_FLOOR)
        x = clipped(0.0, self._lp.lower, self._lp.upper)
        for _ in range(2):
            x += At @ solve(b - A @ x)
        missed = b - A @ x
        contradictions: tuple[Vector, ...] = ()
        if norm(missed) > _ROUNDING * norm(b):
            contradiction = missed - solve(A @ (At @ missed))
            contradictions = (contradiction,)
            if norm(At @ contradiction) < 1e-9 * norm(contradiction):
                b -= missed

        y = solve(A @ c)
        s, z = signs * x[columns] - h, signs * (c - At @ y)[columns]
        s, z = (np.maximum(v, 0.0) + max(1.5 * -v.min(initial=0.0), 1e-3) for v in (s, z))
        typical = float(np.exp(np.log(s * z).sum() / max(s.size, 1)))
        z = clipped(z, 0.1 * typical / s, 10 * typical / s)
        self._go_to(np.concatenate([x, y, s, [1.0], z, [typical]]))
        return contradictions

    def factor(self) -> None:
        shift = kernels.update_weights(
            self._state, self.complementarity, self._columns, _SHIFT + self._damping
        )
        weights = self._state.weights[: self._columns]
        self._precondition = self._equations.factor(weights, shift, pivot_floor=1e-16)
        self._products = self.point[self.s] * self.point[self.z]
        self._total = self.complementarity * self._products.size
        offset, work = self._newton(1.0, -2 * self._products)
        self._growth, self._growth_work = offset + self.point, work + self._total

    def direction(self, centring: float, predictor: Vector | None) -> Vector:
        target = centring * self.complementarity - self._products
        if predictor is not None:
            target -= predictor[self.s] * predictor[self.z]
        return self._homogeneous(1 - centring, target)

    def longest_step(self, direction: Vector) -> float:
        fastest = kernels.fastest_fall(self.point, direction, self.s.start)
        return float(1 / fastest) if fastest > 0 else np.inf

    def recentre(self, direction: Vector, centring: float, trial: float) -> Vector:
        reached = self.point + trial * direction
        target = stray(reached[self.s] * reached[self.z], centring * self.complementarity)
        return direction + self._homogeneous(0.0, target - target.sum() / target.size)

    def move(self, direction: Vector, step: float) -> None:
        """In exact arithmetic complementarity falls. If it would not, the equations were too near
        singular: stay, and damp them for the next try."""
        moved = self.point + step * direction
        if not moved[self.s].dot(moved[self.z]) < 1.01 * self._total:
            self._damping = max(1e-11, 100 * self._damping)
            return
        self._damping = self._damping / 2 if self._damping > 1e-14 else 0.0
        self._go_to(moved)

    def _go_to(self, point: Vector) -> None:
        self.point = self._state.point[:] = point
        self.tau, self.kappa = float(point[self.s.stop - 1]), float(point[-1])
        self.complementarity, infeasibility = kernels.update_residuals(self._state)
        self._accuracy = 1e-4 * infeasibility + 1e-15 * self.tau

    def _homogeneous(self, cut: float, target: Vector) -> Vector:
        """The direction that cuts the residuals by `cut` and changes s·z by `target`."""
        plain, work = self._newton(cut, target)
        growth = (cut * self._total + target.sum() - work) / self._growth_work
        plain += growth * self._growth
        return plain

    def _newton(self, cut: float, target: Vector) -> tuple[Vector, float]:
        """The same with τ held still and the last equation left out, and its work on residuals."""
        direction = np.zeros(self.point.size)
        system = self._state, cut, target, direction
        error, work = kernels.complete(*system, self._precondition(kernels.without_rows(*system)))
        if error > self._accuracy and not self._damping:  # refining would undo the damping
            direction[self.x], direction[self.y] = refined(
                self._state.A.__matmul__,
                self._lift,
                self._precondition,
                (direction[self.x], direction[self.y]),
                cut * self._state.residuals[self.y],
                self._accuracy,
                _REFINEMENTS,
            )
            _, work = kernels.complete(*system, np.zeros(self._state.b.size))
        return direction, work

    def _lift(self, y: Vector) -> tuple[Vector, float]:
        costs = self._At @ y
        change = self._state.weights * costs
        return change, float(costs @ change)
