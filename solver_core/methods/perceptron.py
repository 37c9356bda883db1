"""The perceptron, classical and normalised (Rosenblatt; as given by Peña and Soheili).

With x(y) the point of Δ that minimises ⟨Aᵀy, x⟩, and a = A·x(y), from y = 0:

    classical     y ← y + a/‖a‖
    normalised    y ← (1 − θ)y + θa,    θ = 1/(k + 1)

Either ends within 1/ρ² steps if the feasible cone has thickness ρ. `practical` first scales the
problem, and whitens its rows by the Gram matrix where that is affordable.
"""

from pydantic import Field

from solver_core.method import Context, Method
from solver_core.methods.elementary.run import Elementary, variant
from solver_core.methods.elementary.steps import CLASSICAL, NORMALISED
from solver_core.options import PaperParams
from solver_core.problems.feasibility import FeasibilityProblem


class PerceptronParams(PaperParams):
    normalised: bool = Field(
        default=False, description="Average the columns, instead of adding them at unit length."
    )


def start(problem: FeasibilityProblem, params: PerceptronParams, context: Context) -> Elementary:
    return Elementary(problem, NORMALISED if params.normalised else CLASSICAL, params, context)


METHOD = Method(
    summary="The classical or normalised perceptron: add the most violated column.",
    variants={"feasibility": variant(start)},
    params=PerceptronParams,
)
