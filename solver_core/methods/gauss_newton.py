"""Sensor positions from geometric starts, with no relaxation.

Neighbourhoods are laid out by classical scaling and stitched together (Shang and Ruml; Cucuringu,
Lipman and Singer), or sensors are trilaterated from their paths to anchors. A start is refined by

    x ← x − t·(JᵀWJ)⁻¹ ∇f(x)

with quasi-Newton corrections between factorisations (Nocedal and Wright, §10.3), and its folds are
repaired. J is the Jacobian of the residuals, and W holds their weights under the loss.

Every method for sensor networks ends with this step, so it lives below them, in
`solver_core/localization/model/gauss_newton.py`: `gauss_newton_direction` is (JᵀWJ)⁻¹∇f, and
`GaussNewton.refine` is the loop, with the line search for t. `localization.locator` leads from the
starts to the answer.
"""

from solver_core import localization
from solver_core.method import Method

METHOD = Method(
    summary="Stitches local layouts of a sensor network, then refines and repairs the fit. "
    "It suits any size and shape, and gives no bound.",
    variants={"sensor_network": localization.variant()},
    devices=("cpu",),
)
