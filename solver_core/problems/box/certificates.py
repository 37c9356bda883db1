"""The proof that a box problem is unbounded."""

from typing import TYPE_CHECKING

import numpy as np

from solver_core.arrays import Vector, product

if TYPE_CHECKING:
    from solver_core.problems.box.problem import BoxProblem

_NOTHING = 1e-13  # a sum this far below its terms is zero
_CLEARLY = 1e-9  # and one this far above zero is not


def is_improving_ray(problem: "BoxProblem", x: Vector, ray: Vector) -> bool:
    """Whether the objective falls without end from x along the ray, within the bounds.

    Either it curves downward along the ray, or it does not curve and its derivative is negative.
    """
    blocked = np.isfinite(np.where(ray > 0, problem.upper, problem.lower)) & (ray != 0)
    if blocked.any() or not ray.any() or not np.isfinite(ray).all():
        return False
    ray, x = ray / np.abs(ray).max(), np.where(ray == 0, x, 0.0)  # the rest of x does not count
    (A, Q), size = problem.magnitudes, np.abs(ray)
    image, hessian_product = problem.A @ ray, problem.Q @ ray
    if np.linalg.norm(image) <= _NOTHING * np.linalg.norm(A @ size):
        image = np.zeros_like(image)
    hessian_product, terms = hessian_product + problem.A.T @ image, Q @ size + A.T @ np.abs(image)
    if ray @ hessian_product < -_CLEARLY * (size @ terms):
        return True

    moving = ray != 0
    scale = np.sqrt(problem.optimality.curvature[moving])
    if np.linalg.norm(hessian_product[moving] / scale) > _NOTHING * np.linalg.norm(
        terms[moving] / scale
    ):
        return False
    derivative = x @ hessian_product - problem.b @ image + problem.c @ ray + problem.l1 * size.sum()
    pulls = Q @ np.abs(x) + np.abs(problem.c) + problem.l1
    if image.any():
        pulls += product(product(A, np.abs(x)) + np.abs(problem.b), A)
    # Norms, because a sum of terms would let noise in the ray pass for a descent.
    steepest = np.linalg.norm(pulls[moving] / scale) * np.linalg.norm(ray[moving] * scale)
    return bool(derivative < -_CLEARLY * steepest)
