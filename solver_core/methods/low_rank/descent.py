"""The inner iteration of `low_rank`: L-BFGS with a backtracking line search."""

import numpy as np

from solver_core.arrays import Vector, norm
from solver_core.backends import Backend
from solver_core.linalg import lbfgs
from solver_core.methods.low_rank.lagrangian import Evaluation, Lagrangian

PAIRS = 4  # every step reads all pairs, and more of them save fewer steps than they cost
_BACKTRACKS = 30  # each at least halves the step, so by then only rounding is left


class Descent:
    """Minimises one Lagrangian from one point, in variables scaled by its curvatures.

    The history is held in single precision, which is ample for a search direction and halves the
    memory traffic.
    """

    def __init__(self, function: Lagrangian, start: Evaluation, backend: Backend) -> None:
        self._function, self._xp, self.at = function, backend.xp, start
        scale = function.curvatures(start)[:, None] ** -0.5
        # Units in which the first gradient has length 1 keep single precision far from its limits.
        self._unit = norm(start.SV * scale) or 1.0
        self._step_scale, self._gradient_scale = scale * self._unit, scale / self._unit
        self._history = lbfgs.no_history(PAIRS, start.V.size, backend.xp, np.float32)
        self._pairs, self._first_estimate = 0, 1.0
        self._gradient = self._scaled_gradient(start)

    def step(self) -> bool:
        """Take one step. False if no step lowers the function, because its digits are used up."""
        lbfgs.first_loop(self._history, step := -self._gradient)
        step *= self._first_estimate
        lbfgs.second_loop(self._history, step)
        if (found := self._search(step)) is None:
            return self._forget()
        change = found[1] - self._gradient
        self.at, self._gradient = found
        curvature, squared = float(step @ change), float(change @ change)
        if curvature > 1e-10 * squared > 0:
            lbfgs.remember(self._history, self._pairs, step, change)
            self._pairs, self._first_estimate = self._pairs + 1, curvature / squared
        else:
            self._forget()
        return True

    def _forget(self) -> bool:
        """Go back to steepest descent. Returns whether that is a change."""
        lbfgs.forget(self._history)
        had_pairs, self._pairs, self._first_estimate = self._pairs > 0, 0, 1.0
        return had_pairs

    def _search(self, step: Vector) -> tuple[Evaluation, Vector] | None:
        """Shorten `step` in place until it descends, and give the point and its gradient.

        Where rounding hides the decrease, the directional derivative at the trial point decides.
        """
        at = self.at
        noise = 1e-13 * (abs(at.value) + abs(at.cost))
        derivative = 2 * self._unit**2 * float(self._gradient @ step)
        for _ in range(_BACKTRACKS if derivative < 0 else 0):
            V = step.reshape(at.V.shape) * self._step_scale
            V += at.V
            trial = self._function.evaluate(V)
            if (rise := trial.value - at.value) <= noise:
                gradient = self._scaled_gradient(trial)
                descends = rise <= 1e-4 * derivative - noise
                if descends or 2 * self._unit**2 * float(gradient @ step) <= -0.8 * derivative:
                    return trial, gradient
            shrink = min(0.5, max(0.1, derivative / (2 * (derivative - rise)))) if rise > 0 else 0.3
            step *= shrink
            derivative *= shrink
        return None

    def _scaled_gradient(self, at: Evaluation) -> Vector:
        gradient: Vector = self._xp.empty(at.V.shape, np.float32)
        np.multiply(at.SV, self._gradient_scale, out=gradient, casting="same_kind")
        return gradient.ravel()
