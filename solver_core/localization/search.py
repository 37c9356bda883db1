"""A localization run: try starts, refine and repair each, keep the best, and assess it."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from solver_core.arrays import Dense, Indices
from solver_core.localization import assessment, free_frame, noise, starts
from solver_core.localization.frame import Frame
from solver_core.localization.network import LOG, ROBUST, SQUARED, Model
from solver_core.localization.placement import Assessment, Placement
from solver_core.localization.refine import Aim, Fit, Refiner
from solver_core.localization.repair import SMALL, Repairer, Rivals, hot_spots
from solver_core.localization.stiffness import Stiffness
from solver_core.method import Context, Progress
from solver_core.problems.sensor_network import SensorNetwork

if TYPE_CHECKING:
    from solver_core.localization.relaxation import Relaxer

Result = TypeVar("Result")
Steps: TypeAlias = Generator[Progress, None, Result]

_MODELS = {"squared": Model(SQUARED), "robust": Model(ROBUST, 0.05), "log": Model(LOG)}
_REPAIR_ROUNDS = 6
_ROUGH, _FINE = 0.1, 1e-4


class Search:
    """The `Run`. A step is one step of a refinement, or of the method that solves the relaxation."""

    def __init__(
        self, problem: SensorNetwork, context: Context, relaxer: "Relaxer | None", geometric: bool
    ) -> None:
        self._frame = Frame(problem)
        self._searcher = None
        self._steps: Iterator[Progress] = iter(())
        if self._frame.network.count:
            self._searcher = _Searcher(self._frame, context, relaxer, geometric)
            self._steps = self._searcher.run()
        self._latest = Progress(0, None, {})

    def advance(self, steps: int) -> Progress:
        progress = next(self._steps, None)
        if progress is None:
            return replace(self._latest, steps=0, promising=True, stalled=True)
        self._latest = progress
        return progress

    def point(self) -> Placement:
        if self._searcher is None:
            return Placement(self._frame, self._frame.network.anchors, Model(), None)
        return self._searcher.placement()

    best = point


class _Searcher:
    def __init__(
        self, frame: Frame, context: Context, relaxer: "Relaxer | None", geometric: bool
    ) -> None:
        self.frame, self.context, self.relaxer, self.geometric = frame, context, relaxer, geometric
        self.network, problem = frame.network, frame.problem
        self.random = np.random.default_rng(context.seed)
        self.with_offset = problem.estimate_offset
        self.spare = noise.spare_ranges(self.network, self.with_offset)
        given = problem.starting_positions(context.warm_start)[frame.sensors]
        self.known = frame.to_local(given, np.arange(self.network.count))
        self.held = free_frame.frame_nodes(self.network)
        self.refiner = Refiner(self.network, Stiffness(self.network, context))
        self.repairer = Repairer(self.network, self.held, self.random, context.checkpoint)

        nowhere = np.full((self.network.nodes, self.network.dim), np.nan)
        self.fit = Fit(nowhere, _MODELS[problem.loss], np.inf)
        """The best fit so far, component by component."""
        self.trial = self.fit
        self.winner = np.full(len(self.network.sizes), "", dtype=object)
        self.rivals: Rivals | None = None
        self.relaxation: dict[str, Any] | None = None
        self.assessment: Assessment | None = None

    def placement(self) -> Placement:
        fit = self.trial if self.rivals is None else self.fit
        names, which = np.unique(self.winner, return_inverse=True)
        start = names[np.bincount(which, self.network.sizes).argmax()] or None
        return Placement(self.frame, fit.x, fit.model, start, self.relaxation, self.assessment)

    def run(self) -> Steps[None]:
        yield from self.try_starts()
        if abs(self.fit.model.offset) > 0.1:  # the starts were drawn from ranges that far off
            yield from self.try_starts()
        image = starts.mirrored(self.network, self.fit.x, SMALL + 1)
        yield from self.attempt(None, image, repair=False)
        yield from self.polish()
        outliers = yield from self.find_outliers()
        self.assess(outliers)

    def try_starts(self) -> Steps[None]:
        network, checkpoint = self.network, self.context.checkpoint
        trusted = False
        if not np.isnan(self.known).all():
            x = starts.completed(network, self.known, self.random)
            misfit = np.median(np.abs(network.terms(x, Model()).error))
            yield from self.attempt("initial", x, damping=1e-3 if misfit < 0.3 else 0.1)
            trusted = bool(misfit < 0.3) and not self.doubtful()
        if self.relaxer and not (trusted and self.geometric):
            relaxing = self.relaxer.solve(network, self.frame.unit, self.context)
            x, self.relaxation = yield from relaxing
            yield from self.attempt("relaxation", x)
        if self.geometric and not trusted:
            x = starts.from_patches(network, self.fit.model, checkpoint)
            yield from self.attempt("patches", x)
        if self.geometric and not trusted and (self.doubtful() or self.anchors_are_near()):
            x = starts.from_paths(network, self.fit.model, self.random, checkpoint)
            yield from self.attempt("paths", x)

    def doubtful(self) -> bool:
        """Whether some component has no fit yet, or the fit of a larger one looks folded."""
        if not self.winner.all():
            return True
        network, fit = self.network, self.fit
        rough = fit.cost > 0.01 * self.spare and network.sizes.max() > SMALL
        return rough or len(hot_spots(network, fit.x, fit.model)) > 0.1 * network.count

    def anchors_are_near(self) -> bool:
        """Whether most sensors have a range to an anchor."""
        network = self.network
        return bool(network.degree[network.count :].sum() > 0.5 * network.count)

    def attempt(
        self, name: str | None, x: Dense, damping: float = 0.1, repair: bool = True
    ) -> Steps[None]:
        """Refine and repair a start. Each component for which that is better takes it."""
        network, count = self.network, self.network.count
        offered = np.bincount(network.component[:count], ~np.isfinite(x[:count, 0])) == 0
        if not offered.any():
            return
        if (first := self.rivals is None) and not offered.all():
            fallback = starts.from_paths(
                network, self.fit.model, self.random, self.context.checkpoint
            )
            self.winner[~offered] = "paths"
        else:
            fallback = self.fit.x
        x = network.pinned(np.where(offered[network.component, None], x, fallback))
        self.trial = Fit(x, self.fit.model, np.inf)
        self.repairer.settle_small(x, self.fit.model)
        fit = yield from self.refine(x, self.fit.model, Aim(_ROUGH), damping)
        if first:
            self.fit, self.rivals = yield from self.improve(fit, calibrate=True)
            self.winner[offered] = name
            return
        costs, best = (network.component_costs(f.x, f.model) for f in (fit, self.fit))
        if (costs > (2.0 if repair else 1.1) * best + 10 * self.noise(self.fit).variance).all():
            return
        fit, rivals = yield from self.improve(fit, calibrate=False)
        better = self.merge(fit, rivals)
        self.winner[better] = name or self.winner[better]
        if better.any() and (self.with_offset or fit.model.loss == ROBUST):
            self.fit, self.rivals = yield from self.improve(self.fit, calibrate=True)

    def merge(self, fit: Fit, rivals: Rivals) -> Any:
        """Take the components that are better in `fit`. Each loser becomes a rival."""
        assert self.rivals is not None
        network, owner = self.network, self.network.component
        costs, best = (network.component_costs(f.x, f.model) for f in (fit, self.fit))
        better = costs < best - 1e-6 * best - 1e-16
        x = np.where(better[owner, None], fit.x, self.fit.x)
        parts = [
            rivals.select(better[owner[rivals.sensor]]),
            self.rivals.select(~better[owner[self.rivals.sensor]]),
        ]
        if len(network.anchors):  # otherwise the two fits are in different frames
            sensors = np.arange(network.count)
            shift, gap = (fit.x + self.fit.x - 2 * x)[sensors], np.abs(costs - best)[owner[sensors]]
            parts.append(Rivals(sensors, shift, gap, np.zeros(network.count, dtype=bool)))
        self.fit = Fit(x, fit.model, float(np.where(better, costs, best).sum()))
        self.rivals = Rivals.joined(parts)
        self.refiner.forget()
        return better

    def improve(self, fit: Fit, calibrate: bool) -> Steps[tuple[Fit, Rivals]]:
        """Repair and refine by turns, until the repairs gain nothing that matters."""
        for _ in range(_REPAIR_ROUNDS):
            if calibrate:
                fit = yield from self.calibrate(fit)
            x = fit.x.copy()
            gain, rivals = self.repairer.survey(x, fit.model, self.noise(fit).variance)
            if gain > 0:
                fit = yield from self.refine(x, fit.model, Aim(_ROUGH))
            if gain <= 4 * fit.cost / max(self.spare, 1) + 1e-14:
                break
        return fit, rivals

    def calibrate(self, fit: Fit, offset_too: bool = True) -> Steps[Fit]:
        """Fit the offset, and bring the robust loss's scale into line with the residuals."""
        aim = Aim(_ROUGH, with_offset=self.with_offset and offset_too)
        if aim.with_offset:
            fit = yield from self.refine(fit.x, fit.model, aim)
        for _ in range(30 if fit.model.loss == ROBUST else 0):
            scale = noise.robust_scale(self.network.terms(fit.x, fit.model).error, self.spare)
            scale = max(scale, self.frame.stated_noise or 0.0)
            if abs(scale / fit.model.scale - 1) < 0.05:
                break
            self.refiner.forget()
            model = fit.model._replace(scale=scale)
            precision = _ROUGH * min(1.0, scale**2 * self.spare / (fit.cost + 1e-300))
            fit = yield from self.refine(fit.x, model, replace(aim, precision=precision))
        return fit

    def polish(self) -> Steps[None]:
        aim = Aim(_FINE, 0.3 * self.context.tolerance, self.with_offset)
        for _ in range(4 if self.frame.geodetic else 1):
            self.network = self.refiner.network = self.frame.network_near(self.fit.x)
            self.fit = yield from self.refine(self.fit.x, self.fit.model, aim)

    def find_outliers(self) -> Steps[Indices]:
        """Least squares smears an outlier over its neighbours, so a robust refit names it."""

        def judged(fit: Fit) -> Indices:
            terms = self.network.terms(fit.x, fit.model)
            stated = self.frame.stated_noise
            return np.flatnonzero(noise.outlying(terms.error, terms.length, self.spare, stated))

        fit, outliers = self.fit, judged(self.fit)
        telling = len(outliers) > 1e-4 * self.spare or self.network.sizes.max() <= SMALL
        if fit.model.loss != SQUARED or not telling or fit.cost < 1e-12:
            return outliers
        robust = fit._replace(model=fit.model._replace(loss=ROBUST, scale=np.inf))
        return judged((yield from self.calibrate(robust)))

    def assess(self, outliers: Indices) -> None:
        assert self.rivals is not None
        network, stiffness, fit = self.network, self.refiner.stiffness, self.fit
        self.refiner.forget()
        level, variance = self.noise(fit)
        flexible, loose_offset = assessment.flexible_sensors(
            network, stiffness, self.held, self.with_offset, self.random
        )
        covariance, offset_variance = assessment.covariances(
            network, stiffness, fit, variance, self.held, flexible, self.with_offset,
            self.context.checkpoint,
        )  # fmt: skip
        ambiguous, shift = assessment.ambiguities(self.rivals, covariance, variance)
        if not len(network.anchors):
            first = int(self.frame.sensors.argmin())
            turn, move = free_frame.alignment(network, fit.x, self.known, first)
            self.fit = fit._replace(x=fit.x @ turn + move)
            covariance, shift = turn.T @ covariance @ turn, shift @ turn
        if not stiffness.coupled:
            self.context.warn(
                "The network is too large to factor, so std and the underdetermined flag take each "
                "sensor's neighbours as exact. The true errors are larger."
            )
        self.assessment = Assessment(
            flexible=flexible,
            ambiguous=ambiguous,
            alternative=self.fit.x[: network.count] + shift,
            covariance=covariance,
            offset_variance=np.inf if loose_offset else offset_variance,
            noise=level,
            outliers=outliers,
        )

    def noise(self, fit: Fit) -> noise.Noise:
        errors, stated = self.network.terms(fit.x, fit.model).error, self.frame.stated_noise
        return noise.estimate(errors, fit.model, self.spare, stated, self.network.dim)

    def refine(self, x: Dense, model: Model, aim: Aim, damping: float = 0.0) -> Steps[Fit]:
        for fit, residuals in self.refiner.refine(x, model, aim, damping):
            self.trial = fit
            yield Progress(1, self.frame.objective(fit.cost), residuals)
        return self.trial
