"""Primal potential reduction (Ye §2 and §3.4), with the separable step of §4.

It lowers φ(x) = ρ·ln(f(x) − δ) − Σ ln xⱼ, with a second barrier for upper bounds.

`theory` has ρ = n + √n and p = the projection of X∇φ that keeps Σx = 1, and takes

    x ← x − β·Xp/‖p‖,    β = 1/(2 + ργ/(f − δ)).

Ye has δ = 0 and assumes that this is the minimum, in which case ‖p‖ ≥ 1 (Lemma 2). Where ‖p‖ < 1
the minimum is higher, and the same p gives a dual point that raises δ.

`practical` minimises a quadratic model of φ along the last move, and then along the separable step
−(γ + μ/x²)⁻¹(∇f − μ/x) with μ = (f − δ)/ρ, made conjugate to that move.
"""

from solver_core.method import Method
from solver_core.methods.potential.params import PotentialParams
from solver_core.methods.potential.variants import variants

METHOD = Method(
    summary="Ye's primal potential reduction: scaled gradient steps through the interior.",
    variants=variants("primal"),
    params=PotentialParams,
)
