"""The Burer–Monteiro method (2003): X = VVᵀ, an augmented Lagrangian, and L-BFGS inside.

With z = 𝒜(VVᵀ) − y/ρ and y⁺ = ρ(clip(z, row_lower, row_upper) − z), each round minimises

    ⟨C, VVᵀ⟩ + ‖y⁺‖²/(2ρ),   whose gradient is 2(C − 𝒜*y⁺)V,

and then sets y ← y⁺. Rows that fix a diagonal entry or a trace are kept exactly, by normalising.
A rank-one constraint costs ‖Vᵀa‖² (CME307 §4). A stationary V proves nothing: the point is offered
only when C − 𝒜*y has no negative eigenvalue to speak of, and otherwise V gains columns.

`lagrangian.py` holds that function, `descent.py` the inner step, and `sdp.py` the rounds.
"""

from solver_core import localization
from solver_core.method import Method
from solver_core.methods.low_rank import sdp
from solver_core.methods.low_rank.sdp import LowRankParams

METHOD = Method(
    summary="X = VVᵀ with few columns: large semidefinite programs in memory of order n·rank.",
    variants={"sdp": sdp.VARIANT, "sensor_network": localization.variant(sdp.VARIANT)},
    params=LowRankParams,
)
