"""A feasibility problem as the perceptron and von Neumann algorithms see it (Peña and Soheili).

They work on Δ, the points of the cone whose eigenvalues sum to 1, and on the range of A. They have
succeeded when Aᵀy is interior to the cone, or when Ax is zero for an x in Δ.
"""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Sparse, Vector, as_matrix, scaled_by, transposed, with_scaled_columns
from solver_core.backends import LinearMap
from solver_core.cones import Nonneg, SecondOrder
from solver_core.cones.cone import reciprocal
from solver_core.linalg.compact import is_small
from solver_core.linalg.gram import WeightedGram
from solver_core.linalg.spectrum import lipschitz_constant
from solver_core.method import Context
from solver_core.options import PaperParams
from solver_core.problems.feasibility import FeasibilityProblem

_PASSES = 4  # of equilibration: enough to undo any choice of units for the rows and columns
_PIVOT_FLOOR = 1e-14  # a thin cone makes rows nearly dependent, and those must stay in the factor
_MOST_DENSE = 4_000_000  # entries of A, which a rescaling fills in unless the cone is an orthant
_WIDEST = 1e10  # between two directions; with more rescaling, rounding would hide the certificate


class Image(NamedTuple):
    """A point x of Δ, with its image Ax."""

    x: Vector
    Ax: Vector
    y: Vector
    """The same image as a y, which is (AAᵀ)⁻¹Ax if the Gram matrix is factored, and else Ax."""

    @property
    def squared_norm(self) -> float:
        """‖Ax‖², in the norm that goes with y."""
        return float(self.Ax @ self.y)

    def towards(self, other: "Image", share: float) -> "Image":
        return Image(*(own + share * (new - own) for own, new in zip(self, other, strict=True)))


class System:
    """diag(rows)·A·diag(columns), and then any rescalings. All map the cone onto itself.

    The theory step only brings the orthant's columns to length 1, as the theorems assume. The
    practical step equilibrates A, and factors the Gram matrix where that is affordable, which
    makes the rows orthonormal in effect.
    """

    def __init__(self, problem: FeasibilityProblem, params: PaperParams, context: Context) -> None:
        self._context, self.cone = context, problem.cone
        A, cone = problem.A, problem.cone
        self.rows, columns = np.ones(A.shape[0]), np.ones(cone.dimension)
        self._trace_weights = np.ones(cone.dimension)
        """2 on second-order cones, whose eigenvalues sum to twice the first entry, and else 1."""
        linear = np.zeros(cone.dimension, bool)
        for factor, part in cone.parts():
            self._trace_weights[part] += isinstance(factor, SecondOrder)
            linear[part] = isinstance(factor, Nonneg)
        self._orthant = bool(linear.all())

        theory, sizes = params.step == "theory", problem.sizes
        for _ in range(0 if theory else _PASSES):
            context.checkpoint()
            self.rows = reciprocal(sizes.dot(columns))
            columns = cone.equilibrate(sizes.T.dot(self.rows))
        # Unit columns in two stages, because the squares of tiny entries would underflow.
        columns[linear] = reciprocal(sizes.T.dot(self.rows))[linear]
        squares = scaled_by(A, self.rows, columns).data ** 2
        lengths = np.sqrt(np.bincount(A.indices, squares, columns.size))
        columns[linear] *= reciprocal(lengths)[linear]
        self._A, self.units = scaled_by(A, self.rows, columns), columns * self._trace_weights
        """What turns an x of this form into the user's, once the rescalings are undone."""
        self._rescalings: list[Vector] = []
        self._load(bool(params.gram) if theory else params.gram)

    def slack(self, y: Vector) -> Vector:
        """Aᵀy."""
        return self._transpose @ y

    def image(self, x: Vector) -> Image:
        Ax = self._forward @ x
        return Image(x, Ax, Ax if self._inverse is None else self._inverse @ Ax)

    def vertex(self, slack: Vector) -> tuple[Image, Vector]:
        """x(y), the point of Δ that minimises ⟨Aᵀy, x⟩. Also the eigenvalues of Aᵀy."""
        values, frame = self.cone.decompose(slack)
        weights = np.zeros_like(values)
        weights[values.argmin()] = 1.0
        return self.image(self.cone.compose(weights, frame)), values

    def normalised(self, x: Vector) -> Image:
        """The multiple in Δ of a point of the cone that is on the host."""
        trace = float(x @ (self.cone.identity() * self._trace_weights))
        return self.image(self._context.backend.to_device(x / trace))

    def squared_norm(self, from_l1: bool) -> float:
        """‖A‖², as a map from the ℓ₁ norm of the eigenvalues or from the Euclidean norm."""
        if self.gram or (from_l1 and self._orthant):
            return 1.0  # the norm of a projection, and of unit columns
        return lipschitz_constant(
            lambda y: self._forward @ self.slack(y), self.rows.size, self._context
        )

    def rescale(self, target: Vector) -> bool:
        """Apply the map that takes the identity to `target`, and return whether that was done.

        It is not done if it would fill in too much of A, or go beyond what rounding allows.
        """
        whole = self.undo_rescalings(target)
        if not self.cone.smallest_eigenvalue(whole) * _WIDEST > whole.max():
            return False
        if self._orthant:
            self._A = with_scaled_columns(self._A, target)
        elif self.rows.size * target.size <= _MOST_DENSE:
            self._A = as_matrix("A", self.cone.rescale(target, self._A.toarray()))
        else:
            return False
        self._rescalings.append(target)
        self._load(gram=True)
        return True

    def undo_rescalings(self, x: Vector) -> Vector:
        for target in reversed(self._rescalings):
            x = self.cone.rescale(target, x)
        return x

    def _load(self, gram: bool | None) -> None:
        backend, weights = self._context.backend, self._trace_weights
        self._forward = self._map(with_scaled_columns(self._A, weights))
        self._transpose = self._map(transposed(self._A))
        self.gram = WeightedGram.plan(self._A, gram, self._context)
        factor = self.gram.factor(weights, 0.0, _PIVOT_FLOOR) if self.gram else None
        self._inverse = None if factor is None else backend.inverse(factor)

    def _map(self, matrix: Sparse) -> LinearMap:
        backend = self._context.backend
        return backend.to_device(matrix.toarray()) if is_small(matrix) else backend.matrix(matrix)
