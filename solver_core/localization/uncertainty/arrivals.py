"""Differences that share an arrival time, and so share its error.

Some radios time each difference apart. Others time each arrival once and subtract a reference.
Its error is then in every difference, and moves the position more than it shows in the residuals.
Both kinds of error are simulated on the linearised fit, and the true residuals placed between them.
"""

import numpy as np

from solver_core.arrays import Vector
from solver_core.localization.model.information import Factor
from solver_core.problems.sensor_network.measurements import DIFFERENCE, Linearisation
from solver_core.problems.sensor_network.model import Model
from solver_core.problems.sensor_network.scaled import sums_by

_SIMULATED_ROWS = 3000
"""This many simulated errors tell the variances below to a few per cent."""
_MOST_DRAWS = 60
"""A single tag gets fewer, as its own noise is far less certain than that."""
_LOPSIDED = 1.5
"""A reference's error moves the position along one line, so the region needs more than its mean."""
_UNDECIDED = 0.5
"""Until the residuals can tell the two kinds apart by about a standard error, each counts half."""


def shared_arrivals(
    model: Model, terms: Linearisation, band: Factor, random: np.random.Generator
) -> float:
    """Return the factor by which shared arrivals raise the variance of the positions."""
    own, points = model.rows.kind == DIFFERENCE, len(model.motion.sensor)
    ends, root = model.rows.ends[own].astype(np.int64), np.sqrt(terms.weight[own])
    keys = ends[:, :1] * (ends.max() + 1) + ends[:, 1:]
    arrival = np.unique(keys, return_inverse=True)[1].reshape(-1, 2)
    if (arrivals := arrival.max() + 1) == arrival.size or ends[:, 0].max() >= points:
        return 1.0

    def squares(residual: Vector) -> list[float]:
        """Sum those of the residuals, and those of their sums by arrival."""
        sums = np.bincount(arrival.ravel(), np.outer(residual, [1.0, -1.0]).ravel())
        return [float(residual @ residual), float(sums @ sums)]

    def outcome(errors: Vector) -> list[float]:
        """Fit standardised errors. The last sum is that of the squares that the fit absorbs."""
        jacobian = root[:, None] * terms.gradient[own]
        pull = model.motion.onto_states(sums_by(ends[:, 0], errors[:, None] * jacobian, points))
        step = band.solve((pull * (model.lower < model.upper)).ravel()).reshape(pull.shape)
        fitted = np.einsum("ij,ij->i", jacobian, model.motion.positions(step)[ends[:, 0]])
        return [*squares(errors - fitted), float(fitted @ fitted)]

    draws = min(-(-_SIMULATED_ROWS // len(ends)), _MOST_DRAWS)
    apart = np.mean([outcome(random.normal(size=len(ends))) for _ in range(draws)], axis=0)
    shared = np.mean(
        [outcome(random.normal(size=arrivals)[arrival] @ [1, -1]) for _ in range(draws)], axis=0
    )
    spare, seen = apart[0], squares(root * terms.residual[own])
    if min(spare, shared[0], seen[0]) < 1e-6:
        return 1.0
    low, high, found = (sums[1] / sums[0] for sums in (apart, shared, seen))
    evidence = spare * (high / low - 1) ** 2
    share = np.clip((found - low) / (high - low + 1e-12), 0.0, 1.0)
    share = (evidence * share + _UNDECIDED / 2) / (evidence + _UNDECIDED)
    return float(max(1 + _LOPSIDED * share * (shared[2] / shared[0] / (apart[2] / spare) - 1), 1.0))
