"""A linear program whose rows are all equations."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Indices, Vector, product
from solver_core.problems.lp import LinearProgram


@dataclass(frozen=True, eq=False)
class SlackForm:
    """Each inequality row gets a slack column, which equals the row's value and takes its bounds.

    The slacks follow the original columns. The rows, and so their multipliers, stay as they are.
    """

    original: LinearProgram
    problem: LinearProgram
    ranged: Indices
    """The rows that have a slack."""

    @classmethod
    def of(cls, lp: LinearProgram) -> "SlackForm":
        equal = lp.row_lower == lp.row_upper
        ranged, b = np.flatnonzero(~equal), np.where(equal, lp.row_lower, 0.0)
        problem = LinearProgram(
            c=np.append(lp.c, np.zeros(ranged.size)),
            A=sp.hstack([lp.A, -sp.eye_array(b.size, format="csr")[:, ranged]], format="csr"),
            row_lower=b,
            row_upper=b,
            lower=np.append(lp.lower, lp.row_lower[ranged]),
            upper=np.append(lp.upper, lp.row_upper[ranged]),
        )
        return cls(lp, problem, ranged)

    def lift(self, x: Vector) -> Vector:
        """x followed by the slacks that fit it best."""
        lp = self.original
        return np.append(x, np.clip(product(lp.A, x), lp.row_lower, lp.row_upper)[self.ranged])

    def restore(self, x: Vector) -> Vector:
        return x[: self.original.c.size]
