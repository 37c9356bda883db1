"""The practical step that all interior methods share: momentum, scaling and a line search.

It lowers φ = f + μB along one straight line, so it never projects. The direction minimises

    ∇φ·d + ½dᵀ(H + C)d

over the last step and a few conjugate gradients, where H is the Hessian of f and C is a multiple of
X⁻² that the method chooses. The preconditioner is (diag(H) + C)⁻¹, so the first gradient gives the
separable step of Ye §4. Near a bound that is the printed scaling X², and far from all bounds it is
Jacobi's.
"""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Vector
from solver_core.descent.log_barrier import Barrier
from solver_core.descent.model import Model, Point, Stepper
from solver_core.linalg.krylov import Direction, conjugate_gradients

_TO_BOUNDARY = 0.9  # of the way, at most: the usual long step, which leaves room to come back
_FORCING = 0.01  # of the squared residual; the model is not true enough to solve it any better
_FLAT = 1e-12  # of the diagonal: the curvature assumed where there is none, to get a finite step
_BACKTRACKS = 40  # halvings, after which only rounding is left of the step


class Move(NamedTuple):
    point: Point
    rise: float
    """The change of f, without the rounding that a difference of values would have."""
    derivative: float
    """∇f·d for the whole direction."""
    largest_rate: float
    """‖X⁻¹d‖∞ for the whole direction."""


class InteriorStepper(Stepper):
    products = 20
    """Conjugate gradients in a step, at most. With more, a new scaling would have gained more."""

    def __init__(self, model: Model, params: Any, start: Point) -> None:
        super().__init__(model, params, start)
        self._metric = model.lipschitz(start.x.size) if model.metric is None else model.metric
        self._last: tuple[Vector, Vector] | None = None
        """The last direction, and its product with the Hessian."""

    def advance(self, at: Point, steps: int) -> Vector:
        """The steps only update the momentum's product and the sum, so both are measured here."""
        summed = self.model.summed
        if self._last is not None:
            move = (
                self._last[0] if summed is None else self._last[0] - (summed @ self._last[0]) * at.x
            )
            self._last = move, self.model.hessian_times(move)
        x = super().advance(at, steps)
        return x if summed is None else x / (summed @ x)

    def slack(self, at: Point, mu: float) -> Vector:
        """∇f, and on a simplex ∇f − λe with the λ for which x·s is that of the central path."""
        if (summed := self.model.summed) is None:
            return at.gradient
        return at.gradient - (float(at.x @ at.gradient) - self.model.barriers * mu) * summed

    def descend(
        self, at: Point, barrier: Barrier, slack: Vector, mu: float, curvature: Vector
    ) -> Move:
        """`slack` and `curvature`, which is C, are in the barrier's coordinates."""
        gradient = slack + mu * barrier.gradient if mu else slack
        move, change = self._direction(barrier, gradient, curvature)
        rates, derivative = barrier.rates(move), float(gradient @ move)
        second, first = float(move @ change), float(slack @ move)
        length = line_search(derivative, second, rates, mu)
        if not length:
            self._last = None
            return Move(at, 0.0, 0.0, 0.0)
        move, change = self._last = barrier.unrotate(move), barrier.unrotate(change)
        rise = length * (first + length / 2 * second)
        x = self.model.inside(at.x + length * move)
        point = Point(x, at.value + rise, at.gradient + length * change)
        return Move(point, rise, first, float(np.abs(rates).max()))

    def _direction(
        self, barrier: Barrier, gradient: Vector, curvature: Vector
    ) -> tuple[Vector, Vector]:
        """d and Hd."""
        model, scale = self.model, 1 / (self._metric + curvature)
        summed = model.summed
        held = scale if summed is None else scale * summed
        total = float(held.sum())
        flat = False

        def precondition(residual: Vector) -> Vector:
            if summed is not None:  # only the part that can move x along the simplex counts
                residual -= float(held @ residual) / total * summed
            return scale * residual

        def along(d: Vector, Hd: Vector) -> Direction:
            image = Hd + curvature * d
            return Direction(d, Hd, image, float(d @ image))

        def multiply(d: Vector) -> Direction:
            nonlocal flat
            found = along(d, barrier.rotate(model.hessian_times(barrier.unrotate(d))))
            if flat := not found.curvature > 0:  # φ falls without end, as far as the model knows
                return found._replace(curvature=_FLAT * float(d @ (d / scale)))
            return found

        momentum = self._last and along(*map(barrier.rotate, self._last))
        count = self.products + bool(momentum and momentum.curvature > 0)
        steps = conjugate_gradients(multiply, precondition, -gradient, momentum, _FORCING)
        move, change = np.zeros_like(gradient), np.zeros_like(gradient)
        for step, image in islice(steps, count):
            move += step
            change += image
            if flat:
                break
        return move, change


def line_search(derivative: float, curvature: float, rates: Vector, mu: float) -> float:
    """A length up to 1 that stays interior and gains a tenth of what φ's derivative promises.

    `curvature` is that of f. The barrier's part is bounded as in Lemma 1 of Ye and of CME307, but
    term by term: u − ln(1 + u) ≤ u²/(2 + u + min(u, 0)).
    """
    length = _TO_BOUNDARY / max(-float(rates.min()), _TO_BOUNDARY)
    for _ in range(_BACKTRACKS if derivative < 0 else 0):
        excess = length * length * curvature / 2
        if mu:
            u = length * rates
            excess += mu * float(u @ (u / (2 + u + np.minimum(u, 0.0))))
        if excess <= -0.9 * length * derivative:
            return length
        length /= 2
    return 0.0
