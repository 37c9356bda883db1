"""A localization run: which starts to try, and when to stop trying."""

from typing import Any

import numpy as np

from solver_core.localization import starts
from solver_core.localization.assessment import assess
from solver_core.localization.fitter import Fitter, Steps
from solver_core.localization.frame import Frame
from solver_core.localization.network import Model
from solver_core.localization.placement import Assessment, Placement
from solver_core.localization.relaxation import Relaxer
from solver_core.localization.repair import SMALL
from solver_core.method import Context, Progress
from solver_core.problems.sensor_network import SensorNetwork

_PATCH_SCALES = (0.8, 1.5, 0.65, 1.0, 2.0, 0.8)
"""The sizes of the patches in further starts, relative to the first."""
_PERSISTENCE = 5000
"""Further starts are limited to this many sensors in all, beyond the first."""
_FRUITLESS = 2
"""Further starts end when this many in a row have gained nothing."""
_FOLDED = 0.1
"""The share of sensors amid large residuals at which a fit counts as folded."""


class Search:
    """The `Run`. Its steps are those of the refinements, and of the relaxation's method.

    `geometric` adds the starts that need no relaxation. With `pause`, the run stalls once, when
    the winning start is known, and then goes on to finish the fit.
    """

    def __init__(
        self,
        problem: SensorNetwork,
        context: Context,
        relaxer: Relaxer | None,
        geometric: bool,
        pause: bool = False,
    ) -> None:
        self._context, self._relaxer, self._geometric = context, relaxer, geometric
        self._frame = frame = Frame(problem)
        self._network = frame.network
        self._random = np.random.default_rng(context.seed)
        self._fitter = Fitter(frame, context, self._random)
        given = problem.starting_positions(context.warm_start)[frame.sensors]
        self._known = frame.to_local(given, np.arange(len(given)))
        self._relaxation: dict[str, Any] | None = None
        self._assessment: Assessment | None = None
        self._allowance = 1
        self._steps = self._run(pause)

    def advance(self, steps: int) -> Progress:
        self._allowance = steps
        return next(self._steps, Progress(0, None, {}, promising=True, stalled=True))

    @property
    def winner(self) -> str | None:
        """The start that placed the most sensors."""
        names, which = np.unique(self._fitter.origin, return_inverse=True)
        placed = dict(zip(names, np.bincount(which, self._network.sizes), strict=True))
        return max(placed, key=placed.__getitem__, default="") or None

    def point(self) -> Placement:
        fitter = self._fitter
        x, model, _ = fitter.fit if fitter.fit.cost < np.inf else fitter.latest
        if np.isnan(x).any():  # stopped before any start was ready: make the quickest one
            x = starts.from_paths(self._network, model, self._random, landmarks=x.shape[1] + 1)
        return Placement(self._frame, x, model, self.winner, self._relaxation, self._assessment)

    best = point

    def _run(self, pause: bool) -> Steps[None]:
        fitter, network = self._fitter, self._network
        if not network.count:
            return
        yield from self._try_starts()
        if abs(fitter.fit.model.offset) > 0.1:  # the starts were drawn from ranges that far off
            yield from self._try_starts()
        yield from fitter.attempt(None, starts.mirrored(network, fitter.fit.x, SMALL + 1))
        if pause:
            yield Progress(0, None, {}, stalled=True)
        yield from fitter.polish()
        outliers = yield from fitter.find_outliers()
        x, self._assessment = assess(fitter, outliers, self._known)
        fitter.fit = fitter.fit._replace(x=x)

    def _try_starts(self) -> Steps[None]:
        fitter, network, checkpoint = self._fitter, self._network, self._context.checkpoint
        trusted = yield from self._try_initial()
        if self._relaxer and not self._relaxation and not (trusted and self._geometric):
            relaxing = self._relaxer.solve(self._frame, self._context, lambda: self._allowance)
            x, self._relaxation = yield from relaxing
            yield from fitter.attempt("relaxation", x)
        if trusted:
            return
        if self._geometric:
            x = starts.from_patches(network, fitter.fit.model, 1.0, self._random, checkpoint)
            yield from fitter.attempt("patches", x)
        near_anchors = network.degree[network.count :].sum() > network.count / 2
        if fitter.fit.cost == np.inf or (
            self._geometric and (near_anchors or fitter.looks_folded(_FOLDED))
        ):
            x = starts.from_paths(network, fitter.fit.model, self._random, checkpoint)
            yield from fitter.attempt("paths", x)
        if network.sizes.max() > SMALL:
            yield from self._persist()

    def _try_initial(self) -> Steps[bool]:
        """Returns whether the given positions led to a fit so sound that it needs no rival."""
        fitter, network = self._fitter, self._network
        if np.isnan(self._known).all():
            return False
        x = starts.completed(network, self._known, self._random)
        misfit = np.abs(network.terms(x, Model()).length - network.ranges.distance)
        unplaced = np.isnan(x[: network.count, 0])
        close = bool(np.nanmedian(misfit) < 0.3)
        yield from fitter.attempt("initial", x, damping=0.0 if close else 0.1)
        large = network.sizes[network.component[: network.count]] > SMALL
        if not large.any():
            return True
        return close and not (unplaced & large).any() and not fitter.looks_folded(_FOLDED)

    def _persist(self) -> Steps[None]:
        """While the fit leaves room for doubt, try further starts: many, if they are cheap."""
        fitter, network, random, fruitless = self._fitter, self._network, self._random, 0
        tries = max(_PERSISTENCE // network.count, 1 + fitter.looks_folded(_FOLDED))
        for scale in _PATCH_SCALES[:tries]:
            contested = (np.linalg.norm(fitter.rivals.shift, axis=1) > 0.3).any()
            if fruitless >= _FRUITLESS or not (contested or fitter.looks_folded(0.0)):
                return
            x, model, cost = fitter.fit
            yield from fitter.attempt(None, starts.inflated(network, x, model, random))
            if self._geometric:
                x = starts.from_patches(network, model, scale, random, self._context.checkpoint)
                yield from fitter.attempt("patches", x)
            gained = cost - fitter.fit.cost > fitter.noise(fitter.fit).variance
            fruitless = 0 if gained else fruitless + 1
