"""Proximal gradient on the potential ρ·ln(f − δ) − Σ ln xⱼ (Skajaa §2.1; accelerated, §2.3).

    y = x + (k − 2)/(k + 1)·(x − x_before)      or y = x, without acceleration
    v = y − tρ·∇f(y)/(f(x) − δ)
    x ← ½(v + √(v² + 4t))

`theory` has ρ = n + √n and t = (f − δ)/(2ρλ), the longest step of his Lemma 1. The plain method is
proved to lower the potential; the accelerated rate is his conjecture. `practical` has
t = (f − δ)/(ργ), scales the variables, and restarts when the momentum points uphill.

Skajaa has δ = 0 and assumes that this is the minimum. Here δ rises whenever ∇f proves more.
"""

from solver_core.method import Method
from solver_core.methods.potential.params import ProxParams
from solver_core.methods.potential.variants import variants

METHOD = Method(
    summary="Skajaa's accelerated proximal gradient method on the potential function.",
    variants=variants("prox"),
    params=ProxParams,
)
