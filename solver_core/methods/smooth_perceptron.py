"""The smooth perceptron (Peña and Soheili, the Main Theorem and its extension to cones).

x_μ(y) has the eigenvectors of Aᵀy, and eigenvalues in proportion to exp(−λ/μ). From y = Ax̄ at the
centre x̄ of Δ, μ = 2‖A‖² and x = x_μ(y), with θ = 2/(k + 3):

    y ← (1 − θ)(y + θAx) + θ²A·x_μ(y)
    μ ← (1 − θ)μ
    x ← (1 − θ)x + θ·x_μ(y)

It ends within 2‖A‖·√(2 ln n)/ρ steps. `practical` scales and whitens as `perceptron` does.
"""

from solver_core.method import Context, Method
from solver_core.methods.elementary.run import Elementary, variant
from solver_core.methods.elementary.steps import SMOOTH
from solver_core.options import PaperParams
from solver_core.problems.feasibility import FeasibilityProblem


def start(problem: FeasibilityProblem, params: PaperParams, context: Context) -> Elementary:
    return Elementary(problem, SMOOTH, params, context)


METHOD = Method(
    summary="The smooth perceptron: about the square root of the classical one's steps.",
    variants={"feasibility": variant(start)},
    params=PaperParams,
)
