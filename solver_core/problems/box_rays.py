"""The proof that a box problem is unbounded."""

from typing import TYPE_CHECKING

import numpy as np

from solver_core.arrays import Vector, product

if TYPE_CHECKING:
    from solver_core.problems.box import BoxProblem

_NOTHING = 1e-13  # a sum this far below its terms is zero
_CLEARLY = 1e-9  # and one this far above zero is not


def is_improving_ray(problem: "BoxProblem", x: Vector, ray: Vector) -> bool:
    """Whether the objective falls without end from x along the ray, within the bounds.

    Either it curves downward along the ray, or it does not curve and slopes downward.
    """
    blocked = np.isfinite(np.where(ray > 0, problem.upper, problem.lower)) & (ray != 0)
    if blocked.any() or not ray.any() or not np.isfinite(ray).all():
        return False
    ray, x = ray / np.abs(ray).max(), np.where(ray == 0, x, 0.0)  # the rest of x does not count
    (A, Q), size = problem.magnitudes, np.abs(ray)
    image, bent = problem.A @ ray, problem.Q @ ray
    if np.linalg.norm(image) <= _NOTHING * np.linalg.norm(A @ size):
        image = np.zeros_like(image)
    bent, terms = bent + problem.A.T @ image, Q @ size + A.T @ np.abs(image)
    if ray @ bent < -_CLEARLY * (size @ terms):
        return True

    moving = ray != 0
    scale = np.sqrt(problem.gauge.curvature[moving])
    if np.linalg.norm(bent[moving] / scale) > _NOTHING * np.linalg.norm(terms[moving] / scale):
        return False
    slope = x @ bent - problem.b @ image + problem.c @ ray + problem.l1 * size.sum()
    pulls = Q @ np.abs(x) + np.abs(problem.c) + problem.l1
    if image.any():
        pulls += product(product(A, np.abs(x)) + np.abs(problem.b), A)
    # Norms, because a sum of terms would let an entry of the ray that is only noise make the slope.
    steepest = np.linalg.norm(pulls[moving] / scale) * np.linalg.norm(ray[moving] * scale)
    return bool(slope < -_CLEARLY * steepest)
