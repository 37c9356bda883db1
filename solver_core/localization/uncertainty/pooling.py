"""Each sensor's noise, from its own residuals and from those of the others.

A tag with four ranges says little about its noise, yet one figure for all hides the bad tags. So
the variances are given a hierarchical prior. Most are log-normal around a common level, and a
small share may be anything. The level, the spread and the share are integrated out on a grid.

For one sensor alone this is Jeffreys' prior, and its region is the usual one from Fisher's F.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from solver_core.arrays import Dense, Mask, Vector
from solver_core.problems.sensor_network.scaled import median

_GRID = 140
_STEP = 0.18
"""The least step in the logarithm of the variance. The grid then spans 11 orders of magnitude."""
_BELOW, _ABOVE = 5.0, 8.0
"""How far the grid reaches beyond the sensors' own estimates, in that logarithm.

With one degree of freedom, the posterior falls off slowly towards large variances.
"""
_POPULATIONS = (
    (0.0, 0.002, 0.5),
    (0.0, 0.1, 0.15),
    (0.5, 0.02, 0.15),
    (1.0, 0.02, 0.1),
    (1.8, 0.02, 0.1),
)
"""The spread of the logarithm, the share of exceptions, and the prior probability of that pair.

They run from equal radios to noise that differs tenfold among the sensors of one building.
"""
_AS_STATED = 0.95
"""The prior probability that a known level is right. Otherwise the noise is larger."""
_MANY = 100
"""Among this many sensors, a sensor's own say in its prior does not matter."""
_SAMPLE = 500
"""This many sensors tell the common variance to a few per cent."""


class Evidence(NamedTuple):
    """By sensor, and by hypothesis about which of its measurements are outliers."""

    squares: Dense
    """The sum of the other measurements' squared residuals, at a level of 1."""
    freedom: Dense
    """Their degrees of freedom."""
    log_prior: Dense
    """The log of the outliers' probability density. It is −∞ for no hypothesis."""

    def select(self, chosen: slice) -> "Evidence":
        return Evidence(*(column[chosen] for column in self))


class Pooled(NamedTuple):
    hypotheses: Dense
    """Their posterior probabilities."""
    variance: Vector
    """The estimate under the likeliest hypothesis."""
    cautious: Vector
    """The same, but larger where few degrees of freedom tell it: the posterior's geometric mean."""
    region: Vector
    """The variance with which a Gaussian's 95% region holds 95% under the whole posterior."""


