"""`halpern` for linear programs: the host's part, which sees only a few sums at each check."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from solver_core.backends.halpern import ScaledLp, Sums
from solver_core.linalg.norms import largest_eigenvalue
from solver_core.method import Context, Progress, Run, Variant
from solver_core.methods.halpern.params import HalpernParams
from solver_core.methods.halpern.restarts import PrimalWeight, RestartRule
from solver_core.methods.lp_run import Goal, LpRun, examples
from solver_core.methods.lp_scaling import scale
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.solution import worst

_RAY_HINT = 1e-6
T = dict(geometric=2, ruiz=4, sums=1, interval=40)


class HalpernLp:
    def __init__(self, problem: LinearProgram, goal: Goal, context: Context) -> None:
        self._goal, self._tolerance = goal, context.tolerance
        self._scaling = scaling = scale(problem, context.checkpoint, geometric=T["geometric"], ruiz=T["ruiz"], sums=T["sums"])
        self._offset = problem.offset
        row_weights = scaling.primal_unit / scaling.rows
        self._kernels = context.backend.halpern(
            ScaledLp(
                scaling.problem,
                scaling.scale(problem.start(context.warm_start)),
                row_weights,
                row_weights / problem.row_norms,
                scaling.dual_unit / scaling.columns,
            )
        )
        self._step_size = 0.998
        self._weight, self._rule = PrimalWeight(), RestartRule()
        self._total = self._since_restart = self._next_ray_check = 0
        self._next_check = T["interval"]
        self._best = math.inf

    def advance(self, steps: int) -> Progress:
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
        if self._total == self._next_check and not promising:
            self._steer(sums, residuals)
        if self._total == self._next_check:
            self._next_check += T["interval"]
        return Progress(steps, objective, residuals, None, promising, not math.isfinite(error))

    def point(self) -> LpPoint:
        return self._scaling.unscale(self._kernels.point())

    def best(self) -> LpPoint:
        return self._scaling.unscale(self._kernels.best())

    def _estimate(self, sums: Sums) -> tuple[float, dict[str, float]]:
        unit = self._scaling.primal_unit * self._scaling.dual_unit
        objective = unit * sums.primal_objective + self._offset
        return objective, self._goal.residuals(
            objective,
            unit * sums.dual_objective + self._offset,
            math.sqrt(sums.primal_error),
            math.sqrt(sums.dual_error),
            math.sqrt(sums.unit_primal_error) / (1 + math.sqrt(sums.unit_reached)),
        )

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
                residuals["dual"] / (residuals["primal"] + 1e-300),
            )
            self._rule.begin(self._error(sums))
            self._kernels.restart()
            self._since_restart = 0
        self._kernels.focus()

    def _error(self, sums: Sums) -> float:
        weight = self._weight.value
        moves = weight * sums.primal_move + sums.dual_move / weight
        return math.sqrt(max(moves + 2 * self._step_size * sums.coupling, 0.0))


def start(problem: LinearProgram, params: HalpernParams, context: Context) -> Run:
    return LpRun(problem, HalpernLp, context, presolve=params.presolve)


def _examples() -> Iterator[tuple[Any, dict[str, Any]]]:
    for problem in examples():
        yield problem, {}


VARIANT = Variant(start, lambda lp: 80 * lp.A.nnz + 300 * sum(lp.A.shape), _examples)
