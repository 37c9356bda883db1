"""Scaled steepest descent on φ = f − μ·Σ ln(distance to a bound) (CME307 §3 and §4).

    x ← x − αX²∇φ,   α = min{1/(β‖x‖∞² + 2μ), 1/(2‖X∇φ‖)}

On the PSD cone φ = f − μ ln det X, and the direction is X∇f X − μX. `theory` keeps μ fixed.
`practical` lowers it whenever the point is near the central path, and takes the longer steps of
`affine_scaling`. The trace's `potential` is φ.
"""

from pydantic import Field

from solver_core import localization
from solver_core.method import Context, Method, Run
from solver_core.methods.descent.interior_box import start_interior
from solver_core.methods.descent.interior_psd import start_interior_psd
from solver_core.methods.descent.psd import psd_variant
from solver_core.methods.descent.variants import box_variant
from solver_core.options import PaperParams
from solver_core.problems.box import BoxProblem
from solver_core.problems.sdp import SemidefiniteProgram


class BarrierParams(PaperParams):
    mu: float | None = Field(
        default=None,
        gt=0,
        description="The barrier's weight: fixed in `theory`, the first one in `practical`. "
        "Unset, it follows from the tolerance or from the start.",
    )


def start_box(problem: BoxProblem, params: BarrierParams, context: Context) -> Run:
    return start_interior(problem, params, context, params.mu)


def start_psd(problem: SemidefiniteProgram, params: BarrierParams, context: Context) -> Run:
    return start_interior_psd(problem, params, context, params.mu)


METHOD = Method(
    summary="Interior descent on the objective plus a logarithmic barrier; convex or not.",
    variants={
        "box": box_variant(start_box, {"step": "theory"}),
        "sdp": psd_variant(start_psd),
        "sensor_network": localization.variant(psd_variant(start_psd), dense=True),
    },
    params=BarrierParams,
)
