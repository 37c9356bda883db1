"""How far a point of `low_rank` has come, in the user's units, without leaving the device."""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Dense, norm
from solver_core.backends import Backend
from solver_core.methods.low_rank.lagrangian import Evaluation, Lagrangian
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.problems.sdp.check import least_squares_scales, relative_gap
from solver_core.problems.sdp.scaling import or_one


@dataclass(frozen=True)
class Estimate:
    objective: float
    residuals: dict[str, float]
    """The dual one is a guess from ‖SV‖, which cannot see a saddle point."""
    objective_error: float
    """The relative change of the objective that the rows' violations may account for."""

    @property
    def infeasibility(self) -> float:
        return max(
            self.objective_error, *(v for name, v in self.residuals.items() if name != "dual")
        )


class Residuals:
    def __init__(
        self, problem: SemidefiniteProgram, function: Lagrangian, start: Dense, backend: Backend
    ) -> None:
        self._problem, self._function = problem, function
        self.dual_scale = 1 + norm(problem.C.data)
        self._unit = min(1.0, function.cost_unit * norm(start) ** 2)
        if problem.least_squares:
            self.dual_scale, self._unit = least_squares_scales(problem)
        lower, upper = problem.row_lower, problem.row_upper
        self._primal_weights = backend.to_device(
            function.row_units / (1 + norm(problem.bound_sizes))
        )
        demand = norm(np.clip(0.0, lower, upper) / or_one(problem.A.norms))
        self._demand = demand + min(1.0, demand or 1.0)

    def size(self, at: Evaluation) -> float:
        """What errors in the objective are relative to."""
        problem, unit = self._problem, self._function.cost_unit
        if problem.least_squares:
            return self._unit + unit * at.value
        shifted = unit * at.cost + problem.sign * problem.offset
        return self._unit + min(abs(unit * at.cost), abs(shifted))

    def gradient(self, at: Evaluation) -> float:
        """The share of the objective that a move as long as V could gain at this gradient."""
        return self._function.cost_unit * norm(at.SV) * norm(at.V) / self.size(at)

    def estimate(self, at: Evaluation) -> Estimate:
        problem, function, unit = self._problem, self._function, self._function.cost_unit
        dual = unit * norm(at.SV) / (norm(at.V) or 1.0) / self.dual_scale
        active_bounds = np.where(at.y > 0, function.lower, np.where(at.y < 0, function.upper, 0.0))
        support = unit * (float(at.y @ active_bounds) + float(at.normalised_y.sum()))
        if problem.least_squares:
            misfit = unit * at.value
            gap = relative_gap(misfit, support - misfit, self._unit)
            return Estimate(misfit + problem.offset, {"primal": 0.0, "dual": dual, "gap": gap}, 0.0)
        violation = at.activity - np.minimum(
            np.maximum(at.activity, function.lower), function.upper
        )
        objective = problem.sign * unit * at.cost + problem.offset
        residuals = {
            "primal": norm(violation * self._primal_weights),
            "scaled_primal": norm(violation) / self._demand,
            "dual": dual,
            "gap": relative_gap(objective, problem.sign * support + problem.offset),
        }
        objective_error = (
            4 * unit * abs(float(at.y @ (at.activity - active_bounds))) / self.size(at)
        )
        return Estimate(objective, residuals, objective_error)
