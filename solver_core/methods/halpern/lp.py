"""`halpern` for linear programs: the host's part, which sees only a few sums at each check."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from solver_core.arrays import Sparse
from solver_core.backends.halpern import HalpernKernels, ScaledLp, Sums
from solver_core.linalg.norms import largest_eigenvalue
from solver_core.method import Context, Progress, Run, Variant
from solver_core.methods.halpern.lp_factored import FactoredKernels
from solver_core.methods.halpern.params import HalpernParams
from solver_core.methods.halpern.restarts import PrimalWeight, RestartRule
from solver_core.methods.lp_run import Goal, LpRun, examples
from solver_core.methods.lp_scaling import scale
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp_check import Errors
from solver_core.solution import worst

_RAY_HINT = 1e-6
T = dict(geometric=2, ruiz=4, sums=1, interval=64, longest=256, grow=0.1)


class HalpernLp:
    def __init__(self, gram: bool, problem: LinearProgram, goal: Goal, context: Context) -> None:
        self._goal, self._tolerance = goal, context.tolerance
        self._scaling = scaling = scale(problem, context.checkpoint, geometric=T["geometric"], ruiz=T["ruiz"], sums=T["sums"])
        self._offset = problem.offset
        norm = 1.0 if gram else _norm(scaling.problem.A, context)
        row_weights = scaling.primal_unit / scaling.rows
        make = partial(FactoredKernels, context) if gram else context.backend.halpern
        self._kernels: HalpernKernels = make(
            ScaledLp(
                scaling.problem,
                scaling.scale(problem.start(context.warm_start)),
                row_weights,
                row_weights / problem.row_norms,
                scaling.dual_unit / scaling.columns,
                norm,
            )
        )
        self._step_size = 0.998 / norm
        self._weight, self._rule = PrimalWeight(), RestartRule()
        self._total = self._since_restart = self._next_ray_check = 0
        self._next_check = T["interval"]
        self._best = math.inf

    def advance(self, steps: int) -> Progress:
        if self._total == self._next_check:  # only now, so that `point` still saw the epoch's rays
            self._steer(*self._latest)
            self._next_check += min(T["longest"], max(T["interval"], int(T["grow"] * self._since_restart)))
        steps = min(steps, self._next_check - self._total)
        size, weight = self._step_size, self._weight.value
        self._kernels.step(steps, self._since_restart, size / weight, size * weight)
        self._total += steps
        self._since_restart += steps
        sums = self._kernels.measure()
        objective, residuals = self._estimate(sums)
        error = worst(residuals)
        if error < self._best:
            self._best = error
            self._kernels.remember()
        promising = error <= self._tolerance or self._hints_at_a_ray(sums)
        self._latest = sums, residuals
        return Progress(steps, objective, residuals, None, promising, not math.isfinite(error))

    def point(self) -> LpPoint:
        return self._scaling.unscale(self._kernels.point())

    def best(self) -> LpPoint:
        return self._scaling.unscale(self._kernels.best())

    def _estimate(self, sums: Sums) -> tuple[float, dict[str, float]]:
        unit = self._scaling.primal_unit * self._scaling.dual_unit
        objective = unit * sums.primal_objective + self._offset
        return objective, self._goal.residuals(Errors(
            objective,
            unit * sums.dual_objective + self._offset,
            math.sqrt(sums.primal_error),
            math.sqrt(sums.dual_error),
            math.sqrt(sums.unit_primal_error) / (1 + math.sqrt(sums.unit_reached)),
 unit * (abs(sums.primal_slip) + abs(sums.dual_slip)),
        ))

    def _hints_at_a_ray(self, sums: Sums) -> bool:
        hint = self._total >= self._next_ray_check and (
            math.sqrt(sums.primal_ray_error) < _RAY_HINT * sums.primal_ray_gain
            or math.sqrt(sums.dual_ray_error) < _RAY_HINT * sums.dual_ray_gain
        )
        if hint:
            self._next_ray_check = int(1.2 * self._total)
        return hint

    def _steer(self, sums: Sums, residuals: dict[str, float]) -> None:
        if self._rule.due(self._error(sums), self._since_restart, self._total):
            self._weight.update(
                math.sqrt(sums.primal_distance),
                math.sqrt(sums.dual_distance),
                
            )
            self._rule.begin(self._error(sums))
            self._kernels.restart()
            self._since_restart = 0
        self._kernels.focus()

    def _error(self, sums: Sums) -> float:
        weight = self._weight.value
        moves = weight * sums.primal_move + sums.dual_move / weight
        return math.sqrt(max(moves + 2 * self._step_size * sums.coupling, 0.0))


def _norm(A: Sparse, context: Context) -> float:
    """‖A‖₂ with a margin for Lanczos, which comes from below. Scaling has left it at most 1."""
    if A.nnz < 100:
        return 1.0
    start, turned = np.random.default_rng(context.seed).normal(size=A.shape[0]), A.T
    square = largest_eigenvalue(lambda v: A @ (turned @ v), start, 0.02, context.checkpoint)
    return min(1.0, 1.02 * math.sqrt(square))


def start(problem: LinearProgram, params: HalpernParams, context: Context) -> Run:
    return LpRun(problem, partial(HalpernLp, bool(params.gram)), context, presolve=params.presolve)


def _examples() -> Iterator[tuple[Any, dict[str, Any]]]:
    for problem in examples():
        yield problem, {}
        yield problem, {"gram": True}


VARIANT = Variant(start, lambda lp: 80 * lp.A.nnz + 300 * sum(lp.A.shape), _examples)
