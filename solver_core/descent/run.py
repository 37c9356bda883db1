"""The loop around a stepper: measuring, noticing a stall, and leaving the Gram weights."""

import math
from functools import partial

from solver_core.arrays import Vector
from solver_core.descent.model import Stepper, StepperType, UserModel
from solver_core.descent.objective import BY_ROWS, PLAIN, WITHOUT_FREE
from solver_core.method import Blocks, Progress
from solver_core.solution import worst

# A report costs a step or two. Blocks start short for the sake of easy problems, and stay short
# enough that updating the gradient loses no digits.
_SHORTEST_BLOCK, _LONGEST_BLOCK = 8, 40
_PATIENCE = 500  # steps with no gain, beyond as many as it took to get there; momentum has lulls


class Descent:
    """Each block of steps starts from a fresh gradient, so rounding cannot build up."""

    def __init__(self, model: UserModel, stepper_type: StepperType) -> None:
        self.model, self._stepper_type = model, stepper_type
        self.steps = self._improved_at = self._compared_at = 0
        self._least, self._compared = [math.inf] * 3, math.inf
        self._needed, self.stalled = _LONGEST_BLOCK, False
        self._shortest = _SHORTEST_BLOCK
        self.at = model.evaluate(model.start)
        self.restart()

    def blocks(self) -> Blocks:
        yield self.move_to(self.at.x, 0)
        while not self.stalled:
            yield self.advance(self.model.context.block_length())

    def restart(self) -> None:
        self.stepper: Stepper = self._stepper_type(self.model, self.model.params, self.at)

    def advance(self, steps: int) -> Progress:
        steps = min(steps, self._shortest + self.steps // 8, self._needed)
        before, self.steps = self._residual, self.steps + steps
        progress = self.move_to(self.stepper.advance(self.at, steps), steps)
        tolerance, self._needed = self.model.context.tolerance, _LONGEST_BLOCK
        if tolerance < self._residual < 0.5 * before < 0.1:  # do not run far past the end
            rate = math.log(before / self._residual) / steps
            self._needed = min(2 + int(math.log(self._residual / tolerance) / rate), self._needed)
        return progress

    def move_to(self, x: Vector, steps: int) -> Progress:
        model, f = self.model, self.model.objective
        plain = model.evaluate(x, plain=True)
        if f.weighing == WITHOUT_FREE:  # the steps leave the free variables to this solve
            plain = model.evaluate(x - f.inverse @ plain.gradient, plain=True)
        objective, residuals, promising = model.measure(plain)
        self.at = model.evaluate(x) if f.weighing == BY_ROWS else plain
        self._residual, potential = worst(residuals), self.stepper.potential(self.at)
        if potential is None and f.weighing == BY_ROWS:
            potential = self.at.value
        self.stalled = self._is_stalled(objective, potential)
        if f.weighing != PLAIN and (self.stalled or self._is_level()):
            self._drop_weights(plain.x)
            self.stalled = not math.isfinite(objective)
        promising |= model.found_ray(plain.x, self.steps, ending=promising or self.stalled)
        point = partial(model.point, plain.x)
        return Progress(
            steps, objective, residuals, potential, promising, point=point, rank=(objective,)
        )

    def _is_stalled(self, objective: float, potential: float | None) -> bool:
        """Whether the objective, the potential and the residual have all long ceased to fall."""
        levels = [objective, potential or 0.0, self._residual]
        gains = [1e-14, 1e-14, 0.01]
        for k, (level, gain) in enumerate(zip(levels, gains, strict=True)):
            if level + gain * abs(level) < self._least[k]:
                self._least[k], self._improved_at = level, self.steps
        return not math.isfinite(sum(levels[:2])) or self.steps > 2 * self._improved_at + _PATIENCE

    def _is_level(self) -> bool:
        """Whether the weighed residual has settled above zero.

        Then Ax = b has no solution in the set, and the weights would lead to another minimiser.
        """
        if self.model.objective.weighing != BY_ROWS or self.steps < 2 * self._compared_at + 20:
            return False
        before, self._compared, self._compared_at = self._compared, self.at.value, self.steps
        return self.at.value > 0.9 * before

    def _drop_weights(self, x: Vector) -> None:
        if self.model.params.gram and self.model.objective.weighing == BY_ROWS:
            self.model.context.warn("Ax = b seems to have no solution, so params.gram was dropped.")
        self.model.objective = self.model.plain
        self.at = self.model.evaluate(self.model.away_from_boundary(x))
        self._least, self._improved_at = [math.inf] * 3, self.steps
        self.restart()
