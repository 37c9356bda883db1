"""The best fit of a network of ranges so far, and how a start becomes a candidate for it."""

from collections.abc import Generator
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from solver_core.arrays import Dense, Mask
from solver_core.localization.model import free_network
from solver_core.localization.model.gauss_newton import GaussNewton, Goal
from solver_core.localization.model.information import InformationMatrix
from solver_core.localization.model.network import Fit, Network
from solver_core.localization.repair.flips import Flipper
from solver_core.localization.repair.folds import SMALL, suspected_folds
from solver_core.localization.repair.minima import LocalMinima
from solver_core.localization.repair.moves import Repairer
from solver_core.localization.repair.unit_disk import UnitDisk
from solver_core.localization.starts.paths import from_paths
from solver_core.localization.uncertainty import noise
from solver_core.method import Context, Progress
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import ROBUST, ErrorModel
from solver_core.problems.sensor_network.measurements import OFFSET, no_calibration
from solver_core.problems.sensor_network.model import Estimate

Result = TypeVar("Result")
Steps: TypeAlias = Generator[Progress, None, Result]
"""Work that reports each of its steps, and ends with a result."""

_REPAIR_ROUNDS = 6
"""Repairs end when they gain nothing. A fit that still gains after this many needs a new start."""
_SCALE_ROUNDS = 30
"""The robust scale may have to fall by orders of magnitude, by a modest factor in each round."""
_QUIETEST = 0.1
"""No range is taken to have less than this share of the mean variance, as the trend is rough."""
_ROUGH = 0.1
"""A precision that is enough to compare fits, as it is well below the cost of a single range."""


