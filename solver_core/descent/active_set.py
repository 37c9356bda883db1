"""Active-set methods for convex problems, on the host, for when gradient steps are slow.

Each round factors the Hessian on the free variables. If Newton's step stays feasible, variables
that pull away from their bounds are released. If not, it is cut short, and the variables that reach
a bound stay there.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Mask, Sparse, Vector
from solver_core.descent.box import BoxModel
from solver_core.descent.model import StepperType, UserModel
from solver_core.descent.run import Descent
from solver_core.linalg.cholesky import Analysis, analyse
from solver_core.method import Progress
from solver_core.problems.box.face import FaceSolver, can_factor, face_solver, without_noise
from solver_core.problems.convexity import gram_products
from solver_core.problems.quadratic import ROUNDING, Quadratic
from solver_core.problems.simplex import SimplexProblem
from solver_core.solution import worst

_MOST_HESSIAN_ENTRIES = 5e6  # ordering more takes seconds
_SHIFT = 1e-12  # of the diagonal, which makes a sparse factorisation safe
_TRIALS = 12  # points tried on the projected path; each costs about a gradient step
_FEWEST_ROUNDS = 4  # fewer seldom find the face, and they cost the gradient steps their momentum
_POLISHING_ROUNDS = 100  # a bound in case of cycling; a nearly optimal point needs a few
_POLISHED = 200  # variables up to which an exact solve at the end takes only a millisecond
_FEW_VARIABLES = 50  # up to here a report costs twenty steps, so the first blocks are longer
_EXACT = 1e-15  # residuals that are only rounding, which an exact solve would not lower

# Costs, in passes over one matrix entry.
_FLOP, _OVERHEAD, _ORDERING = 0.1, 1e6, 200


class WithActiveSet(Descent):
    """Whenever the steps have doubled, gives the active-set method as much time as they took."""

    def __init__(
        self,
        model: UserModel,
        stepper_type: StepperType,
        active_set: "BoxActiveSet | SimplexActiveSet",
        eager: bool = False,
    ) -> None:
        super().__init__(model, stepper_type)
        self._active_set, self._polish = active_set, model.start.size <= _POLISHED
        self._due, self._favour = (1, 1000) if eager else (50, 1)
        if model.start.size <= _FEW_VARIABLES:
            self._shortest *= 3

    def advance(self, steps: int) -> Progress:
        progress = super().advance(steps)
        polish = self._polish and progress.promising and worst(progress.residuals) > _EXACT
        if self.steps < self._due and not (polish or self.stalled):
            return progress
        context = self.model.context
        x, credit = context.backend.to_host(self.at.x), self._favour * self.steps
        rounds = _POLISHING_ROUNDS if polish else int(credit / self._active_set.cost(x, credit))
        if rounds < _FEWEST_ROUNDS:
            self._due = int(1.3 * self.steps)
            return progress
        self._due, self._polish = 2 * self.steps, self._polish and not polish
        for lower in islice(self._active_set.rounds(x), rounds):
            x = lower
            context.checkpoint()
        progress = self.move_to(context.backend.to_device(x), progress.steps)
        self.restart()
        return progress


def _step_work(problem: Quadratic) -> float:
    return 2.0 * problem.size + 20.0 * problem.c.size + 0.02 * _OVERHEAD


def _in_steps(problem: Quadratic, work: float) -> float:
    return _TRIALS + (work + _OVERHEAD) / _step_work(problem)


def _dense_cost(problem: Quadratic, free: int) -> float:
    """The gradient steps that take as long as a round with a dense factorisation."""
    if not can_factor(problem, free):
        return np.inf
    gram = min(3 * gram_products(problem.A), _FLOP * problem.b.size * free**2)
    return _in_steps(problem, gram + _FLOP * free**3 + 10.0 * free**2)


class SimplexActiveSet:
    def __init__(self, problem: SimplexProblem) -> None:
        self._problem = problem

    def cost(self, x: Vector, steps: int) -> float:
        return _dense_cost(self._problem, int(np.count_nonzero(x)))

    def rounds(self, x: Vector) -> Iterator[Vector]:
        """Ever lower points, which end at a minimiser."""
        problem, free = self._problem, x > 0
        # A penalty on the sum changes nothing on the simplex, but every flat direction keeps it.
        penalty, gradient = problem.variation, problem.evaluate(x)[1]
        curvature = problem.curvature + penalty
        while can_factor(problem, int(np.count_nonzero(free))):
            solve, move = face_solver(problem, free, penalty), np.zeros(x.size)
            reduced = (gradient - gradient @ x)[free]
            (step, flat), across = solve(reduced), solve(np.ones(reduced.size))[0]
            curved = np.abs(flat * curvature[free]).max() <= 1e-12 * np.abs(gradient).max()
            move[free] = step - step.sum() / across.sum() * across if curved else flat
            room = np.where(move < 0, -x / move, np.inf)
            length = min(float(room.min()), 1.0 if curved else np.inf)
            if not np.isfinite(length * move).all():
                return
            x = np.where(room <= length, 0.0, np.maximum(x + length * move, 0.0))
            x, free = x / x.sum(), free & (room > length)
            yield x
            gradient = problem.evaluate(x)[1]
            if length < room.min():
                if gradient.min() >= gradient[free].min() - ROUNDING * np.abs(gradient).max():
                    return
                free[gradient.argmin()] = True


class BoxActiveSet:
    """Searches the whole projected path, and factors large faces too if they are sparse."""

    def __init__(self, model: BoxModel) -> None:
        self._model, self._problem = model, model.problem
        self._analysis: Analysis | None = None

    def cost(self, x: Vector, steps: int) -> float:
        """Of a round, in gradient steps, as far as it pays to find out after so many `steps`."""
        problem = self._problem
        if (dense := _dense_cost(problem, int(problem.optimality.free(x).sum()))) < np.inf:
            return dense
        entries = gram_products(problem.A) + problem.Q.nnz
        if entries > min(_MOST_HESSIAN_ENTRIES, steps * _step_work(problem) / (4 * _ORDERING)):
            return np.inf
        analysis = self._analysis = self._analysis or analyse(self._hessian)
        if not self._fits(analysis):
            return np.inf
        return _in_steps(problem, _FLOP * analysis.flops + 10.0 * analysis.nonzeros)

    def _fits(self, analysis: Analysis) -> bool:
        return analysis.memory <= self._model.context.memory_limit

    def rounds(self, x: Vector) -> Iterator[Vector]:
        """Ever lower points, which end at a minimiser."""
        problem, optimality, model = self._problem, self._problem.optimality, self._model
        free, signs, blocked = optimality.free(x), np.sign(x), False
        while (solve := self._solver(free)) is not None:
            gradient, lower, upper = problem.evaluate(x)[1], model.lower, model.upper
            if problem.l1:
                lower = np.where(signs > 0, np.maximum(lower, 0.0), lower)
                upper = np.where(signs < 0, np.minimum(upper, 0.0), upper)
            reduced, (move, flat) = gradient + problem.l1 * signs, np.zeros((2, x.size))
            move[free], flat[free] = solve(reduced[free])
            tangent = without_noise(problem, x, move, gradient + problem.hessian_times(move), free)
            if np.count_nonzero(flat) and (tangent + problem.l1 * signs)[free].any():
                move, longest = flat, np.inf
            else:
                longest = 1.0
            bounds = np.where(move < 0, lower, upper)
            room = np.where(move != 0, (bounds - x) / move, np.inf)
            if room.min() >= longest:
                x = (x + move).clip(lower, upper)
                release = optimality.step(x, tangent, 1e-20) * ~free
                yield x
                if not np.count_nonzero(release):
                    return
                if blocked:  # releasing all led nowhere, but the one that pulls hardest does
                    strength = np.abs(release) * np.sqrt(optimality.curvature)
                    release *= strength == strength.max()
                free, blocked = free | (release != 0), True
                signs = np.where(x == 0, np.sign(release), signs)
                continue
            length = self._best_length(x, reduced, move, room, bounds, longest)
            x = np.where(room <= length, bounds, (x + length * move).clip(lower, upper))
            free, blocked = free & (room > length), blocked and length == 0
            yield x

    def _best_length(
        self, x: Vector, reduced: Vector, move: Vector, room: Vector, bounds: Vector, longest: float
    ) -> float:
        """The best of the first breakpoint of the projected path and a few later ones."""
        (A, Q), breaks = self._problem.matrices, np.sort(room[room < longest])
        ranks = {round(breaks.size ** (trial / (_TRIALS - 1))) for trial in range(_TRIALS)}
        lengths = sorted({breaks[rank - 1] for rank in ranks})

        def change(length: float) -> float:
            step = np.where(room <= length, bounds - x, length * move)
            image = A @ step
            return float(reduced @ step + (image @ image + step @ (Q @ step)) / 2)

        return float(min(lengths, key=change))

    def _solver(self, free: Mask) -> FaceSolver | None:
        if can_factor(self._problem, int(np.count_nonzero(free))):
            return face_solver(self._problem, free)
        if self._analysis is None or not self._fits(self._analysis):
            return None
        kept, curvature = sp.diags_array(1.0 * free), self._problem.optimality.curvature
        diagonal = sp.diags_array(np.where(free, _SHIFT * curvature, 1.0))
        matrix = sp.csr_array(kept @ self._hessian @ kept + diagonal)
        factor = self._analysis.factor(matrix, self._model.context.checkpoint, pivot_floor=0.0)

        def solve(reduced: Vector) -> tuple[Vector, Vector]:
            full = np.zeros(free.size)
            full[free] = reduced
            return -factor.solve(full)[free], 0.0 * reduced

        return solve

    @cached_property
    def _hessian(self) -> Sparse:
        return sp.csr_array(self._problem.A.T @ self._problem.A + self._problem.Q)
