"""The combined smooth perceptron and von Neumann algorithm (Peña and Soheili, the last theorem).

It runs the smooth perceptron with x_μ(y) = the projection of x̄ − Aᵀy/μ onto Δ, until Aᵀy is
interior or ‖Ax‖ ≤ ‖Ax̄‖/2; then it sets x̄ = x and begins again. The slides state the theorem and
not this iteration, which keeps the excessive-gap condition that their proof rests on.

`practical` scales and whitens as `perceptron` does. While no answer comes, it also stretches the
cone where x rests, which widens a thin set of solutions.
"""

from pydantic import Field

from solver_core.method import Context, Method
from solver_core.methods.elementary.run import Elementary, variant
from solver_core.methods.elementary.steps import COMBINED
from solver_core.options import PaperParams
from solver_core.problems.feasibility import FeasibilityProblem


class CombinedParams(PaperParams):
    rescale: bool = Field(
        default=True,
        description="Let the practical step restart in new units, which factors the Gram matrix "
        "again. If false, it is factored once.",
    )


def start(problem: FeasibilityProblem, params: CombinedParams, context: Context) -> Elementary:
    return Elementary(problem, COMBINED, params, context, params.rescale)


METHOD = Method(
    summary="The smooth perceptron with von Neumann's restarts: fast to either answer.",
    variants={"feasibility": variant(start)},
    params=CombinedParams,
)
