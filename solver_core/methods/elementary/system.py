"""A feasibility problem in units that suit the elementary algorithms."""

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector
from solver_core.cones import Nonneg, SecondOrder
from solver_core.cones.cone import reciprocal
from solver_core.linalg.norms import largest_eigenvalue
from solver_core.method import Context
from solver_core.methods.elementary.steps import SMOOTH, System
from solver_core.methods.gram import Gram, no_factor
from solver_core.options import PaperParams
from solver_core.problems.feasibility import FeasibilityProblem

_PASSES = 4
_PIVOT_FLOOR = 1e-14


class Scaled:
    """diag(rows)·A·diag(columns), where the columns' factors map the cone onto itself.

    The theory step only brings the orthant's columns to length 1, as the theorems assume.
    """

    def __init__(self, problem: FeasibilityProblem, params: PaperParams, context: Context) -> None:
        self._A, self._context, cone = problem.A, context, problem.cone
        self._layout = cone.layout()
        self.rows, self.columns = np.ones(problem.A.shape[0]), np.ones(cone.dimension)
        self.metric = np.ones(cone.dimension)
        """2 on second-order cones, whose eigenvalues sum to twice the first entry, and else 1."""
        self._linear = np.zeros(cone.dimension, bool)
        for factor, part in cone.parts():
            self.metric[part] += isinstance(factor, SecondOrder)
            self._linear[part] = isinstance(factor, Nonneg)

        theory, sizes = params.step == "theory", abs(problem.A)
        for _ in range(0 if theory else _PASSES):
            context.checkpoint()
            self.rows = reciprocal(sizes @ self.columns)
            self.columns = cone.balance(self.rows @ sizes)
        self.columns[self._linear] = reciprocal(self.rows @ sizes)[self._linear]
        self.columns[self._linear] *= reciprocal(self._column_lengths())[self._linear]
        wanted = bool(params.gram) if theory else params.gram
        self._reference = self.columns
        self.gram = Gram.plan(self._matrix(self.columns), wanted, context)

    def system(self, rule: int) -> System:
        backend, A = self._context.backend, self._matrix(self.columns)
        weights = self.metric * (self.columns / self._reference) ** 2
        factor = self.gram.factor(weights, _PIVOT_FLOOR) if self.gram else no_factor()
        forward = backend.matrix(self._matrix(self.columns * self.metric))
        transpose = backend.matrix(A.T.tocsr())
        norm = 1.0  # of a projection, and of unit columns against the ℓ₁ norm
        if not (self.gram or (rule <= SMOOTH and self._linear.all())):
            start = np.random.default_rng(self._context.seed).standard_normal(self.rows.size)
            largest = largest_eigenvalue(
                lambda y: forward @ (transpose @ y),
                backend.to_device(start),
                checkpoint=self._context.checkpoint,
            )
            norm = 1.01 * largest if largest > 0 else 1.0
        inverse = backend.inverse(factor)
        return System(self._layout, forward, transpose, inverse, self.gram is not None, norm)

    def _matrix(self, columns: Vector) -> Sparse:
        A = self._A
        data = A.data * np.repeat(self.rows, np.diff(A.indptr)) * columns[A.indices]
        return sp.csr_array((data, A.indices, A.indptr), shape=A.shape)

    def _column_lengths(self) -> Vector:
        lengths: Vector = np.sqrt(self._matrix(self.columns).power(2).sum(axis=0))
        return lengths
