"""The interior steps of CME307 §4 on the PSD cone, from X = I. Affine scaling is μ = 0.

A step is made of matrix products: no inverse, root or eigendecomposition. Only the reports between
blocks of steps take the gradient's eigenvalues and the determinant.
"""

import numpy as np
from numpy.polynomial import polynomial

from solver_core.arrays import Dense, Vector
from solver_core.method import Context, Run
from solver_core.methods.descent.objective import weigh
from solver_core.methods.descent.projected import conjugate, no_memory
from solver_core.methods.descent.psd import PsdSpace, outer, symmetric, transposed
from solver_core.methods.descent.run import Descent
from solver_core.options import PaperParams
from solver_core.problems.sdp import SemidefiniteProgram

_SHRINK = 0.3  # of μ, whenever the point is near the central path
_CENTRING_STEPS = 20
_STEPS_A_SCALE = 4
_KNEE = 3.0  # times ‖G‖/β: the eigenvalue of X below which the scale shrinks with it


class _Interior:
    def __init__(self, space: PsdSpace, mu: float | None) -> None:
        self._space, self._has_barrier = space, mu != 0
        self._order, self._mu = float(space.problem.order), mu or 0.0
        if space.warm:
            mean = float(space.start @ space.identity) / self._order
            space.start = space.start + 1e-8 * (mean or 1.0) * space.identity

    def barrier(self, x: Vector) -> float | None:
        if not (self._has_barrier and self._mu):
            return 0.0 if self._has_barrier else None
        logs = self._space.each(lambda X: self._space.xp.linalg.slogdet(X)[1], x)
        return -self._mu * float(logs.sum())

    def _radius(self, x: Vector) -> float:
        """A bound on the largest eigenvalue in size, by row sums and by the Frobenius norm."""

        def bound(X: Dense) -> Dense:
            by_rows = np.abs(X).sum(axis=2).max(axis=1)
            least: Dense = np.minimum(by_rows, np.sqrt((X * X).sum(axis=(1, 2))))
            return least

        return float(self._space.each(bound, x).max())


class _Printed(_Interior):
    """X ← X − α(XGX − μX). With P = XG − μI, the direction is PX and its scaled norm² is tr P²."""

    def __init__(self, space: PsdSpace, mu: float | None) -> None:
        super().__init__(space, mu)
        if mu is None:  # so small that its minimiser passes
            self._mu = 0.1 * space.context.tolerance * space.unit / self._order

    def restart(self) -> None:
        self._beta = self._space.lipschitz()

    def advance(self, x: Vector, gradient: Vector, steps: int) -> Vector:
        space, mu = self._space, self._mu
        for step in range(steps):
            if step:
                gradient = space.evaluate(x)[1]
            pull = space.each(np.matmul, x, gradient) - mu * space.identity
            norm = max(float(pull @ space.each(transposed, pull)), 0.0) ** 0.5
            direction = space.each(lambda P, X: symmetric(P @ X), pull, x)
            x = x - direction / max(self._beta * self._radius(x) ** 2 + 2 * mu, 2 * norm, 1e-300)
        return x


