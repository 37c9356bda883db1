"""Mehrotra's predictor-corrector method on the homogeneous self-dual model (Ye §1 and §3.3).

`mehrotra.py` holds the step. `lp_model.py` and `sdp.py` solve its Newton equations for each type.
"""

from solver_core.method import Method
from solver_core.methods.predictor_corrector import lp, sdp
from solver_core.options import LpParams

METHOD = Method(
    summary="Interior-point Newton steps: high accuracy wherever a factorisation is affordable.",
    variants={"lp": lp.VARIANT, "sdp": sdp.VARIANT},
    params=LpParams,
    devices=("cpu",),
)