class Fitter:
    """The state of one search. Components are independent, so each keeps its own best fit."""

    def __init__(
        self,
        frame: Frame,
        network: Network,
        known: Dense,
        model: ErrorModel,
        with_offset: bool,
        context: Context,
    ) -> None:
        self.frame, self.network, self.with_offset = frame, network, with_offset
        self.context, self.random = context, np.random.default_rng(context.seed)
        self.known = known
        """The positions that the user gave, and NaN for the other sensors."""
        nowhere = np.full((self.network.nodes, self.network.dim), np.nan)
        self.fit = self.latest = Fit(nowhere, model, np.inf)
        """The best fit, component by component, and the one being worked on."""
        self.origin = np.full(len(self.network.sizes), "", dtype=object)
        """The start from which each component's best fit came."""
        self.minima = LocalMinima.none(self.network.dim)
        self.relaxation: dict[str, Any] | None = None
        """The solution's `relaxation` field, once that has been solved."""

    @cached_property
    def held(self) -> Mask:
        return free_network.frame_nodes(self.network, self.latest.x)

    @cached_property
    def redundant(self) -> int:
        return noise.redundancy(self.network, self.with_offset)

    @cached_property
    def information(self) -> InformationMatrix:
        self.context.checkpoint()
        return InformationMatrix(self.network.as_model(self.fit.model, False), self.context)

    @cached_property
    def _gauss_newton(self) -> GaussNewton:
        return GaussNewton(self.information)

    @cached_property
    def _repairer(self) -> Repairer:
        return Repairer(self.network, self.held, self.random, self.context.checkpoint)

    def winning_start(self) -> str | None:
        """Name the start that placed the most sensors."""
        names, which = np.unique(self.origin, return_inverse=True)
        placed = dict(zip(names, np.bincount(which, self.network.sizes), strict=True))
        return max(placed, key=placed.__getitem__, default="") or None

    def best(self) -> Fit:
        """Return the best fit so far, whenever the search is stopped."""
        x, model, cost = self.fit if self.fit.cost < np.inf else self.latest
        if np.isnan(x).any():  # stopped before any start was ready: make the quickest one
            x = from_paths(self.network, model, self.random, landmarks=x.shape[1] + 1)
        return Fit(x, model, cost)

    def attempt(self, name: str | None, x: Dense, damping: float = 0.1) -> Steps[None]:
        """Refine and repair a start. Each component for which that is better takes it.

        A start with no name is a variation on the best fit, and inherits its name.
        """
        network, model, first = self.network, self.fit.model, self.fit.cost == np.inf
        offered = np.bincount(network.component[: network.count], np.isnan(x[: network.count, 0]))
        offered, others = offered == 0, self.fit.x
        if not offered.any():
            return
        if first:
            self.origin[:] = np.where(offered, name or "", "paths")
            if not offered.all():
                others = from_paths(network, model, self.random, self.context.checkpoint)
        x = network.pinned(np.where(offered[network.component, None], x, others))
        self.latest = Fit(x, model, np.inf)
        self._repairer.fit_small(x, model)
        self._gauss_newton.drop_factor()
        fit = yield from self._refine(x, model, Goal(_ROUGH), damping)
        if first:
            self.fit, self.minima = yield from self._improve(fit, calibrate=True)
        elif self._worth_repair(fit):
            better = self._merge(*(yield from self._improve(fit, calibrate=False)))
            self.origin[better] = name or self.origin[better]
            if better.any() and (self.with_offset or model.loss == ROBUST):
                self.fit, self.minima = yield from self._improve(self.fit, calibrate=True)
        if not first:
            self._gauss_newton.drop_factor()

    def heed_missing_ranges(self) -> Steps[None]:
        """Where nodes range to all within a radius, take the fit that suits that best.

        The ranges alone often allow several fits of about equal cost. The one that is kept is the
        minimum next to the layout that is most likely under the unit disk model. The other minima
        are then judged under that model too, except for exact mirror images.
        """
        network, (x, model, _) = self.network, self.fit
        large = (network.sizes[network.component] > SMALL) & ~self.held
        if not large.any():
            return
        terms, variance = network.terms(x, model), self.noise(self.fit).variance
        relative = noise.relative_variances(terms.residual, terms.length, self.redundant)
        relative = np.ones(len(terms.length)) if relative is None else relative.clip(_QUIETEST)
        disk = UnitDisk.shown_by(network, x, model, np.flatnonzero(large), variance, relative)
        if disk is None:
            return
        flipper = Flipper(disk, x, large, self.random, self.context.checkpoint)
        flipper.search(self.minima, self._repairer.cut_off)
        if disk.refuted_by(flipper.x, large):
            return
        fit = yield from self._refine(flipper.x, model, Goal(_ROUGH), damping=0.1)
        exact = self._repairer.exact_images(fit.x)
        rivals = flipper.minima(fit.x, exact.select(large[exact.sensor]))
        untouched = self.minima.select(~large[self.minima.sensor])
        self.fit, self.minima = fit, LocalMinima.joined([untouched, rivals])

    def looks_folded(self, share: float) -> bool:
        """Tell whether residuals are large, or cluster around over this share of the sensors."""
        network, (x, model, cost) = self.network, self.fit
        if network.sizes.max() <= SMALL:
            return False
        suspects = suspected_folds(network, network.terms(x, model))
        return cost > 0.01 * self.redundant or len(suspects) > share * network.count

    def noise(self, fit: Fit) -> noise.Noise:
        residuals, stated = self.network.terms(fit.x, fit.model).residual, self.frame.stated_noise
        return noise.estimate(residuals, fit.model, self.redundant, stated, self.network.dim)

    def _worth_repair(self, fit: Fit) -> bool:
        """Tell whether some component is close to its best fit in cost, yet is another fit."""
        network, best = self.network, self.fit
        costs, least = (network.component_costs(f.x, f.model) for f in (fit, best))
        moved = np.bincount(network.component, np.abs(fit.x - best.x).max(axis=1) > 0.05) > 0
        close = costs <= 1.1 * least + 30 * self.noise(best).variance
        return bool(((close & moved) | (costs < 0.999 * least - 1e-14)).any())

    def _merge(self, fit: Fit, minima: LocalMinima) -> Mask:
        """Take the components that are better in `fit`. The others join the other minima."""
        network, owner = self.network, self.network.component
        costs, least = (network.component_costs(f.x, f.model) for f in (fit, self.fit))
        better: Mask = costs < (1 - 1e-4) * least - 1e-14
        x = np.where(better[owner, None], fit.x, self.fit.x)
        parts = [
            minima.select(better[owner[minima.sensor]]),
            self.minima.select(~better[owner[self.minima.sensor]]),
        ]
        if len(network.anchors):  # otherwise the two fits are in different frames
            sensors = np.arange(network.count)
            shift = (fit.x + self.fit.x - 2 * x)[sensors]  # from the fit taken to the other
            gap = np.abs(costs - least)[owner[sensors]]
            parts.append(LocalMinima(sensors, shift, gap, np.zeros(network.count, dtype=bool)))
        self.fit = Fit(x, fit.model, float(np.where(better, costs, least).sum()))
        self.minima = LocalMinima.joined(parts)
        return better

    def _improve(self, fit: Fit, calibrate: bool) -> Steps[tuple[Fit, LocalMinima]]:
        """Repair and refine by turns, until the repairs gain nothing that matters."""
        for _ in range(_REPAIR_ROUNDS):
            if calibrate:
                fit = yield from self._calibrate(fit)
            x = fit.x.copy()
            gain, minima = self._repairer.try_moves(x, fit.model, self.noise(fit).variance)
            if gain > 0:
                fit = yield from self._refine(x, fit.model, Goal(_ROUGH))
            if gain <= 4 * fit.cost / max(self.redundant, 1) + 1e-14:
                break
        return fit, minima

    def _calibrate(self, fit: Fit) -> Steps[Fit]:
        """Fit the offset, and bring the robust loss's scale into line with the residuals."""
        if self.with_offset:
            fit = yield from self._refine(fit.x, fit.model, Goal(_ROUGH), with_offset=True)
        for _ in range(_SCALE_ROUNDS if fit.model.loss == ROBUST else 0):
            scale = noise.robust_scale(
                self.network.terms(fit.x, fit.model).residual, self.redundant
            )
            scale = max(scale, self.frame.stated_noise or 0.0)
            if abs(scale / fit.model.scale - 1) < 0.05:
                break
            self._gauss_newton.drop_factor()
            precision = _ROUGH * min(1.0, scale**2 * self.redundant / (fit.cost + 1e-300))
            model = fit.model._replace(scale=scale)
            fit = yield from self._refine(
                fit.x, model, Goal(precision), with_offset=self.with_offset
            )
        return fit

    def _refine(
        self,
        x: Dense,
        model: ErrorModel,
        goal: Goal,
        damping: float = 0.0,
        with_offset: bool = False,
    ) -> Steps[Fit]:
        cost, calibration = self.network.as_model(model, with_offset), no_calibration(0)
        calibration[OFFSET] = model.offset
        start = Estimate(x[: self.network.count], calibration)
        for estimate, now in self._gauss_newton.refine(cost, start, goal, damping):
            errors = model._replace(offset=float(estimate.calibration[OFFSET]))
            self.latest = Fit(cost.layout(estimate), errors, now.cost)
            yield Progress(1, self.frame.objective(now.cost), {"stationarity": now.stationarity})
        return self.latest
