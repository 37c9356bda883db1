"""Variables written as the difference of a positive and a negative part."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Mask, Sparse, Vector, as_matrix, product
from solver_core.problems.box import BoxProblem


@dataclass(frozen=True, eq=False)
class Split:
    """x = origin + expand @ z, with `lower ≤ z ≤ upper`. A fixed variable has no part in z."""

    origin: Vector
    expand: Sparse
    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, lower: Vector, upper: Vector, origin: Vector, whole: bool = False) -> "Split":
        """One part for each side of the origin that x can reach, or with `whole` one for both."""
        rising = np.flatnonzero(lower < upper if whole else upper > origin)
        falling = np.flatnonzero((lower < origin) & (not whole))
        owners = np.append(rising, falling)
        signs = np.repeat([1.0, -1.0], [rising.size, falling.size])
        ends = signs * [(lower - origin)[owners], (upper - origin)[owners]]
        ends = ends if whole else np.maximum(ends, 0.0)
        expand = sp.csr_array((signs, (owners, np.arange(owners.size))), (origin.size, owners.size))
        return cls(origin, expand, ends.min(axis=0), ends.max(axis=0))

    def lift(self, x: Vector) -> Vector:
        return np.clip(product(x - self.origin, self.expand), self.lower, self.upper)

    def restore(self, z: Vector) -> Vector:
        return self.origin + product(self.expand, z)


def is_fixed(box: BoxProblem) -> Mask:
    """The variables whose bounds are so close that rounding leaves no interior between them."""
    fixed: Mask = box.upper - box.lower <= 32 * np.spacing(np.abs(box.start(None)))
    return fixed


def smooth_form(box: BoxProblem) -> tuple[BoxProblem, Split | None]:
    """The problem as interior methods need it: with no ℓ₁ term, and room between all bounds.

    Once x is split at zero, ‖x‖₁ is the sum of the parts. The objective changes by a constant.
    """
    fixed = is_fixed(box)
    if not (box.l1 or fixed.any()):
        return box, None
    origin = np.where(fixed, box.lower, 0.0)
    split = Split.of(box.lower, np.where(fixed, box.lower, box.upper), origin, whole=not box.l1)
    smooth = replace(
        box,
        A=as_matrix("A", box.A @ split.expand),
        b=box.b - box.A @ origin,
        Q=as_matrix("Q", split.expand.T @ box.Q @ split.expand),
        c=product(box.c + box.Q @ origin, split.expand) + box.l1,
        lower=split.lower,
        upper=split.upper,
        l1=0.0,
    )
    return smooth, split
