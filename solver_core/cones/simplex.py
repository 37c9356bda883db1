"""The unit simplex, which is the slice of the orthant whose entries sum to 1."""

import numpy as np

from solver_core.arrays import Vector
from solver_core.backends import portable


@portable
def project_on_simplex(v: Vector, inverse_metric: Vector) -> Vector:
    """The nearest point in a diagonal metric, by Michelot's iteration on the threshold."""
    kept, count = np.ones_like(v), float(v.size)
    while True:
        x = np.maximum(v - (kept @ v - 1) / (kept @ inverse_metric) * inverse_metric, 0.0) * kept
        kept = np.sign(x)
        before, count = count, float(kept @ kept)
        if not 0 < count < before:
            nearest: Vector = x / (kept @ x)
            return nearest
