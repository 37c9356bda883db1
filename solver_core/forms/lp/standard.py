"""A general linear program as: minimise c·z with Az = b and z ≥ 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector, finite, product
from solver_core.forms.lp.slack import SlackForm
from solver_core.forms.split import Split
from solver_core.problems.lp import LinearProgram, LpPoint

_FAR = 1e4  # a shift by more than this would drown the other terms of a scaled problem


@dataclass(frozen=True, eq=False)
class StandardForm:
    """z holds the parts of the split variables, and then a slack for each part's upper bound.

    Likewise A holds the original rows, and then a row for each such bound.
    """

    A: Sparse
    b: Vector
    c: Vector
    slacks: SlackForm
    split: Split

    @classmethod
    def of(cls, general: LinearProgram) -> "StandardForm":
        """A variable is measured from a bound, or both ways from zero if no bound is near."""
        slacks = SlackForm.of(general)
        lp = slacks.problem
        origin = finite(np.where(np.abs(lp.lower) <= np.abs(lp.upper), lp.lower, lp.upper))
        origin[(lp.lower < -_FAR) & (lp.upper > _FAR)] = 0.0
        split = Split.of(lp.lower, lp.upper, origin)
        capped = np.flatnonzero(np.isfinite(split.upper))
        caps = sp.eye_array(split.upper.size, format="csr")[capped]
        blocks: Any = [[lp.A @ split.expand, None], [caps, sp.eye_array(capped.size)]]
        return cls(
            sp.csr_array(sp.block_array(blocks)).sorted_indices(),
            np.append(lp.row_lower - lp.A @ origin, split.upper[capped]),
            np.append(product(lp.c, split.expand), np.zeros(capped.size)),
            slacks,
            split,
        )

    def restore(self, z: Vector, y: Vector, tau: float, rays: bool) -> LpPoint:
        """The point (z, y)/τ in general form, and if asked the same directions as rays."""
        parts, y = np.maximum(z[: self.split.lower.size], 0.0), y[: self.slacks.problem.A.shape[0]]
        direction = self.slacks.restore(product(self.split.expand, parts))
        x = self.slacks.restore(self.split.origin) + direction / tau
        return LpPoint(x, y / tau, (direction,) * rays, (y,) * rays)

    def lift(self, point: LpPoint) -> tuple[Vector, Vector, Vector]:
        """A general point as z, y and the dual slack s."""
        parts, upper = self.split.lift(self.slacks.lift(point.x)), self.split.upper
        z, rows = np.append(parts, (upper - parts)[np.isfinite(upper)]), point.y.size
        reduced_costs = self.c - point.y @ self.A[:rows]
        y = np.append(point.y, np.minimum(product(self.A[rows:], reduced_costs), 0.0))
        return z, y, np.maximum(self.c - y @ self.A, 0.0)
