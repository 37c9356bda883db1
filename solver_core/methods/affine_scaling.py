"""Steepest descent after scaling the iterate to the centre of the cone (CME307 §2 and §4).

    x ← x − αX²∇f,   α = min{1/(β‖x‖∞²), 1/(2‖X∇f‖)}

On the PSD cone the direction is X∇f X. The printed step slows down as entries near a bound, so
`practical` scales by the distance to the bound once, not twice, and adds conjugate directions and
an exact line search. Iterates stay interior either way.
"""

from functools import partial

from solver_core import localization
from solver_core.method import Method
from solver_core.methods.descent.interior_box import start_interior
from solver_core.methods.descent.interior_psd import start_interior_psd
from solver_core.methods.descent.psd import psd_variant
from solver_core.methods.descent.variants import box_variant
from solver_core.options import PaperParams

METHOD = Method(
    summary="Interior descent, scaled by the distance to the boundary; convex or not.",
    variants={
        "box": box_variant(partial(start_interior, mu=0.0), {"step": "theory"}),
        "sdp": psd_variant(partial(start_interior_psd, mu=0.0)),
        "sensor_network": localization.variant(
            psd_variant(partial(start_interior_psd, mu=0.0)), dense=True
        ),
    },
    params=PaperParams,
)
