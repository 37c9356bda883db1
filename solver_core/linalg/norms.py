"""Norms of operators that are known only by their products."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import Vector


def largest_eigenvalue(
    apply: Callable[[Vector], Vector],
    start: Vector,
    tolerance: float = 1e-3,
    checkpoint: Callable[[], None] = lambda: None,
) -> float:
    """The largest eigenvalue of a symmetric operator, by Lanczos from a random device vector.

    The estimate comes from below. It stops when its last rise, times the steps taken, is under
    `tolerance` of it: about what is left to gain even where the spectrum has no gap.
    """
    length = float(start @ start) ** 0.5
    vector, previous = start, 0.0 * start
    diagonal: list[float] = []
    beside: list[float] = []
    estimate = 0.0
    for step in range(1, min(start.size, 300) + 1):
        checkpoint()
        vector = vector / length
        image = apply(vector) - length * previous
        diagonal.append(float(image @ vector))
        previous, vector = vector, image - diagonal[-1] * vector
        length = float(vector @ vector) ** 0.5
        before = estimate
        estimate = float(lapack.dsterf(diagonal, beside or [0.0])[0][-1])
        settled = step >= 8 and step * (estimate - before) <= tolerance * abs(estimate)
        if settled or not length > 1e-12 * np.abs(diagonal).max():
            break
        beside.append(length)
    return estimate
