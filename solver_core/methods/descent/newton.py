"""An active-set method for convex box problems, on the host, for when gradient steps are slow.

Each round factors the Hessian on the free variables. If Newton's step stays within the bounds, the
variables that pull away from theirs are released. If not, the best point on its projected path is
taken, and the variables that reach a bound stay there.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Mask, Sparse, Vector
from solver_core.linalg.cholesky import Analysis, analyse
from solver_core.methods.descent.box import BoxSpace
from solver_core.problems.box_face import FaceSolver, can_factor, face_solver, without_noise
from solver_core.problems.convexity import gram_products

_MOST_HESSIAN_ENTRIES = 5e6  # ordering more takes seconds
_BYTES_A_FACTOR_ENTRY = 24
_SHIFT = 1e-12  # of the diagonal, which makes a sparse factorisation safe
_TRIALS = 12

# Costs, in passes over one matrix entry.
_FLOP, _OVERHEAD, _ORDERING = 0.1, 1e6, 200


class ActiveSet:
    def __init__(self, space: BoxSpace) -> None:
        self._space, self._problem = space, space.problem
        problem = space.problem
        self._step_cost = 2.0 * problem.size + 20.0 * problem.c.size
        self._products = gram_products(problem.A) + problem.Q.nnz

    def cost(self, free: int, steps: int) -> float:
        """The gradient steps that take as long as a round, as far as it pays to know after `steps`."""
        problem = self._problem
        if can_factor(problem, free):
            gram = min(3 * self._products, _FLOP * problem.b.size * free**2)
            work = gram + _FLOP * free**3 + 10.0 * free**2
        elif (
            self._products <= _MOST_HESSIAN_ENTRIES
            and steps * self._step_cost >= 4 * _ORDERING * self._products
            and _BYTES_A_FACTOR_ENTRY * self._analysis.nonzeros <= self._space.context.memory_limit
        ):
            work = _FLOP * self._analysis.flops + 10.0 * self._analysis.nonzeros
        else:
            return np.inf
        return _TRIALS + (work + _OVERHEAD) / self._step_cost

    def rounds(self, x: Vector) -> Iterator[Vector]:
        """Ever lower points, which end at a minimiser."""
        problem, gauge, space = self._problem, self._problem.gauge, self._space
        free, signs, blocked = gauge.free(x), np.sign(x), False
        while (solve := self._solver(free)) is not None:
            gradient, lower, upper = problem.evaluate(x)[1], space.lower, space.upper
            if problem.l1:
                lower = np.where(signs > 0, np.maximum(lower, 0.0), lower)
                upper = np.where(signs < 0, np.minimum(upper, 0.0), upper)
            slope, move, flat = gradient + problem.l1 * signs, np.zeros_like(x), np.zeros_like(x)
            move[free], flat[free] = solve(slope[free])
            tangent = without_noise(problem, x, move, gradient + problem.hessian_times(move), free)
            if flat.any() and (tangent + problem.l1 * signs)[free].any():
                move, longest = flat, np.inf
            else:
                longest = 1.0
            walls = np.where(move < 0, lower, upper)
            room = np.where(move != 0, (walls - x) / move, np.inf)
            if (first := float(room.min())) >= longest:
                x = np.clip(x + move, lower, upper)
                pull = gauge.step(x, tangent, 1e-20) * ~free
                yield x
                if not pull.any():
                    return
                if blocked:  # releasing all led nowhere, but the one that pulls hardest does
                    strength = np.abs(pull) * np.sqrt(gauge.curvature)
                    pull *= strength == strength.max()
                free, blocked = free | (pull != 0), True
                signs = np.where(x == 0, np.sign(pull), signs)
                continue
            length = self._best_length(x, slope, move, room, walls, longest)
            x = np.where(room <= length, walls, np.clip(x + length * move, lower, upper))
            free, blocked = free & (room > length), blocked and length == 0
            yield x

    def _best_length(
        self, x: Vector, slope: Vector, move: Vector, room: Vector, walls: Vector, longest: float
    ) -> float:
        """The best of the first breakpoint of the projected path and a few later ones."""
        problem, breaks = self._problem, np.sort(room[room < longest])
        chosen = np.unique(np.geomspace(1, breaks.size, _TRIALS).round().astype(int)) - 1
        lengths = np.unique(np.append(breaks[chosen], min(longest, breaks[-1])))

        def change(length: float) -> float:
            step = np.where(room <= length, walls - x, length * move)
            image = problem.A @ step
            return float(slope @ step + (image @ image + step @ (problem.Q @ step)) / 2)

        return float(min(lengths, key=change))

    def _solver(self, free: Mask) -> FaceSolver | None:
        checkpoint = self._space.context.checkpoint
        checkpoint()
        if can_factor(self._problem, int(free.sum())):
            return face_solver(self._problem, free)
        if "_analysis" not in vars(self):
            return None
        kept, curvature = sp.diags_array(1.0 * free), self._problem.gauge.curvature
        diagonal = sp.diags_array(np.where(free, _SHIFT * curvature, 1.0))
        matrix = sp.csr_array(kept @ self._hessian @ kept + diagonal)
        factor = self._analysis.factor(matrix, checkpoint, pivot_floor=0.0)

        def solve(slope: Vector) -> tuple[Vector, Vector]:
            full = np.zeros(free.size)
            full[free] = slope
            return -factor.solve(full)[free], 0.0 * slope

        return solve

    @cached_property
    def _hessian(self) -> Sparse:
        return sp.csr_array(self._problem.A.T @ self._problem.A + self._problem.Q)

    @cached_property
    def _analysis(self) -> Analysis:
        return analyse(self._hessian)
