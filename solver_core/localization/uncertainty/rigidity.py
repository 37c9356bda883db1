"""Which sensors the measurements fix, by the null space of the rigidity matrix."""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Dense, Indices, Mask, Vector
from solver_core.localization.model.information import InformationMatrix
from solver_core.problems.sensor_network.model import Estimate, Model

_SHIFT = 1e-11
"""The shift of the inverse iteration: above rounding, and below a rigid network's eigenvalues."""


def underdetermined(
    model: Model,
    calibration: Vector,
    information: InformationMatrix,
    component: Indices,
    datum: Callable[[Dense], Dense] | None,
    random: np.random.Generator,
) -> tuple[Mask, Mask]:
    """Find the sensors at rest that can move without changing any measurement, and the free slots.

    That depends on the graph and the anchors, not on where the sensors happen to lie (generic
    rigidity), so they are put at random places, where the matrix is far better conditioned.
    Inverse iteration from a random vector then leaves only its null space. With no anchors, `datum`
    holds the rigid motions of a layout.
    """
    (count, dim), held = model.lower.shape, model.lower == model.upper
    owner, squares = component[count:], np.einsum("ij,ij->i", model.anchors, model.anchors)
    spread = np.bincount(owner, squares, count) / np.maximum(np.bincount(owner, minlength=count), 1)
    spread = np.where(spread > 1e-18, np.sqrt(spread), 1.0)[component[:count], None]
    x = np.where(held, model.lower, spread * random.normal(size=(count, dim)))
    terms = model.linearise(estimate := Estimate(x, calibration))
    weight = 1 / (np.einsum("ij,ij->i", terms.gradient, terms.gradient) + 1e-300)
    regularisation = _SHIFT + datum(x) if datum else _SHIFT
    factor = information.factor(
        model, estimate, terms._replace(weight=weight), held, regularisation
    )
    shifts = _SHIFT * np.bincount(model.sensors.ravel())[:count, None] * ~held
    shifts = np.append(shifts, np.zeros(len(model.prior.free)))
    motion = random.normal(size=len(shifts))
    for _ in range(3):
        motion = factor.solve(shifts * motion)
    moving = np.abs(motion) > 1e-6
    return moving[: x.size].reshape(count, dim).sum(axis=1) > 0, moving[x.size :]
