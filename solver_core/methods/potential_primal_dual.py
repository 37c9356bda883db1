"""Primal-dual potential reduction (Ye §3 and §3.4), with the conjugate-gradient correction of §3.3.

It lowers φ = ρ·ln(f(x) − δ) − Σ ln xⱼ − Σ ln sⱼ, where the dual slacks s prove the lower bound δ.

`theory` has ρ = n + √n, α = ¼, t = α·√(n/(n + α²)) and p = the projection of X∇φ that keeps
Σx = 1, and takes one of two steps (Theorem 5):

    ‖p‖ ≥ t     x ← x − β·Xp/‖p‖,    β = t/(2 + ργ/(f − δ))
    ‖p‖ < t     s ← ∇f − λe,         δ ← f − x·s

`practical` corrects the separable step by conjugate gradients on a quadratic model of φ, and takes
δ from the tangent plane after every step.
"""

from solver_core.method import Method
from solver_core.methods.potential.params import PotentialParams
from solver_core.methods.potential.variants import variants

METHOD = Method(
    summary="Ye's primal-dual potential reduction, with a conjugate-gradient correction.",
    variants=variants("primal_dual"),
    params=PotentialParams,
)
