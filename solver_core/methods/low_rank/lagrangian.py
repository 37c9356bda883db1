"""The function that `low_rank` minimises over V, on scaled data."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Vector, owners
from solver_core.backends import Backend
from solver_core.forms.sdp.operator import both_ways
from solver_core.forms.sdp.rank_one import factored
from solver_core.methods.low_rank.normalisation import Normalisation, normalising_rows
from solver_core.methods.low_rank.products import FactorOperator
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.problems.sdp.scaling import or_one


@dataclass(frozen=True)
class Evaluation:
    """The augmented Lagrangian at one V. Arrays are on the device."""

    V: Dense
    value: float
    SV: Dense
    """Half the gradient. S = C − 𝒜*y⁺ is the dual slack."""
    cost: float
    activity: Vector
    y: Vector
    """y⁺, for the penalised rows."""
    normalised_y: Vector


class Lagrangian:
    """Rows have norm 1, C has rows of norm about 1, and X is in the user's units.

    Least squares is the case with no C, y = 0 and a penalty of 1, with all rows scaled alike.
    """

    def __init__(self, problem: SemidefiniteProgram, backend: Backend) -> None:
        self._problem, self._backend = problem, backend
        self._normalising_rows = normalising_rows(problem)
        penalised = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        penalised[self._normalising_rows] = False
        self.rows = np.flatnonzero(penalised)

        self.row_units = or_one(problem.A.norms[self.rows])
        self.cost_unit = float(np.linalg.norm(problem.C.data) / np.sqrt(problem.order)) or 1.0
        if problem.least_squares:
            self.row_units = np.full(self.rows.size, problem.A.norms.max(initial=0.0) or 1.0)
            self.cost_unit = float(self.row_units.max(initial=0.0)) ** 2 or 1.0
        self.A = factored(problem.A.selected(self.rows))
        self.A = self.A.scaled(1 / self.row_units, np.ones(problem.order))
        self.C = problem.C * (problem.sign / self.cost_unit)
        self._C = both_ways(self.C, backend)[0]
        self._operator = FactorOperator(self.A, backend)
        self.lower = backend.to_device(problem.row_lower[self.rows] / self.row_units)
        self.upper = backend.to_device(problem.row_upper[self.rows] / self.row_units)

        index, row, _, data = problem.A.selected(self._normalising_rows).entries()
        self._levels = problem.row_lower[self._normalising_rows]
        shape = (self._levels.size, problem.order)
        shares = sp.csr_array((data / self._levels[index], (index, row)), shape)
        self.normalisation = Normalisation(shares, backend)
        self.y: Vector = backend.xp.zeros(self.rows.size)
        self.penalty = 1.0

    def evaluate(self, V: Dense) -> Evaluation:
        """Normalises V in place first."""
        self.normalisation.normalise(V)
        SV = self._C @ V
        value = cost = float(SV.ravel() @ V.ravel())
        activity = y = self.y
        if self.rows.size:
            activity, images = self._operator.apply(V)
            shifted = activity - self.y / self.penalty
            y = self.penalty * (np.minimum(np.maximum(shifted, self.lower), self.upper) - shifted)
            value += float((y - self.y) @ (y + self.y)) / (2 * self.penalty)
            self._operator.add_adjoint(-y, V, images, SV)
        return Evaluation(V, value, SV, cost, activity, y, self.normalisation.make_tangent(SV, V))

    def activity(self, V: Dense) -> Vector:
        return self._operator.apply(V)[0]

    def curvatures(self, at: Evaluation) -> Vector:
        """For each row of V, an estimate of the second derivative: the diagonal preconditioner."""
        host, A, order = self._backend.to_host, self.A, self.A.order
        y, lengths = host(at.y), host((at.V * at.V).sum(axis=1))
        S = A.combination(-y).entries + self.C
        diagonal = S.diagonal() - host(at.normalised_y) @ self.normalisation.shares
        diagonal -= (A.weights * y) @ A.vectors.power(2)
        coupling = np.sqrt(S.power(2).sum(axis=1) - S.diagonal() ** 2 + 1e-300)

        active = ((y != 0) | host(self.lower == self.upper)).astype(float)
        squares = active @ A.coefficients.power(2)
        penalty_part = np.bincount(A.row, squares * lengths[A.col], order).astype(float)
        penalty_part += np.bincount(A.col, squares * lengths[A.row] * (A.row != A.col), order)
        spans = np.bincount(owners(A.vectors), A.vectors.data**2, A.count)
        images = np.abs(A.weights * host(at.activity)) * (spans > 0)  # w²‖Vᵀa‖²
        penalty_part += (active * images) @ A.vectors.power(2)
        total = np.abs(diagonal) + np.nan_to_num(coupling) + self.penalty * penalty_part
        return self._backend.to_device(or_one(total + 1e-2 * np.median(total)))

    def user_multipliers(self, at: Evaluation) -> Vector:
        y = np.zeros(self._problem.A.count)
        y[self.rows] = self._backend.to_host(at.y) / self.row_units
        y[self._normalising_rows] = self._backend.to_host(at.normalised_y) / self._levels
        return y * self.cost_unit