class _Factored(_Interior):
    """Moves V in X = VVᵀ, so no step can leave the cone, and searches each line exactly.

    While μ > 0 the direction is the printed one, −V(VᵀGV − μI). That scales G by X twice and crawls
    once X is nearly singular. So when the central path gets slow to follow, μ drops to 0, and
    conjugate directions from −GV·p(VᵀV) take over. The polynomial p makes X·p(X) about 1 on the
    eigenvalues above ‖G‖/β and proportional to X below, as the scale is between bounds.
    """

    def __init__(self, space: PsdSpace, mu: float | None) -> None:
        super().__init__(space, mu)
        if space.warm:
            self._factor = space.each(space.xp.linalg.cholesky, space.start)
        else:
            self._factor = space.identity
        self._sized, self._choose_mu, self._centring = space.warm, mu is None, 0

    def restart(self) -> None:
        self._memory, self._age = no_memory(self._factor), 0
        self._beta = self._space.lipschitz()

    def advance(self, x: Vector, gradient: Vector, steps: int) -> Vector:
        space, f = self._space, self._space.objective
        misfit = space.operator.apply(x) - f.b
        if not self._sized:  # the first step goes along I, to the size that b calls for
            self._sized, steps, image = True, steps - 1, misfit + f.b
            ratio = float(f.b @ weigh(f, f.b)) / (float(image @ weigh(f, image)) or np.inf)
            size = ratio**0.5 if 0 < ratio < np.inf else 1.0
            self._factor, misfit = size**0.5 * self._factor, size * image - f.b
        weighed = weigh(f, misfit)
        for _ in range(steps):
            direction, barrier, longest = self._direction(space.operator.adjoint(weighed))
            mixed = space.each(lambda V, D: V @ transposed(D), self._factor, direction)
            first = 2 * space.operator.apply(mixed)
            second = space.operator.apply(space.each(outer, direction))
            weighed_first, weighed_second = weigh(f, first), weigh(f, second)
            quartic = [
                0.0,
                float(weighed @ first) + barrier[0],
                float(weighed_first @ first / 2 + weighed @ second) + barrier[1],
                float(weighed_first @ second),
                float(weighed_second @ second) / 2,
            ]
            length = _lowest(quartic, longest)
            self._factor = self._factor + length * direction
            weighed = weighed + length * weighed_first + length**2 * weighed_second
        return space.each(outer, self._factor)

    def _direction(self, gradient: Vector) -> tuple[Vector, tuple[float, float], float]:
        """With the barrier's first two Taylor coefficients along it, and the longest step."""
        space = self._space
        slope = space.each(np.matmul, gradient, self._factor)
        if not (self._mu or self._choose_mu):
            if self._age % _STEPS_A_SCALE == 0:
                self._scale = self._polynomial(
                    _KNEE * float(gradient @ gradient) ** 0.5 / self._beta
                )
            scaled, self._age = space.each(np.matmul, slope, self._scale), self._age + 1
            self._memory = conjugate(self._memory, slope, scaled, space.xp.ones(1))
            return self._memory.direction, (0.0, 0.0), np.inf
        scaled = space.each(lambda V, S: symmetric(transposed(V) @ S), self._factor, slope)
        if self._choose_mu:
            self._mu, self._choose_mu = 0.3 * (float(scaled @ scaled) / self._order) ** 0.5, False
        mu = self._mu
        pull = scaled - mu * space.identity
        size = float(pull @ pull)
        self._centring += 1
        if size <= 0.25 * self._order * mu**2:
            self._mu, self._centring = _SHRINK * mu, 0
        elif self._centring >= _CENTRING_STEPS:
            self._mu = 0.0
        barrier = 2 * mu * float(pull @ space.identity), mu * size
        longest = 0.7 / (self._radius(pull) + 1e-300)
        return -space.each(np.matmul, self._factor, pull), barrier, longest

    def _polynomial(self, knee: float) -> Vector:
        """Σ Eᵏ/ρ with E = I − VᵀV/ρ, to about ρ/knee terms, by repeated squaring."""
        space = self._space
        square = space.each(lambda V: transposed(V) @ V, self._factor)
        radius = self._radius(square) + knee + 1e-300
        power, total = space.identity - square / radius, space.identity / radius
        for _ in range(round(np.log2(radius / max(knee, 1e-12 * radius)))):
            total = total + space.each(np.matmul, total, power)
            power = space.each(np.matmul, power, power)
        return space.each(symmetric, total)


def _lowest(quartic: list[float], longest: float) -> float:
    """Where in (0, longest] a quartic is lowest; 0 if it does not fall."""
    if not (quartic[1] < 0 and np.isfinite(quartic).all()):
        return 0.0
    inverses = np.roots(polynomial.polyder(quartic)).real  # reversed, so that small roots are exact
    lengths = np.minimum(1 / inverses[inverses > 0], longest)
    if lengths.size == 0:
        return longest if longest < np.inf else 0.0
    return float(lengths[polynomial.polyval(lengths, quartic).argmin()])


def start_interior_psd(
    problem: SemidefiniteProgram, params: PaperParams, context: Context, mu: float | None
) -> Run:
    """`mu` is the barrier's weight: 0 for affine scaling, and None to have it chosen."""
    space = PsdSpace(problem, params, context)
    return Descent(space, (_Printed if params.step == "theory" else _Factored)(space, mu))
