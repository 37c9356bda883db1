"""The best fit so far, and how a start becomes a candidate for it."""

from collections.abc import Generator
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from solver_core.arrays import Dense, Indices, Mask
from solver_core.localization import free_frame, noise, starts
from solver_core.localization.frame import Frame
from solver_core.localization.network import LOG, ROBUST, SQUARED, Model
from solver_core.localization.refine import Aim, Fit, Refiner
from solver_core.localization.repair import SMALL, Repairer, Rivals, hot_spots
from solver_core.localization.stiffness import Stiffness
from solver_core.method import Context, Progress

Result = TypeVar("Result")
Steps: TypeAlias = Generator[Progress, None, Result]
"""Work that reports each of its steps, and ends with a result."""

_MODELS = {"squared": Model(SQUARED), "robust": Model(ROBUST, 0.05), "log": Model(LOG)}
_REPAIR_ROUNDS = 6
_SCALE_ROUNDS = 30
_ROUGH, _FINE = 0.1, 1e-3


class Fitter:
    def __init__(self, frame: Frame, context: Context, random: np.random.Generator) -> None:
        self.frame, self.network, self.context, self.random = frame, frame.network, context, random
        self.with_offset = frame.problem.estimate_offset
        nowhere = np.full((self.network.nodes, self.network.dim), np.nan)
        self.fit = self.latest = Fit(nowhere, _MODELS[frame.problem.loss], np.inf)
        """The best fit, component by component, and the one being worked on."""
        self.origin = np.full(len(self.network.sizes), "", dtype=object)
        """The start from which each component's best fit came."""
        self.rivals = Rivals.none(self.network.dim)

    @cached_property
    def held(self) -> Mask:
        return free_frame.frame_nodes(self.network, self.latest.x)

    @cached_property
    def spare(self) -> int:
        return noise.spare_ranges(self.network, self.with_offset)

    @cached_property
    def refiner(self) -> Refiner:
        self.context.checkpoint()
        return Refiner(self.network, Stiffness(self.network, self.context))

    @cached_property
    def _repairer(self) -> Repairer:
        return Repairer(self.network, self.held, self.random, self.context.checkpoint)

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
                others = starts.from_paths(network, model, self.random, self.context.checkpoint)
        x = network.pinned(np.where(offered[network.component, None], x, others))
        self.latest = Fit(x, model, np.inf)
        self._repairer.settle_small(x, model)
        self.refiner.forget()
        fit = yield from self._refine(x, model, Aim(_ROUGH), damping)
        if first:
            self.fit, self.rivals = yield from self._improve(fit, calibrate=True)
        elif self._worth_repair(fit):
            better = self._merge(*(yield from self._improve(fit, calibrate=False)))
            self.origin[better] = name or self.origin[better]
            if better.any() and (self.with_offset or model.loss == ROBUST):
                self.fit, self.rivals = yield from self._improve(self.fit, calibrate=True)
        if not first:
            self.refiner.forget()

    def looks_folded(self, share: float) -> bool:
        """Whether residuals are large, or cluster around more than this share of the sensors."""
        network, (x, model, cost) = self.network, self.fit
        if network.sizes.max() <= SMALL:
            return False
        hot = hot_spots(network, network.terms(x, model))
        return cost > 0.01 * self.spare or len(hot) > share * network.count

    def noise(self, fit: Fit) -> noise.Noise:
        errors, stated = self.network.terms(fit.x, fit.model).error, self.frame.stated_noise
        return noise.estimate(errors, fit.model, self.spare, stated, self.network.dim)

    def polish(self) -> Steps[None]:
        """Refine the best fit to the tolerance."""
        aim = Aim(_FINE, 0.3 * self.context.tolerance, self.with_offset)
        for _ in range(4 if self.frame.geodetic else 1):
            self.network = self.refiner.network = self.frame.network_near(self.fit.x)
            self.fit = yield from self._refine(self.fit.x, self.fit.model, aim)

    def find_outliers(self) -> Steps[Indices]:
        """Least squares smears an outlier over its neighbours, so a robust refit names it."""

        def judged(fit: Fit) -> Indices:
            terms, stated = self.network.terms(fit.x, fit.model), self.frame.stated_noise
            return np.flatnonzero(noise.outlying(terms.error, terms.length, self.spare, stated))

        fit, outliers = self.fit, judged(self.fit)
        telling = len(outliers) > 1e-4 * self.spare or self.network.sizes.max() <= SMALL
        if fit.model.loss != SQUARED or not telling or fit.cost < 1e-12:
            return outliers
        robust = fit._replace(model=fit.model._replace(loss=ROBUST, scale=np.inf))
        return judged((yield from self._calibrate(robust)))

    def _worth_repair(self, fit: Fit) -> bool:
        """Whether some component is close to its best fit in cost, yet is not that fit again."""
        network, best = self.network, self.fit
        costs, least = (network.component_costs(f.x, f.model) for f in (fit, best))
        moved = np.bincount(network.component, np.abs(fit.x - best.x).max(axis=1) > 0.05) > 0
        close = costs <= 1.1 * least + 30 * self.noise(best).variance
        return bool(((close & moved) | (costs < 0.999 * least - 1e-14)).any())

    def _merge(self, fit: Fit, rivals: Rivals) -> Mask:
        """Take the components that are better in `fit`. Each loser becomes a rival."""
        network, owner = self.network, self.network.component
        costs, least = (network.component_costs(f.x, f.model) for f in (fit, self.fit))
        better: Mask = costs < (1 - 1e-4) * least - 1e-14
        x = np.where(better[owner, None], fit.x, self.fit.x)
        parts = [
            rivals.select(better[owner[rivals.sensor]]),
            self.rivals.select(~better[owner[self.rivals.sensor]]),
        ]
        if len(network.anchors):  # otherwise the two fits are in different frames
            sensors = np.arange(network.count)
            shift, gap = (
                (fit.x + self.fit.x - 2 * x)[sensors],
                np.abs(costs - least)[owner[sensors]],
            )
            parts.append(Rivals(sensors, shift, gap, np.zeros(network.count, dtype=bool)))
        self.fit = Fit(x, fit.model, float(np.where(better, costs, least).sum()))
        self.rivals = Rivals.joined(parts)
        return better

    def _improve(self, fit: Fit, calibrate: bool) -> Steps[tuple[Fit, Rivals]]:
        """Repair and refine by turns, until the repairs gain nothing that matters."""
        for _ in range(_REPAIR_ROUNDS):
            if calibrate:
                fit = yield from self._calibrate(fit)
            x = fit.x.copy()
            gain, rivals = self._repairer.survey(x, fit.model, self.noise(fit).variance)
            if gain > 0:
                fit = yield from self._refine(x, fit.model, Aim(_ROUGH))
            if gain <= 4 * fit.cost / max(self.spare, 1) + 1e-14:
                break
        return fit, rivals

    def _calibrate(self, fit: Fit) -> Steps[Fit]:
        """Fit the offset, and bring the robust loss's scale into line with the residuals."""
        aim = Aim(_ROUGH, with_offset=self.with_offset)
        if self.with_offset:
            fit = yield from self._refine(fit.x, fit.model, aim)
        for _ in range(_SCALE_ROUNDS if fit.model.loss == ROBUST else 0):
            scale = noise.robust_scale(self.network.terms(fit.x, fit.model).error, self.spare)
            scale = max(scale, self.frame.stated_noise or 0.0)
            if abs(scale / fit.model.scale - 1) < 0.05:
                break
            self.refiner.forget()
            precision = _ROUGH * min(1.0, scale**2 * self.spare / (fit.cost + 1e-300))
            model = fit.model._replace(scale=scale)
            fit = yield from self._refine(fit.x, model, replace(aim, precision=precision))
        return fit

    def _refine(self, x: Dense, model: Model, aim: Aim, damping: float = 0.0) -> Steps[Fit]:
        for fit, residuals in self.refiner.refine(x, model, aim, damping):
            self.latest = fit
            yield Progress(1, self.frame.objective(fit.cost), residuals)
        return self.latest
