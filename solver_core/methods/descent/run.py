"""The loop around a stepper: measuring, keeping the best point, and leaving the Gram weights."""

import math
from typing import Any, Protocol

from solver_core.arrays import Vector
from solver_core.method import Progress
from solver_core.methods.descent.objective import BY_ROWS, PLAIN, WITHOUT_FREE, evaluate
from solver_core.methods.descent.space import Space
from solver_core.solution import worst

_SHORTEST_BLOCK, _LONGEST_BLOCK = 8, 40
_PATIENCE = 500  # steps without progress, and as many again as it took to get there


class Stepper(Protocol):
    def restart(self) -> None:
        """Forget the momentum and the step size, because the objective is a new one."""

    def advance(self, x: Vector, gradient: Vector, steps: int) -> Vector:
        """The point after so many steps. The arguments are left as they are."""

    def barrier(self, x: Vector) -> float | None:
        """What the method adds to the objective to make its potential, if it has one."""


class Descent:
    """A `Run`. Each block of steps starts from a fresh gradient, so rounding cannot build up."""

    def __init__(self, space: Space, stepper: Stepper) -> None:
        self.space, self.stepper = space, stepper
        self.steps = self._improved_at = self._compared_at = 0
        self._lowest = self._least_merit = self._least_residual = self._compared = math.inf
        self._best, self._needed = space.start, _LONGEST_BLOCK
        stepper.restart()
        self.move_to(space.start, 0)

    def advance(self, steps: int) -> Progress:
        steps = min(steps, _SHORTEST_BLOCK + self.steps // 8, _LONGEST_BLOCK)
        steps, before = min(steps, self._needed), self._residual
        self.steps += steps
        progress = self.move_to(self.stepper.advance(self.x, self._gradient, steps), steps)
        tolerance, self._needed = self.space.context.tolerance, _LONGEST_BLOCK
        if tolerance < self._residual < 0.5 * before < 0.1:  # do not run far past the end
            rate = math.log(before / self._residual) / steps
            self._needed = 2 + int(math.log(self._residual / tolerance) / rate)
        return progress

    def move_to(self, x: Vector, steps: int) -> Progress:
        space, f = self.space, self.space.objective
        evaluate_plain = space.compile(evaluate)
        value, gradient = evaluate_plain(space.plain, x)
        if f.weighing == WITHOUT_FREE:
            x = x - f.inverse @ gradient
            value, gradient = evaluate_plain(space.plain, x)
        objective, residuals, promising = space.measure(x, value, gradient)
        self.x, self._gradient, self._residual = x, gradient, worst(residuals)
        if objective <= self._lowest:
            self._lowest, self._best = objective, x

        potential = None
        if f.weighing == BY_ROWS:
            potential, self._gradient = space.evaluate(x)
        merit = objective if potential is None else potential
        if (barrier := self.stepper.barrier(x)) is not None:
            potential = merit = merit + barrier
        stalled = self._is_stalled(merit, self._residual)
        if f.weighing != PLAIN and (stalled or self._is_level(merit - (barrier or 0.0))):
            self._drop_weights(gradient)
            stalled = not math.isfinite(objective)
        promising |= space.found_ray(x, self.steps, ending=promising or stalled)
        return Progress(steps, objective, residuals, potential, promising, stalled)

    def point(self) -> Any:
        return self.space.point(self.x)

    def best(self) -> Any:
        return self.space.point(self._best)

    def _is_stalled(self, merit: float, residual: float) -> bool:
        if merit + 1e-14 * abs(merit) < self._least_merit:
            self._least_merit, self._improved_at = merit, self.steps
        if residual < 0.99 * self._least_residual:
            self._least_residual, self._improved_at = residual, self.steps
        return not math.isfinite(merit) or self.steps > 2 * self._improved_at + _PATIENCE

    def _is_level(self, weighed: float) -> bool:
        """Whether the weighed misfit has settled above zero.

        Then Ax = b has no solution in the set, and the weights would lead to another minimiser.
        """
        if self.space.objective.weighing != BY_ROWS or self.steps < 2 * self._compared_at + 20:
            return False
        before, self._compared, self._compared_at = self._compared, weighed, self.steps
        return weighed > 0.9 * before

    def _drop_weights(self, gradient: Vector) -> None:
        self.space.objective, self._gradient = self.space.plain, gradient
        self._least_merit, self._improved_at = math.inf, self.steps
        self.stepper.restart()
