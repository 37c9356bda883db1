"""Which sensors have another position that fits as well."""

import numpy as np

from solver_core.arrays import Dense, Mask
from solver_core.localization.repair.minima import LocalMinima

AS_GOOD = 4.5
"""A fit that costs fewer noise variances more than the best is at least a 90th as likely."""
_APART = 3.0**2
"""Two positions differ when they are more than three standard deviations apart."""
_NEGLIGIBLE = 1e-3
"""Positions closer than this share of the median range are one, as a local fit is no finer."""


def ambiguities(minima: LocalMinima, covariance: Dense, variance: float) -> tuple[Mask, Dense]:
    """Find the sensors that lie elsewhere in an equally good fit, with the shift if it is unique.

    A minimum inside a sensor's own error ellipse adds nothing to it. An exact mirror image counts
    even then, unless the sensor is known to lie on the mirror.
    """
    count, dim, _ = covariance.shape
    minima = minima.select(minima.gap <= AS_GOOD * variance)
    own = covariance[minima.sensor]
    precision = np.linalg.inv(own + _NEGLIGIBLE**2 / _APART * np.eye(dim))

    def far(shifts: Dense) -> Mask:
        apart: Mask = np.einsum("ij,ijk,ik->i", shifts, precision, shifts) > _APART
        return apart

    uncertain = np.trace(own, axis1=1, axis2=2) > _NEGLIGIBLE**2
    counts = far(minima.shift) | (minima.exact & uncertain)
    minima, precision = minima.select(counts), precision[counts]
    order = np.lexsort((minima.gap, ~minima.exact))
    ambiguous, best = np.unique(minima.sensor[order], return_index=True)
    shift = np.full((count, dim), np.nan)
    shift[ambiguous] = minima.shift[order[best]]
    shift[minima.sensor[far(minima.shift - shift[minima.sensor])]] = np.nan
    return np.isin(np.arange(count), ambiguous), shift
