"""Limited-memory BFGS in the compact form of Byrd, Nocedal and Schnabel (1994)."""

import numpy as np
from scipy.linalg.blas import dtrsv

from solver_core.arrays import Vector
from solver_core.backends import Backend
from solver_core.methods.low_rank.lagrangian import Evaluation, Lagrangian
from solver_core.problems.sdp.operator import norm

PAIRS = 4
_BACKTRACKS = 30


class Descent:
    """Minimises one Lagrangian from one point, in variables scaled by its curvatures.

    A step reads the history twice, as one matrix. It is held in single precision, which is ample
    for a search direction and halves the memory traffic.
    """

    def __init__(self, function: Lagrangian, start: Evaluation, backend: Backend) -> None:
        self._function, self._backend, self.at = function, backend, start
        scale = function.curvatures(start)[:, None] ** -0.5
        # Units in which the first gradient has length 1 keep single precision far from its limits.
        self._unit = norm(start.slope * scale) or 1.0
        self._step_scale, self._slope_scale = scale * self._unit, scale / self._unit
        self._history = backend.xp.zeros((2 * PAIRS, start.V.size), np.float32)
        """Steps, then changes of the gradient; each half is a ring."""
        self._with_changes = np.zeros((2 * PAIRS, PAIRS))
        self._order: list[int] = []
        self._gradient = self._scaled_gradient(start)
        self._with_gradient = np.zeros(2 * PAIRS)

    def step(self) -> bool:
        """Take one step. False if no step lowers the function: its digits are used up."""
        step = self._direction()
        found = self._search(step)
        if found is None:
            retry, self._order = bool(self._order), []
            return retry
        self.at, gradient = found
        self._remember(step, gradient)
        return True

    def _direction(self) -> Vector:
        if not self._order:
            return -self._gradient
        slots = np.array(self._order)
        steps_changes = self._with_changes[slots][:, slots]
        changes_changes = self._with_changes[PAIRS + slots][:, slots]
        size = steps_changes[-1, -1] / changes_changes[-1, -1]
        inner = dtrsv(steps_changes, self._with_gradient[slots])
        unexplained = changes_changes @ inner - self._with_gradient[PAIRS + slots]
        outer = dtrsv(steps_changes, steps_changes.diagonal() * inner + size * unexplained, trans=1)
        weights = np.zeros(2 * PAIRS, np.float32)
        weights[slots], weights[PAIRS + slots] = -outer, size * inner
        direction: Vector = self._backend.to_device(weights) @ self._history
        direction -= float(size) * self._gradient
        return direction

    def _search(self, step: Vector) -> tuple[Evaluation, Vector] | None:
        """Shorten `step` in place until it descends; give the point and its gradient.

        Where rounding hides the decrease, the slope at the trial point decides.
        """
        at = self.at
        noise = 1e-13 * (abs(at.value) + abs(at.cost))
        slope = 2 * self._unit**2 * float(self._gradient @ step)
        for _ in range(_BACKTRACKS if slope < 0 else 0):
            V = step.reshape(at.V.shape) * self._step_scale
            V += at.V
            trial = self._function.evaluate(V)
            if (rise := trial.value - at.value) <= noise:
                gradient = self._scaled_gradient(trial)
                descends = rise <= 1e-4 * slope - noise
                if descends or 2 * self._unit**2 * float(gradient @ step) <= -0.8 * slope:
                    return trial, gradient
            shrink = min(0.5, max(0.1, slope / (2 * (slope - rise)))) if rise > 0 else 0.3
            step *= shrink
            slope *= shrink
        return None

    def _remember(self, step: Vector, gradient: Vector) -> None:
        change = gradient - self._gradient
        curvature, squared = float(step @ change), float(change @ change)
        sound = curvature > 1e-10 * squared > 0
        if sound:
            full = len(self._order) == PAIRS
            slot = self._order.pop(0) if full else len(self._order)
            self._order.append(slot)
            self._history[slot], self._history[PAIRS + slot] = step, change
        else:
            self._order = []
        with_gradient = self._backend.to_host(self._history @ gradient).astype(np.float64)
        if sound:
            column = with_gradient - self._with_gradient
            column[slot], column[PAIRS + slot] = curvature, squared
            self._with_changes[:, slot] = column
            self._with_changes[PAIRS + slot] = column[PAIRS:]
        self._gradient, self._with_gradient = gradient, with_gradient

    def _scaled_gradient(self, at: Evaluation) -> Vector:
        gradient: Vector = self._backend.xp.empty(at.V.shape, np.float32)
        np.multiply(at.slope, self._slope_scale, out=gradient, casting="same_kind")
        return gradient.ravel()
