"""Turns a nearly right ray into a certificate, long before the iteration itself would.

Once it is plain which entries of the ray are zero and which constraints it runs along, what is
left is a linear system, and least squares meets that to rounding.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from solver_core.arrays import Sparse, Vector, product, transposed
from solver_core.problems.bounds import bound_terms, receding
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.qp import QuadraticProgram

NEAR = 1e-3
"""A ray's error over its gain, in scaled units, under which it is worth sharpening."""

_ROUNDS = 4  # each fixes more entries at zero; a ray that needs more is not yet near enough
_STEPS = 400  # of LSQR in a round, which keeps a failed attempt about as cheap as a few checks

Limits = tuple[Vector, Vector]
"""An entry may not fall where the first is finite, nor rise where the second is."""


def with_sharper_rays(
    lp: LinearProgram, point: LpPoint, checkpoint: Callable[[], None], near: float = NEAR
) -> LpPoint:
    """The point of a scaled minimisation, with its nearest ray of each kind sharpened."""
    if not (point.primal_rays or point.dual_rays):
        return point
    columns, rows = (lp.lower, lp.upper), (lp.row_lower, lp.row_upper)

    def dual_gain(y: Vector) -> float:
        return float(bound_terms(y, *rows).sum() + bound_terms(-product(y, lp.A), *columns).sum())

    def primal_gain(direction: Vector) -> float:
        return -float(lp.c @ direction)

    signs = _signs(*rows), _signs(-lp.upper, -lp.lower)
    matrix, images = lp.A, rows
    if isinstance(lp, QuadraticProgram):  # its ray must also have Qd = 0
        matrix, zeros = sp.vstack([lp.A, lp.Q], format="csr"), np.zeros(lp.c.size)
        images = np.append(lp.row_lower, zeros), np.append(lp.row_upper, zeros)
    primal = _sharpen(point.primal_rays, matrix, columns, images, primal_gain, near, checkpoint)
    dual = _sharpen(point.dual_rays, transposed(lp.A), *signs, dual_gain, near, checkpoint)
    return replace(point, primal_rays=point.primal_rays + primal, dual_rays=point.dual_rays + dual)


def _signs(lower: Vector, upper: Vector) -> Limits:
    """The limits on a multiplier, which may be positive only on a finite lower bound."""
    return np.where(np.isfinite(upper), -np.inf, 0.0), np.where(np.isfinite(lower), np.inf, 0.0)


def _sharpen(
    rays: tuple[Vector, ...],
    matrix: Sparse,
    limits: Limits,
    image_limits: Limits,
    gain: Callable[[Vector], float],
    near: float,
    checkpoint: Callable[[], None],
) -> tuple[Vector, ...]:
    def blocked(ray: Vector) -> Vector:
        image = product(matrix, ray)
        return image - receding(image, *image_limits)

    def distance(ray: Vector) -> float:
        gained = gain(ray)
        return float(np.linalg.norm(blocked(ray)) / gained) if gained > 0 else np.inf

    ray = min((receding(ray, *limits) for ray in rays), key=distance, default=None)
    if ray is None or not 0 < distance(ray) < near:
        return ()
    moving, flat = np.ones(ray.size, dtype=bool), np.zeros(matrix.shape[0], dtype=bool)
    signed, bounded = (np.isfinite(low) | np.isfinite(high) for low, high in (limits, image_limits))

    def forward(change: Vector) -> Vector:
        checkpoint()
        return flat * product(matrix, moving * change)

    def backward(error: Vector) -> Vector:
        return moving * product(flat * error, matrix)

    system = LinearOperator(matrix.shape, forward, backward, dtype=np.float64)
    for _ in range(_ROUNDS):
        noise = 10 * np.abs(blocked(ray)).max()
        if noise <= 1e-14 * np.abs(ray).max():
            break
        moving &= ~signed | (np.abs(ray) > noise)
        flat |= bounded & (np.abs(product(matrix, ray)) <= noise)
        ray = moving * ray
        change = lsqr(system, forward(ray), atol=1e-13, btol=1e-13, conlim=0, iter_lim=_STEPS)[0]
        ray = receding(ray - change, *limits)
    return (ray,)
