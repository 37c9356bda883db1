"""Restarted, reflected Halpern iteration on the primal-dual prox step.

With T the prox step, z⁰ the anchor and k steps since the restart,

    z ← (k+1)/(k+2)·(2T(z) − z) + z⁰/(k+2)

and T(z) is the point that is tested and returned. This is the method of cuPDLPx (Lu, Peng and
Yang) and of HPR-LP (Chen, Sun, Yuan, Zhang and Zhao); the factored form follows Ye §4.
"""

from solver_core.method import Method
from solver_core.methods.halpern import lp, sdp
from solver_core.methods.halpern.params import HalpernParams

METHOD = Method(
    summary="Restarted Halpern primal-dual steps: the first-order method for large problems.",
    variants={"lp": lp.VARIANT, "sdp": sdp.VARIANT},
    params=HalpernParams,
)
