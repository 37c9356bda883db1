"""Differences that share an arrival time, and so share its error.

Some radios time each difference apart. Others time each arrival once and subtract a reference.
Its error is then in every difference, and moves the position more than it shows in the residuals.
Both kinds of error are simulated on the linearised fit, and the true residuals placed between them.
"""

import numpy as np

from solver_core.arrays import Dense, Vector, from_entries
from solver_core.localization.model.information import Factor
from solver_core.problems.sensor_network.measurements import DIFFERENCE, Linearisation
from solver_core.problems.sensor_network.model import Model

_SIMULATED_ROWS = 3000
"""This many simulated errors tell the variances below to a few per cent."""
_MOST_DRAWS = 60
"""A single tag gets fewer, as its own noise is far less certain than that."""
_AT_ONCE = 100_000
"""The points times the draws that are fitted together, which take a few megabytes."""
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

    def squares(residuals: Dense) -> list[float]:
        """Sum those of the residuals, and those of their sums by arrival. A column is a draw."""
        sums = by_arrival @ residuals
        return [float((residuals**2).sum()), float((sums**2).sum())]

    def sums_of(errors: Dense) -> list[float]:
        """Fit standardised errors. The last sum is that of the squares that the fit absorbs."""
        pulls = motion.onto_states(
            by_point @ (jacobian[:, :, None] * errors[:, None]).reshape(size, -1)
        )
        pulls = (pulls.reshape(*free.shape, -1) * free[:, :, None]).reshape(free.size, -1)
        steps = np.array([band.solve(pull) for pull in pulls.T]).T.reshape(len(free), -1)
        moves = motion.positions(steps).reshape(points, model.dim, -1)[ends[:, 0]]
        fitted = np.einsum("ij,ijk->ik", jacobian, moves)
        return [*squares(errors - fitted), float((fitted**2).sum())]

    def outcome(errors: Dense) -> Vector:
        """Average over the draws, taking as many at once as need little memory."""
        step = max(_AT_ONCE // points, 1)
        parts = [sums_of(errors[:, first : first + step]) for first in range(0, draws, step)]
        return np.asarray(np.sum(parts, axis=0) / draws)

    motion, size, free = model.motion, len(ends), model.lower < model.upper
    jacobian, rows = root[:, None] * terms.gradient[own], np.arange(size)
    by_point = from_entries(np.ones(size), ends[:, 0], rows, (points, size))
    signs = np.tile([1.0, -1.0], size)
    by_arrival = from_entries(signs, arrival.ravel(), rows.repeat(2), (arrivals, size))
    draws = min(-(-_SIMULATED_ROWS // size), _MOST_DRAWS)
    apart = outcome(random.normal(size=(draws, size)).T)
    shared = outcome((random.normal(size=(draws, arrivals))[:, arrival] @ [1.0, -1.0]).T)
    spare, seen = apart[0], squares(root * terms.residual[own])
    if min(spare, shared[0], seen[0]) < 1e-6:
        return 1.0
    low, high, found = (sums[1] / sums[0] for sums in (apart, shared, seen))
    evidence = spare * (high / low - 1) ** 2
    share = np.clip((found - low) / (high - low + 1e-12), 0.0, 1.0)
    share = (evidence * share + _UNDECIDED / 2) / (evidence + _UNDECIDED)
    return float(max(1 + _LOPSIDED * share * (shared[2] / shared[0] / (apart[2] / spare) - 1), 1.0))
