"""Limited-memory BFGS in the compact form of Byrd, Nocedal and Schnabel (1994)."""

import numpy as np
from scipy.linalg.blas import dtrsv

from solver_core.arrays import Dense, Vector
from solver_core.backends import Backend
from solver_core.methods.low_rank.lagrangian import Evaluation, Lagrangian
from solver_core.problems.sdp.operator import norm

PAIRS = 6
_BACKTRACKS = 30


class Descent:
    """Minimises one Lagrangian from one point, in variables scaled by its curvatures.

    A step reads the history twice, as one matrix. It is held in single precision, which is ample
    for a search direction and halves the memory traffic.
    """

    def __init__(self, function: Lagrangian, start: Evaluation, backend: Backend) -> None:
        self._function, self._backend, self.at = function, backend, start
        self._scale = function.curvatures(start)[:, None] ** -0.5
        # Units in which the first gradient has length 1 keep single precision far from its limits.
        self._unit = norm(start.slope * self._scale) or 1.0
        self._history = backend.xp.zeros((2 * PAIRS, start.V.size), np.float32)
        """Steps, then changes of the gradient; each half is a ring."""
        self._with_changes = np.zeros((2 * PAIRS, PAIRS))
        self._order: list[int] = []
        self._gradient = self._reduced(start.slope * self._scale)
        self._with_gradient = np.zeros(2 * PAIRS)

    def step(self) -> bool:
        """Take one step. False if no step lowers the function: its digits are used up."""
        direction = self._direction().reshape(self.at.V.shape) * (self._unit * self._scale)
        found = self._search(direction)
        if found is None:
            retry, self._order = bool(self._order), []
            return retry
        self._remember(found)
        self.at = found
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

    def _search(self, direction: Dense) -> Evaluation | None:
        """Backtrack. Where rounding hides the decrease, the slope at the trial point decides."""
        at, length = self.at, 1.0
        slope = 2 * float(at.slope.ravel() @ direction.ravel())
        noise = 1e-13 * (abs(at.value) + abs(at.cost))
        for _ in range(_BACKTRACKS if slope < 0 else 0):
            trial = self._function.evaluate(at.V + direction)
            rise = trial.value - at.value
            if rise <= 1e-4 * length * slope - noise:
                return trial
            if rise <= noise:
                end_slope = 2 * float(trial.slope.ravel() @ direction.ravel()) / length
                if end_slope <= -0.8 * slope:
                    return trial
            shrink = -slope * length / (2 * (rise - slope * length)) if 0 < rise < np.inf else 0.3
            shrink = min(0.5, max(0.1, shrink))
            direction *= shrink
            length *= shrink
        return None

    def _remember(self, found: Evaluation) -> None:
        gradient = self._reduced(found.slope * self._scale)
        step = found.V - self.at.V
        step /= self._scale
        step, change = self._reduced(step), gradient - self._gradient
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

    def _reduced(self, scaled: Dense) -> Vector:
        scaled /= self._unit
        return scaled.ravel().astype(np.float32)  # type: ignore[return-value]