def pool(evidence: Evidence, known: bool, dim: int, independent: float) -> Pooled:
    """A `known` level is 1. `independent` is below 1 where two sensors count the same residual."""
    count = len(evidence.squares)
    own = np.log(evidence.squares / evidence.freedom)
    telling = (evidence.freedom > 0.1) & (evidence.log_prior > -np.inf)
    least = np.where(telling, own, np.inf).min(axis=1)
    lowest = 0.0 if known else median(least[least < np.inf]) - _BELOW
    step = max(_STEP, (own[telling].max(initial=lowest) + _ABOVE - lowest) / _GRID)
    logs = lowest + step * np.arange(_GRID)

    sample = evidence.select(slice(None, None, -(-count // _SAMPLE)))
    likelihood = _Likelihood.of(sample, logs)
    priors = _priors(likelihood.by_sensor(), known, independent)
    if count <= _SAMPLE:
        pooled = _posterior(likelihood, priors, logs, known, dim)
    else:
        pieces = (
            evidence.select(slice(first, first + _SAMPLE)) for first in range(0, count, _SAMPLE)
        )
        parts = [
            _posterior(_Likelihood.of(piece, logs), priors, logs, known, dim) for piece in pieces
        ]
        pooled = Pooled(*map(np.concatenate, zip(*parts, strict=True)))
    return _off_the_grid(pooled, evidence, known, step)


class _Likelihood(NamedTuple):
    """A row over the grid of variances for each hypothesis that a sensor has."""

    values: Dense
    """Each sensor's largest is about 1."""
    possible: Mask
    """By sensor and hypothesis. Its true entries are the rows, in order."""

    @classmethod
    def of(cls, evidence: Evidence, logs: Vector) -> "_Likelihood":
        possible = evidence.log_prior > -np.inf
        squares, freedom, log_prior = (column[possible] for column in evidence)
        exponents = np.column_stack([log_prior, freedom, squares]) @ [
            np.ones(_GRID),
            -(logs + np.log(2 * np.pi)) / 2,
            -np.exp(-logs) / 2,
        ]
        largest = np.full(possible.shape, -np.inf)
        largest[possible] = exponents.max(axis=1)
        return cls(_exp(exponents - largest.max(axis=1)[np.nonzero(possible)[0], None]), possible)

    def by_sensor(self) -> Dense:
        """Sum over each sensor's hypotheses."""
        if len(self.values) == len(self.possible):
            return self.values
        return np.add.reduceat(self.values, np.append(0, np.cumsum(self.possible.sum(axis=1))[:-1]))


def _exp(exponents: Dense) -> Dense:
    """Single precision is enough for probabilities, and much faster above its subnormals."""
    return np.exp(np.maximum(exponents, -60.0).astype(np.float32)).astype(np.float64)


@cache
def _populations(known: bool) -> tuple[Dense, Vector]:
    """Return, for each level and population, the prior of a sensor's variance and its own prior."""
    apart = _STEP * np.subtract.outer(np.arange(_GRID), np.arange(_GRID))
    columns, weights = [], []
    for spread, exceptions, probability in _POPULATIONS:
        usual = np.exp(-0.5 * np.minimum((apart / max(spread, 1e-9)) ** 2, 100.0))
        columns.append((1 - exceptions) * usual / usual.sum(axis=0) + exceptions / _GRID)
        weights.append(np.full(_GRID, probability / _GRID))
        if known and not spread:
            weights[-1][0] = probability * _AS_STATED / (1 - _AS_STATED)
    return np.hstack(columns).astype(np.float32), np.concatenate(weights)


def _priors(likelihood: Dense, known: bool, independent: float) -> Dense:
    """Return each sensor's prior, given all the others."""
    if len(likelihood) == 1:
        prior = np.ones((1, _GRID))
        prior[0, 0] += known * _GRID * _AS_STATED / (1 - _AS_STATED)
        return prior
    populations, weights = _populations(known)
    own = np.log(likelihood.astype(np.float32) @ populations)
    total = own.sum(axis=0, keepdims=True, dtype=np.float64)
    others = independent * (total - own if len(own) < _MANY else total) + np.log(weights)
    others = _exp(others - others.max(axis=1, keepdims=True))
    priors: Dense = others @ populations.T
    return np.asarray(priors / priors.sum(axis=1, keepdims=True))


@cache
def _coverage(dim: int, step: float) -> Dense:
    """Entry (i, j) is how often the region for variance j holds the truth under variance i."""
    ratios = np.exp(step * np.arange(-_GRID, _GRID))
    held = special.chdtr(dim, special.chdtri(dim, 0.05) * ratios)
    return np.asarray(held[_GRID - np.subtract.outer(np.arange(_GRID), np.arange(_GRID))])


def _posterior(
    likelihood: _Likelihood, priors: Dense, logs: Vector, known: bool, dim: int
) -> Pooled:
    """`priors` has a row for each sensor, or one for all."""
    possible, step = likelihood.possible, float(logs[1] - logs[0])
    joint = likelihood.values * (priors[np.nonzero(possible)[0]] if len(priors) > 1 else priors)
    own, hypotheses = np.arange(len(possible)), np.zeros(possible.shape)
    hypotheses[possible] = joint.sum(axis=1)
    best, total = hypotheses.argmax(axis=1), hypotheses.sum(axis=1, keepdims=True)
    row = np.cumsum(possible).reshape(possible.shape)[own, best] - 1
    given, hypotheses = joint[row] / hypotheses[own, best, None], hypotheses / total
    whole = likelihood._replace(values=joint).by_sensor() / total
    held = whole @ _coverage(dim, round(step, 2))
    above = np.maximum((held < 0.95).sum(axis=1) - 1, 0)
    low, high = held[own, above], held[own, np.minimum(above + 1, _GRID - 1)]
    region = logs[above] + step * np.maximum(0.95 - low, 0.0) / np.maximum(high - low, 1e-6)
    found = np.exp([-np.log(given @ np.exp(-logs)), given @ logs, np.minimum(region, logs[-1])])
    if known:
        found[:, whole[:, 0] > 0.5] = 1.0
    return Pooled(hypotheses, *found)


def _off_the_grid(pooled: Pooled, evidence: Evidence, known: bool, step: float) -> Pooled:
    """Many residuals tell the level more finely than the grid does, so match it to them."""
    free = ((pooled.variance != 1.0) | (not known))[:, None] * pooled.hypotheses
    squares, freedom = (free * evidence.squares).sum(axis=1), (free * evidence.freedom).sum()
    if freedom < 50:
        return pooled
    ratio = np.clip((squares / pooled.variance).sum() / freedom, np.exp(-step), np.exp(step))
    factor = np.where(free.any(axis=1), ratio, 1.0)
    return Pooled(pooled.hypotheses, *(factor * column for column in pooled[1:]))
