"""A start for an offset or a scale that is too large to be found from none.

An antenna delay that was never set can add a hundred metres to every range, and ranges may come in
feet. The tags then fit best far outside their anchors, and no local step leads back.
"""

import numpy as np

from solver_core.localization.estimation.calibration import Calibrator
from solver_core.localization.estimation.estimator import Estimator
from solver_core.problems.sensor_network.measurements import OFFSET, RANGE, SCALE
from solver_core.problems.sensor_network.model import Estimate

_GROSS = 1.5
"""Ranges within this factor of the anchors' distances from their centre need no such start."""
_CLEARLY = 0.25
"""Another start must cut the sum of squares to this share, as a far tag has long ranges too."""


def first_calibration(resting: Estimator, calibrator: Calibrator) -> Estimate:
    """Try the offset and the scale that would put the tags amid their anchors."""
    estimate, tags, rows = resting.estimate, resting.tags, resting.links.rows
    terms = calibrator.terms.keys() & {"offset", "scale"} - calibrator.carried
    if not (terms and len(tags) == resting.frame.count):
        return estimate
    own = (rows.kind == RANGE) & (resting.links.sensors[:, 0] < len(tags))
    central = np.linalg.norm(resting.model.anchors[rows.ends[own, 1] - len(tags)], axis=1).sum()
    if not central or 1 / _GROSS < rows.value[own].sum() / central < _GROSS:
        return estimate
    guesses = {
        "offset": (OFFSET, (rows.value[own].sum() - 1.1 * central) / own.sum()),
        "scale": (SCALE, max(rows.value[own].sum() / (1.1 * central), 1e-6)),
    }

    def fitted(start: Estimate) -> tuple[float, Estimate]:
        tags.search(resting.model, start, rows.weight, np.zeros(len(tags), dtype=bool))
        return float(tags.fits.squares[:, 0, 0].sum()), start

    best = fitted(estimate)
    for name in sorted(terms):
        slot, value = guesses[name]
        calibration = estimate.calibration.copy()
        calibration[slot] = value
        squares, start = fitted(estimate._replace(calibration=calibration))
        if squares < _CLEARLY * best[0]:
            best = squares / _CLEARLY, start
    return best[1]
