"""The diagonal bound H on a quadratic objective, and the step size θ of its dual variable w."""

import math
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Sparse, Vector, product, row_lengths
from solver_core.linalg.spectrum import lipschitz_constant
from solver_core.method import Context


class Hessian(NamedTuple):
    Q: Sparse
    majorant: Vector
    """The diagonal of H ⪰ Q."""

    @classmethod
    def of(cls, Q: Sparse, context: Context) -> "Hessian":
        """H is a multiple of Q's diagonal, and equals it in the columns that Q does not couple."""
        diagonal = np.maximum(Q.diagonal(), 0.0)
        coupled = row_lengths(Q) > (diagonal > 0)
        if not coupled.any():
            return cls(Q, diagonal)
        units = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        largest = lipschitz_constant(
            lambda x: units * product(Q, units * x), units.size, context, 0.02, on_host=True
        )
        return cls(Q, np.where(coupled, largest, 1.0) * diagonal)


def next_hessian_step(step: float, ratio: float, epoch: int) -> float:
    """Move θ halfway, in the logarithm, to the root of `ratio`, which is δxᵀQδx / δxᵀHδx.

    There PDHG's error bound is least. It is the root of a reciprocal condition number, as in
    Nesterov's momentum. But w needs 1/θ steps to catch up with x, so the last `epoch` is a limit.
    """
    return math.sqrt(step * min(max(math.sqrt(max(ratio, 0.0)), 1 / epoch), 1.0))
