"""Von Neumann's algorithm on a cone (Epelman and Freund; as given by Peña and Soheili).

With y = Ax, x(y) the point of Δ that minimises ⟨Aᵀy, x⟩, v that minimum and a = A·x(y), it stops
if v > 0, and otherwise moves to the point nearest to zero between y and a:

    x ← λx + (1 − λ)·x(y),    λ = (‖a‖² − v)/(‖y‖² − 2v + ‖a‖²)

`practical` scales and whitens as `perceptron` does.
"""

from solver_core.method import Context, Method
from solver_core.methods.elementary.run import Elementary, variant
from solver_core.methods.elementary.steps import VON_NEUMANN
from solver_core.options import PaperParams
from solver_core.problems.feasibility import FeasibilityProblem


def start(problem: FeasibilityProblem, params: PaperParams, context: Context) -> Elementary:
    return Elementary(problem, VON_NEUMANN, params, context)


METHOD = Method(
    summary="Von Neumann's algorithm: an exact line search towards Ax = 0.",
    variants={"feasibility": variant(start)},
    params=PaperParams,
)
