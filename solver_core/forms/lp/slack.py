"""A linear program whose rows are all equations."""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Indices, Mask, Sparse, Vector, compressed, product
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
        ranged, b = (~equal).nonzero()[0], np.where(equal, lp.row_lower, 0.0)
        problem = LinearProgram(
            c=np.concatenate([lp.c, np.zeros(ranged.size)]),
            A=_with_slacks(lp.A, ~equal),
            row_lower=b,
            row_upper=b,
            lower=np.concatenate([lp.lower, lp.row_lower[ranged]]),
            upper=np.concatenate([lp.upper, lp.row_upper[ranged]]),
        )
        return cls(lp, problem, ranged)

    def lift(self, x: Vector) -> Vector:
        """x followed by the slacks that fit it best."""
        lp = self.original
        return np.append(x, np.clip(product(lp.A, x), lp.row_lower, lp.row_upper)[self.ranged])

    def restore(self, x: Vector) -> Vector:
        return x[: self.original.c.size]


def _with_slacks(A: Sparse, ranged: Mask) -> Sparse:
    """Each of these rows ends with a −1, in a column of its own."""
    (rows, columns), indptr = A.shape, A.indptr.copy()
    indptr[1:] += ranged.cumsum()
    ends = indptr[1:][ranged] - 1
    old, data, indices = (np.empty(indptr[-1], kind) for kind in (bool, float, A.indices.dtype))
    old[:] = True
    old[ends], data[ends], indices[ends] = False, -1.0, np.arange(columns, columns + ends.size)
    data[old], indices[old] = A.data, A.indices
    return compressed(data, indices, indptr, (rows, columns + ends.size))
