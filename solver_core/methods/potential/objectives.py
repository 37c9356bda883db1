"""Objectives on the device, from matrices on the host."""

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Sparse, Vector
from solver_core.linalg.cholesky import Cholesky
from solver_core.linalg.norms import largest_eigenvalue
from solver_core.method import Context
from solver_core.methods.gram import no_factor
from solver_core.methods.potential.model import Objective, evaluate

_SAFETY = 1.01  # Lanczos estimates from below


def quadratic(
    A: Sparse, b: Vector, Q: "Sparse | None", c: Vector, factor: Cholesky | None, context: Context
) -> Objective:
    """½‖Az − b‖² + ½zᵀQz + c·z. With the factor of AAᵀ, the norm is that of Ye's (13)."""
    backend = context.backend
    nothing = backend.to_device(np.empty(0))
    return Objective(
        backend.matrix(A),
        backend.matrix(A.T.tocsr()),
        backend.inverse(factor or no_factor()),
        factor is not None,
        backend.to_device(b),
        backend.matrix(sp.csr_array((c.size, c.size)) if Q is None else Q),
        backend.to_device(c),
        nothing,
        nothing,
    )


def lipschitz(objective: Objective, context: Context) -> float:
    """γ: 1 for a projection, and otherwise measured."""
    if objective.factored:
        return 1.0
    start = np.random.default_rng(context.seed).standard_normal(objective.c.size)
    largest = largest_eigenvalue(
        lambda z: evaluate(objective, z, 0.0)[1],
        context.backend.to_device(start),
        checkpoint=context.checkpoint,
    )
    return _SAFETY * largest if largest > 0 else 1.0
