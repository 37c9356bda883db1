"""Products of a factor with a sparse pattern, on the CPU. Importing this module loads Numba."""

import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Dense, Vector
from solver_core.backends.cpu.jit import kernel

Unsigned = NDArray[np.uint32]


@kernel
def sample(row: Unsigned, col: Unsigned, V: Dense) -> Vector:
    """The entries of VVᵀ at these positions."""
    entries = np.empty(row.size)
    for position in range(row.size):
        i, j, total = row[position], col[position], 0.0
        for k in range(V.shape[1]):
            total += V[i, k] * V[j, k]
        entries[position] = total
    return entries


@kernel
def add_product(row: Unsigned, col: Unsigned, values: Vector, V: Dense, out: Dense) -> None:
    """Add (U + Uᵀ)V to `out`, where U has these values at these positions."""
    for position in range(row.size):
        i, j, value = row[position], col[position], values[position]
        for k in range(V.shape[1]):
            out[i, k] += value * V[j, k]
        for k in range(V.shape[1]):
            out[j, k] += value * V[i, k]
