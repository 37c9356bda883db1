"""Quadratic programs: linear programs with ½xᵀQx added to the objective."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from solver_core.arrays import MatrixLike, Sparse, Vector, product, zeros
from solver_core.problems.hessian import as_hessian
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.solution import Verdict


@dataclass(frozen=True, eq=False)
class QuadraticProgram(LinearProgram):
    """Optimise `½xᵀQx + c·x + offset` within the rows and bounds of a linear program."""

    kind: ClassVar[str] = "qp"

    Q: Sparse = field(kw_only=True)
    """Symmetric, with both triangles stored. `sign` times Q is positive semidefinite."""

    @classmethod
    def create(
        cls, c: ArrayLike, A: MatrixLike | None = None, *, Q: MatrixLike | None = None, **rest: Any
    ) -> "QuadraticProgram":
        """The other arguments are those of `LinearProgram.create`."""
        lp = LinearProgram.create(c, A, **rest)
        Q, warnings = as_hessian(Q, lp.c.size, lp.sign, lp.column_names)
        return cls(**_linear_fields(replace(lp, warnings=lp.warnings + warnings)), Q=Q)

    @classmethod
    def of(cls, lp: LinearProgram) -> "QuadraticProgram":
        """The same problem, with a Q of zero."""
        return cls(**_linear_fields(lp), Q=zeros(lp.c.size, lp.c.size))

    @property
    def size(self) -> int:
        return super().size + int(self.Q.nnz)

    def minimisation(self) -> "QuadraticProgram":
        if self.sense == "min":
            return self
        return replace(self, Q=-self.Q, c=-self.c, offset=-self.offset, sense="min")

    def linear_part(self) -> LinearProgram:
        """The same problem without Q."""
        return LinearProgram(**_linear_fields(self))

    def tangent(self, x: Vector) -> LinearProgram:
        """The linear program whose objective touches this one at x.

        The two have the same residuals and the same primal and dual objectives at that x.
        """
        Qx = product(self.Q, x)
        return replace(self.linear_part(), c=self.c + Qx, offset=self.offset - float(x @ Qx) / 2)

    def check(self, point: LpPoint, tolerance: float) -> Verdict:
        from solver_core.problems.qp.check import check

        return check(self, point, tolerance)


def _linear_fields(problem: LinearProgram) -> dict[str, Any]:
    return {own.name: getattr(problem, own.name) for own in fields(LinearProgram)}
