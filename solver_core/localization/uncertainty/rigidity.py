"""Which sensors the ranges fix, by the null space of the rigidity matrix."""

import numpy as np

from solver_core.arrays import Mask
from solver_core.localization.model.free_network import datum
from solver_core.localization.model.information import InformationMatrix
from solver_core.localization.model.network import Network
from solver_core.problems.sensor_network.losses import ErrorModel
from solver_core.problems.sensor_network.scaled import means_by

_SHIFT = 1e-11
"""The shift of the inverse iteration: above rounding, and below a rigid network's eigenvalues."""


def underdetermined(
    network: Network,
    information: InformationMatrix,
    held: Mask,
    with_offset: bool,
    random: np.random.Generator,
) -> tuple[Mask, bool]:
    """Find the sensors that can move without changing any range, and whether the offset can.

    That depends on the graph and the anchors, not on where the sensors happen to lie (generic
    rigidity), so they are put at random places, where the matrix is far better conditioned.
    Inverse iteration from a random vector then leaves only its null space.
    """
    count, owner = network.count, network.component[network.count :]
    spread = means_by(owner, network.anchors**2, len(network.sizes)).sum(axis=1)
    spread = np.where(spread > 1e-18, np.sqrt(spread), 1.0)[network.component, None]
    x = network.pinned(spread * random.normal(size=(network.nodes, network.dim)))
    ones = np.ones(network.ranges.measured)
    terms = network.terms(x, ErrorModel())._replace(curvature=ones)
    regularisation = _SHIFT + datum(network, x, held)
    factor = information.factor(network, terms, 0 * ones, regularisation, with_offset)
    shifts = _SHIFT * network.totals(ones)[:count, None] * network.freedom[:count]
    motion = random.normal(size=shifts.size + 1)
    for _ in range(3):
        motion = factor.solve(np.append(shifts.ravel() * motion[:-1], 0.0))
    moving = np.abs(motion) > 1e-6
    return moving[:-1].reshape(count, -1).sum(axis=1) > 0, bool(moving[-1])
