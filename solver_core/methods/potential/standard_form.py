"""A general linear program as: minimise c·z with Az = b and z ≥ 0."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector
from solver_core.problems.lp import LinearProgram, LpPoint, finite

_FAR = 1e4  # a shift by more than this would drown the other terms of a scaled problem


@dataclass(frozen=True, eq=False)
class StandardForm:
    """The general problem's (x, Ax) is `origin + expand @ z`, and its rows are the first of A's."""

    A: Sparse
    b: Vector
    c: Vector
    general: LinearProgram
    origin: Vector
    expand: Sparse

    @classmethod
    def of(cls, lp: LinearProgram) -> "StandardForm":
        """Each row's value becomes a variable. A variable is measured up or down from a bound, or
        both ways from zero if it has no bound nearby, and a further bound adds a row."""
        rows, columns = lp.A.shape
        lower = np.concatenate([lp.lower, lp.row_lower])
        upper = np.concatenate([lp.upper, lp.row_upper])
        origin = finite(np.where(np.abs(lower) <= np.abs(upper), lower, upper))
        origin[(lower < -_FAR) & (upper > _FAR)] = 0.0
        rising, falling = np.flatnonzero(upper > origin), np.flatnonzero(lower < origin)
        widths = np.concatenate([(upper - origin)[rising], (origin - lower)[falling]])
        capped = np.flatnonzero(np.isfinite(widths))
        count, size = widths.size, widths.size + capped.size

        signs = np.repeat([1.0, -1.0], [rising.size, falling.size])
        places = np.concatenate([rising, falling]), np.arange(count)
        expand: Sparse = sp.csr_array((signs, places), shape=(lower.size, size))
        balance = sp.hstack([lp.A, -sp.eye_array(rows)], format="csr")
        cap_places = np.tile(np.arange(capped.size), 2), np.append(capped, np.arange(count, size))
        caps = sp.csr_array((np.ones(2 * capped.size), cap_places), shape=(capped.size, size))
        return cls(
            sp.vstack([balance @ expand, caps], format="csr").sorted_indices(),
            np.concatenate([-(balance @ origin), widths[capped]]),
            np.asarray(lp.c @ expand[:columns]),
            lp,
            origin,
            expand,
        )

    def recover(self, z: Vector, y: Vector, tau: float, rays: bool) -> LpPoint:
        """The point (z, y)/τ in general form, and if asked the same directions as rays."""
        rows, columns = self.general.A.shape
        direction, y = (self.expand @ np.maximum(z, 0.0))[:columns], y[:rows]
        x = self.origin[:columns] + direction / tau
        return LpPoint(x, y / tau, (direction,) * rays, (y,) * rays)

    def lift(self, point: LpPoint) -> tuple[Vector, Vector, Vector]:
        """A general point as z, y and the dual slack s."""
        values = np.concatenate([point.x, self.general.A @ point.x])
        z = np.maximum((values - self.origin) @ self.expand, 0.0)
        rows = point.y.size
        caps = self.A[rows:]
        z[z.size - caps.shape[0] :] = np.maximum(self.b[rows:] - caps @ z, 0.0)
        y = np.concatenate([point.y, np.minimum(caps @ (self.c - point.y @ self.A[:rows]), 0.0)])
        return z, y, np.maximum(self.c - y @ self.A, 0.0)
