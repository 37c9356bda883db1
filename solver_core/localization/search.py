"""The search for the best fit of a network of ranges: which starts to try, and when to stop.

Its steps are those of Gauss–Newton and of the relaxation's method.
"""

import numpy as np

from solver_core.arrays import Dense
from solver_core.localization.fitter import Fitter, Steps
from solver_core.localization.repair import restarts
from solver_core.localization.repair.folds import SMALL
from solver_core.localization.starts.given import from_given
from solver_core.localization.starts.paths import from_paths
from solver_core.localization.starts.relaxation import Relaxation
from solver_core.localization.starts.stitching import from_patches
from solver_core.method import Context
from solver_core.problems.sensor_network.losses import ErrorModel

_PATCH_SCALES = (0.8, 1.5, 0.65, 1.0, 2.0, 0.8)
"""The relative sizes of the patches in further starts. Each size folds in other places."""
_FURTHER_SENSORS = 5000
"""Further starts place about this many sensors in all, which bounds their time at a few seconds."""
_FRUITLESS = 2
"""Further starts end when this many in a row gain nothing: as a rule a small and a large size."""
_FOLDED = 0.1
"""The share of sensors amid large residuals at which a fit counts as folded, and not just noisy."""


def explore(
    fitter: Fitter, relaxation: Relaxation | None, context: Context, geometric: bool
) -> Steps[None]:
    """Find the best fit roughly. `geometric` adds the starts that need no relaxation."""
    trusted = yield from _try_starts(fitter, relaxation, context, geometric)
    if abs(fitter.fit.model.offset) > 0.1:  # the starts were drawn from ranges that far off
        yield from _try_starts(fitter, relaxation, context, geometric)
    yield from fitter.attempt(None, restarts.mirrored(fitter.network, fitter.fit.x, SMALL + 1))
    if not trusted:
        yield from fitter.heed_missing_ranges()


def _try_starts(
    fitter: Fitter, relaxation: Relaxation | None, context: Context, geometric: bool
) -> Steps[bool]:
    """Return whether the user's positions were start enough."""
    network, random = fitter.network, fitter.random
    trusted = yield from _try_given(fitter)
    if relaxation and not fitter.relaxation and not (trusted and geometric):
        x, fitter.relaxation = yield from relaxation.solve(fitter.frame, network, context)
        yield from fitter.attempt("relaxation", x)
    if trusted:
        return True
    if geometric:
        x = from_patches(network, fitter.fit.model, 1.0, random, context.checkpoint)
        yield from fitter.attempt("patches", x)
    near_anchors = network.degree[network.count :].sum() > network.count / 2
    if fitter.fit.cost == np.inf or (geometric and (near_anchors or fitter.looks_folded(_FOLDED))):
        x = from_paths(network, fitter.fit.model, random, context.checkpoint)
        yield from fitter.attempt("paths", x)
    if network.sizes.max() > SMALL:
        yield from _try_further(fitter, geometric)
    return False


def _try_given(fitter: Fitter) -> Steps[bool]:
    """Return whether the user's positions led to a fit so sound that it needs no other start."""
    network = fitter.network
    if np.isnan(fitter.known).all():
        return False
    x = from_given(network, fitter.known, fitter.random)
    misfit = np.abs(network.terms(x, ErrorModel()).length - network.ranges.distance)
    unplaced = np.isnan(x[: network.count, 0])
    close = bool(np.nanmedian(misfit) < 0.3)
    yield from fitter.attempt("initial", x, damping=0.0 if close else 0.1)
    large = network.sizes[network.component[: network.count]] > SMALL
    if not large.any():
        return True
    return close and not (unplaced & large).any() and not fitter.looks_folded(_FOLDED)


def _try_further(fitter: Fitter, geometric: bool) -> Steps[None]:
    """While the fit looks folded or has distant other minima, try more starts: many, if cheap."""
    network, random, fruitless = fitter.network, fitter.random, 0
    tries = max(_FURTHER_SENSORS // network.count, 1 + fitter.looks_folded(_FOLDED))
    for scale in _PATCH_SCALES[:tries]:
        contested = (np.linalg.norm(fitter.minima.shift, axis=1) > 0.3).any()
        if fruitless >= _FRUITLESS or not (contested or fitter.looks_folded(0.0)):
            return
        x, model, cost = fitter.fit
        yield from fitter.attempt(None, restarts.unfolded(network, x, model, random))
        if geometric:
            x = from_patches(network, model, scale, random, fitter.context.checkpoint)
            yield from _try_and_cross(fitter, x)
        gained = cost - fitter.fit.cost > fitter.noise(fitter.fit).variance
        fruitless = 0 if gained else fruitless + 1


def _try_and_cross(fitter: Fitter, start: Dense) -> Steps[None]:
    """Try a start from patches. Then let the better fit take the good regions of the worse."""
    before = fitter.fit
    yield from fitter.attempt("patches", start)
    best, margin = fitter.fit, 3 * fitter.noise(fitter.fit).variance
    worse = before if best.cost < (1 - 1e-4) * before.cost else fitter.latest
    yield from fitter.attempt(
        None, restarts.crossed(fitter.network, best.x, worse.x, best.model, margin)
    )
