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
_MOST_DENSE = 4_000_000  # entries of A, which a stretch fills in unless the cone is an orthant
_WIDEST = 1e10  # the most by which stretches may change one direction against another


class Scaled:
    """diag(rows)·A·diag(columns), then any stretches. All of these map the cone onto itself.

    The theory step only brings the orthant's columns to length 1, as the theorems assume.
    """

    def __init__(self, problem: FeasibilityProblem, params: PaperParams, context: Context) -> None:
        self._context, self._cone = context, problem.cone
        A, cone = problem.A, problem.cone
        self.rows, self.columns = np.ones(A.shape[0]), np.ones(cone.dimension)
        self.metric = np.ones(cone.dimension)
        """2 on second-order cones, whose eigenvalues sum to twice the first entry, and else 1."""
        linear = np.zeros(cone.dimension, bool)
        for factor, part in cone.parts():
            self.metric[part] += isinstance(factor, SecondOrder)
            linear[part] = isinstance(factor, Nonneg)
        self._orthant = bool(linear.all())

        theory, sizes = params.step == "theory", abs(A)
        for _ in range(0 if theory else _PASSES):
            context.checkpoint()
            self.rows = reciprocal(np.asarray(sizes @ self.columns))
            self.columns = cone.balance(np.asarray(self.rows @ sizes))
        self.columns[linear] = reciprocal(np.asarray(self.rows @ sizes))[
            linear
        ]  # so that squares survive
        A = sp.csr_array(sp.diags_array(self.rows) @ A).sorted_indices()
        lengths = np.sqrt(_times(A, self.columns).power(2).sum(axis=0))
        self.columns[linear] *= reciprocal(lengths)[linear]
        self._A = _times(A, self.columns)
        self._stretches: list[Vector] = []
        self.gram = Gram.plan(self._A, bool(params.gram) if theory else params.gram, context)

    def system(self, rule: int) -> System:
        backend = self._context.backend
        forward = backend.matrix(_times(self._A, self.metric))
        transpose = backend.matrix(self._A.T.tocsr())
        norm = 1.0  # of a projection, and of unit columns against the ℓ₁ norm
        if not (self.gram or (rule <= SMOOTH and self._orthant)):
            start = np.random.default_rng(self._context.seed).standard_normal(self.rows.size)
            largest = largest_eigenvalue(
                lambda y: forward @ (transpose @ y),
                backend.to_device(start),
                checkpoint=self._context.checkpoint,
            )
            norm = 1.01 * largest if largest > 0 else 1.0
        factor = self.gram.factor(self.metric, _PIVOT_FLOOR) if self.gram else no_factor()
        layout = self._cone.layout()
        return System(layout, forward, transpose, backend.inverse(factor), bool(self.gram), norm)

    def stretch(self, target: Vector) -> bool:
        """Apply the map that takes the identity to `target`, unless it would fill in too much of A
        or go beyond what rounding allows. Returns whether it did."""
        reach = self.unstretch(target)
        if not self._cone.smallest_eigenvalue(reach) * _WIDEST > reach.max():
            return False
        if self._orthant:
            self._A = _times(self._A, target)
        elif self.rows.size * target.size <= _MOST_DENSE:
            self._A = sp.csr_array(self._cone.stretch(target, self._A.toarray()))
        else:
            return False
        self._stretches.append(target)
        self.gram = Gram.plan(self._A, True, self._context)
        return True

    def unstretch(self, x: Vector) -> Vector:
        for target in reversed(self._stretches):
            x = self._cone.stretch(target, x[None])[0]
        return x


def _times(A: Sparse, columns: Vector) -> Sparse:
    return sp.csr_array((A.data * columns[A.indices], A.indices, A.indptr), shape=A.shape)
