"""Mehrotra's predictor-corrector method on the homogeneous self-dual model (Ye §1 and §3.3)."""

from solver_core.method import Method
from solver_core.methods.predictor_corrector import lp
from solver_core.options import LpParams

try:  # DEV-ONLY
    from solver_core.methods.predictor_corrector.sdp import VARIANT as _SDP

    _MORE = {"sdp": _SDP}
except ImportError:
    _MORE = {}

METHOD = Method(
    summary="Interior-point Newton steps: high accuracy wherever a factorisation is affordable.",
    variants={"lp": lp.VARIANT, **_MORE},
    params=LpParams,
    devices=("cpu",),
)
