"""Conic feasibility: y with Aᵀy interior to a cone, or x in the cone that shows there is none."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import MatrixLike, Sparse, Vector, as_matrix, finite, norm, starting_vectors
from solver_core.cones import Block, Product, as_blocks, product_of
from solver_core.cones.cone import reciprocal
from solver_core.errors import ProblemError
from solver_core.linalg.compact import Compact, compact
from solver_core.solution import Status, Verdict

LOOSEST_PROOF = 1e-6
"""A proof of infeasibility is held to this at least, whatever the user's tolerance."""

_ROUNDING = 1e-14  # of a sum's terms: a hundred times the unit roundoff, for long sums
_ASYMMETRY = 1e-10  # of a row's largest entry: more than rounding leaves, and less than a mistake


@dataclass(frozen=True, eq=False)
class FeasibilityPoint:
    """A candidate for each of the two alternatives."""

    y: Vector
    x: Vector


@dataclass(frozen=True, eq=False)
class FeasibilityProblem:
    """Find y with Aᵀy interior to the product of `blocks`, which share out the columns of A.

    A `psd` block of size n takes n² columns, in which each row of A is a symmetric matrix.
    """

    kind: ClassVar[str] = "feasibility"

    A: Sparse
    blocks: tuple[Block, ...]

    @classmethod
    def create(
        cls, A: MatrixLike, blocks: Iterable[Block | Mapping[str, Any]] | None = None
    ) -> "FeasibilityProblem":
        matrix = as_matrix("A", A)
        rows, columns = matrix.shape
        if not (rows and columns):
            raise ProblemError(f"A is {rows} by {columns}; expected at least one row and column")
        checked = as_blocks([Block("nonneg", columns)] if blocks is None else blocks)
        _check_columns(checked, columns)
        return cls(_symmetric(matrix, checked), checked)

    @property
    def size(self) -> int:
        return int(self.A.nnz + sum(self.A.shape))

    @cached_property
    def cone(self) -> Product:
        """The product of the blocks. A run of equal blocks, or of half-lines, is one factor."""
        runs = []
        for block, run in groupby(self.blocks, lambda b: b.size > 1 and b.cone != "nonneg" and b):
            sizes = [member.size for member in run]
            runs.append((block, len(sizes)) if block else (Block("nonneg", 1), sum(sizes)))
        return product_of(runs)

    def start(self, warm_start: Mapping[str, Any] | None) -> FeasibilityPoint:
        """A warm start as a point; what it does not give is zero."""
        x, y = starting_vectors(warm_start, self.A.shape[1], self.A.shape[0])
        return FeasibilityPoint(y, x)

    def origin(self) -> FeasibilityPoint:
        return self.start(None)

    def check_start(self, start: Mapping[str, Any]) -> None:
        self.start(start)

    def check(self, point: FeasibilityPoint, tolerance: float) -> Verdict:
        """Both tests are relative to the terms of each sum, so no choice of units can sway them."""
        y, x = finite(point.y), finite(point.x)
        if self.is_interior(y):
            margin = self.cone.smallest_eigenvalue(self.matrix.T @ y) / norm(y)
            return Verdict(Status.FEASIBLE, None, {"dual": 0.0}, {"y": y, "margin": margin})
        x = self._normalised(x)
        residual = self.imbalance(x)
        if residual <= min(tolerance, LOOSEST_PROOF):
            proof = {"x": x, "certificate": {"x": x}}
            return Verdict(Status.INFEASIBLE, None, {"primal": residual}, proof)
        residuals = {"primal": residual, "dual": max(0.0, -self.clearance(y))}
        return Verdict(None, None, residuals, {"x": x, "y": y})

    def is_interior(self, y: Vector) -> bool:
        return self.clearance(y) > _ROUNDING

    def clearance(self, y: Vector) -> float:
        """The smallest eigenvalue of Aᵀy, in units of the terms that it was summed from."""
        terms = self.sizes.T @ np.abs(y)
        factors = self.cone.equilibrate(terms)
        slack = (self.matrix.T @ y) * factors
        if not np.isfinite(slack).all():
            return -1.0
        return self.cone.smallest_eigenvalue(slack) / max(float((terms * factors).max()), 1.0)

    def imbalance(self, x: Vector) -> float:
        """The largest |Ax|ᵢ/(|A||x|)ᵢ: by what fraction entries of A must change for Ax = 0."""
        return float((np.abs(self.matrix @ x) * reciprocal(self.sizes @ np.abs(x))).max())

    @cached_property
    def matrix(self) -> Compact:
        """A, for products."""
        return compact(self.A)

    @cached_property
    def sizes(self) -> Compact:
        """|A|."""
        return abs(self.matrix)

    def _normalised(self, x: Vector) -> Vector:
        """x within the cone with ⟨identity, x⟩ = 1, or the centre if nothing is left of it."""
        identity, factors = self.cone.identity(), self.cone.equilibrate(np.abs(x))
        if self.cone.smallest_eigenvalue(x * factors) < -_ROUNDING:
            x = self.cone.project(x * factors) / factors
        if not 0 < identity @ x < np.inf:
            x = identity
        return x / float(identity @ x)


def _check_columns(blocks: tuple[Block, ...], columns: int) -> None:
    expected = sum(block.build().dimension for block in blocks)
    if expected == columns:
        return
    triangles = expected - sum(b.size * (b.size - 1) // 2 for b in blocks if b.cone == "psd")
    hint = (
        ". That fits one triangle of each matrix, but a psd block of size n takes n*n columns: "
        "the whole symmetric matrix, row by row, with no √2 scaling"
    )
    raise ProblemError(
        f"A has {columns} columns; blocks take {expected}" + (hint if columns == triangles else "")
    )


def _symmetric(A: Sparse, blocks: tuple[Block, ...]) -> Sparse:
    """A with its rounding asymmetry averaged out. More than that is refused."""
    if all(block.cone != "psd" for block in blocks):
        return A
    parts = list(Product(block.build() for block in blocks).parts())
    mirror, owner = np.arange(A.shape[1]), np.zeros(A.shape[1], int)
    for index, (block, (_, part)) in enumerate(zip(blocks, parts, strict=True)):
        owner[part] = index
        if block.cone == "psd":
            mirror[part] = mirror[part].reshape(block.size, block.size).T.flatten()
    mirrored = sp.csr_array((A.data, mirror[A.indices], A.indptr), shape=A.shape)
    difference = (A - mirrored).tocoo()
    if difference.nnz == 0:
        return A
    row_sizes = abs(A).max(axis=1).toarray()
    excess = np.abs(difference.data) / row_sizes[difference.row]
    if excess.max() > _ASYMMETRY:
        row, column = (int(axis[excess.argmax()]) for axis in difference.coords)
        index = owner[column]
        i, j = divmod(column - parts[index][1].start, blocks[index].size)
        raise ProblemError(
            f"row {row} of A is not symmetric in blocks[{index}]: entry ({i}, {j}) is "
            f"{A[row, column]:g} and entry ({j}, {i}) is {A[row, mirror[column]]:g}"
        )
    return as_matrix("A", (A + mirrored) / 2)
