"""The fit of one model, and of the noise, the smoothing and the calibration that it depends on.

Each of these is estimated with the others held, in rounds, until the weights no longer change.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from solver_core.arrays import Vector
from solver_core.localization.estimation.calibration import Calibrator
from solver_core.localization.estimation.posterior import BROAD, Posteriors
from solver_core.localization.estimation.smoothing import Smoother, leverages
from solver_core.localization.estimation.tags import TagSearch
from solver_core.localization.model.gauss_newton import GaussNewton, Goal
from solver_core.localization.model.information import Factor, InformationMatrix
from solver_core.localization.model.links import Links
from solver_core.localization.uncertainty import noise
from solver_core.localization.uncertainty.correlation import (
    UNSEEN,
    LongRunVariance,
    shared_by_neighbours,
    shared_by_nodes,
)
from solver_core.localization.uncertainty.noise_model import Misfit, NoiseModel
from solver_core.method import Context, Progress
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import CAUCHY, ROBUST
from solver_core.problems.sensor_network.measurements import (
    EXPONENT,
    KINDS,
    RANGE,
    SCALE,
    SIGNAL,
    ZERO,
    Linearisation,
)
from solver_core.problems.sensor_network.model import CalibrationPrior, Estimate, Model, StatePrior
from solver_core.problems.sensor_network.scaled import medians_by

Steps: TypeAlias = Generator[Progress, None, None]

CAUCHY_SCALE = np.array([2.385, 2.385, 6.0])
"""The loss's scale by kind, in standard deviations. It keeps 95% of the efficiency under Gaussian
noise. Among signals, it is the few strong ones that tell the most, so only gross errors lose weight."""
_OUTLYING = 3.5
"""A residual of more standard deviations does not count towards the noise. One in 2,000 would."""
_ROUNDS = 6
"""The weights settle in three or four rounds. This limit only ends those that swing."""
_SETTLED = 0.1
"""Weights that change by less than this share on average move a fit by little of its own error."""
_ROUGH, _FINE = 0.1, 1e-3
"""The precision of a round, and that of the answer: a few hundredths of a standard deviation."""
_NARROW = 100.0
"""The prior at a posterior's mean has a tenth of its standard deviation, so the fit stays there."""
_FOR_A_TREND = 50
"""Fewer links cannot show that the noise grows with their length."""
_FEWEST_TAGS = 10
"""Fewer tags have too few neighbours to show that errors follow the place."""
_STRETCHES = 4
"""A link's lasting error is taken to change only this many times along a track, in judging a
calibration. Such errors follow the place and the bearing, so more of the same track adds little."""


class Estimator:
    def __init__(
        self,
        frame: Frame,
        model: Model,
        estimate: Estimate,
        context: Context,
        robust: bool,
        information: InformationMatrix | None = None,
    ) -> None:
        self.frame, self.model, self.estimate = frame, model, estimate
        self.context, self.robust, problem = context, robust, frame.problem
        self.links = Links.of(frame, model, robust)
        self.noise = NoiseModel.before_fitting(self.links, frame.stated, frame.count)
        self.tags = TagSearch(model, self.links, frame.linked, context.checkpoint)
        self.trimmed = np.full(len(self.tags), robust)
        """The tags that may have outliers."""
        self.information = information or InformationMatrix(model, context)
        self._gauss_newton = GaussNewton(self.information)
        self._mixed = bool((frame.rows.kind != frame.rows.kind[0]).any())
        self._plain = not (
            robust or model.motion.any or self._mixed or problem.calibrate or problem.signals
        )
        """The user's weights then stand, and the fit is the plain least-squares one."""
        self.inflation = 1.0
        """How many times too much the measurements of tracks count towards the calibration."""
        self.misfit: Misfit | None = None
        self.parameters = 0.0
        """The degrees of freedom that the calibration takes."""
        self.doubt = 1.0
        """The same for tags whose errors follow the place. It only widens the covariances."""
        self.creep: Vector | float = 1.0
        """By how much a movement that is too small to prove widens each sensor's region."""
        self.posteriors: Posteriors | None = None

    @property
    def hypothesis(self) -> np.typing.NDArray[np.intp]:
        """The likeliest hypothesis about each tag's outliers."""
        return np.asarray(self.noise.factors.hypotheses[self.tags.sensors].argmax(axis=1))

    @cached_property
    def band(self) -> InformationMatrix:
        return InformationMatrix(self.model, self.context, wanted=False)

    def settle(self, rounds: int = _ROUNDS) -> Steps:
        """Estimate the noise and the smoothing, and fit with them."""
        if self.misfit is None and self.model.motion.any:
            self._guess_noise(self.model.linearise(self.estimate), 0.0)
            self._reweight(ROBUST)
            self._smooth(widely=True, loss=ROBUST)
            yield from self.refine(Goal(_ROUGH), damping=0.01)
        only_tags = len(self.tags) == self.frame.count
        once = not (self._mixed or self.links.merged or len(self.model.prior.free)) and (
            only_tags or self._plain
        )
        for _ in range(1 if once else rounds):
            before, first = (
                self.noise.of_links(self.noise.factors.variance * self.noise.correlation),
                self.misfit is None,
            )
            smoothness = self.model.smoothness
            self._estimate_noise()
            self._reweight()
            if self.model.motion.any:
                self._smooth(widely=False)
            yield from self.refine(Goal(_ROUGH))
            after = self.noise.of_links(self.noise.factors.variance * self.noise.correlation)
            smoothing = np.nan_to_num(np.log(self.model.smoothness / smoothness))
            if (
                not first
                and np.abs(np.log(after / before)).mean() + np.abs(smoothing).mean() / 4 < _SETTLED
            ):
                return

    def calibrate(self, calibrator: Calibrator) -> Steps:
        """Fit every term that can be told, and then keep those that the data support."""
        if not calibrator.terms:
            yield from self.settle()
            return
        if self.misfit is None:
            yield from self.settle(rounds=1)
        self._set_prior(calibrator)
        spare = float((1 - self.misfit.leverage).sum()) if self.misfit else 0.0
        levels = np.array([self.noise.typical(kind) or 1.0 for kind in KINDS])
        calibrator.screen(self.factor(), spare, levels)
        self._set_prior(calibrator)
        yield from self._refit()
        if calibrator.undecided:
            prior, now, factor = self.model.prior, self.model.evaluate(self.estimate), self.factor()
            by_state, by_slot = np.split(now.gradient, [self.estimate.states.size])
            by_slot = by_slot - prior.precision * (
                self.estimate.calibration[prior.free] - prior.mean
            )
            freedom = max(self.noise.freedom, 1.0)
            calibrator.select(
                factor,
                by_slot - factor.response @ by_state,
                self.estimate.calibration,
                freedom,
                self.inflation,
            )
            self._set_prior(calibrator)
            yield from self._refit()

    def allow_for_place(self) -> None:
        """Widen the tags' regions if their errors follow the place. The fit does not change."""
        frame, tags, errors = self.frame, self.tags, self.noise
        if len(tags) < _FEWEST_TAGS or not self.misfit:
            return
        hypothesis, rows = self.hypothesis[tags.owner], self.links.rows.select(tags.rows)
        standard = self.misfit.residual[tags.rows, hypothesis] / np.sqrt(
            errors.of_links(errors.factors.variance)[tags.rows]
        )
        places = frame.to_user(self.estimate.states[tags.states], tags.sensors)
        spare = float((1 - self.misfit.leverage[tags.rows]).sum())
        if shared := shared_by_neighbours(
            places, tags.owner, rows.slots, np.clip(standard, -3, 3), spare
        ):
            region = errors.factors.region.copy()
            region[tags.sensors] *= 1 + UNSEEN * shared
            self.noise = replace(errors, factors=errors.factors._replace(region=region))
            heard = len(tags.rows) / len(np.unique(rows.slots.max(axis=1)))
            self.doubt = 1 + shared * heard / _STRETCHES

    def centre_broad_tags(self) -> None:
        """Give each tag that only signals place a narrow prior at the mean of its posterior.

        The answer is then still a minimum of the cost that the check evaluates.
        """
        if not len(self.tags):
            return
        model, tags = self.model, self.tags
        variance = self.noise.of_links(self.noise.factors.region)
        if not self.frame.problem.signals and variance[tags.rows].max() < (BROAD / 4) ** 2:
            return
        weight = 1 / self.noise.effective(self.frame.rows.weight, self.noise.factors.region)
        terms = model.linearise(self.estimate)
        terms = terms._replace(weight=terms.weight * weight / model.rows.weight)
        factor = self.band.factor(
            replace(model, prior=CalibrationPrior()),
            self.estimate,
            terms,
            model.lower == model.upper,
            1e-10,
        )
        covariance = (
            factor.point_covariances(model, self.context.checkpoint)
            * (model.lower < model.upper)[model.motion.first, None]
        )
        self.posteriors = found = tags.posteriors(model, self.estimate, variance, covariance)
        mean, precision = model.state_prior or (
            np.zeros_like(model.lower),
            np.zeros(len(model.lower)),
        )
        prior, own, states = (
            StatePrior(mean.copy(), precision.copy()),
            tags.states[found.tags],
            self.estimate.states.copy(),
        )
        prior.mean[own] = states[own] = found.mean
        prior.precision[own] = (
            _NARROW / np.einsum("ijj->i", found.covariance) * tags.only_signals[found.tags]
        )
        self.model, self.estimate = (
            replace(model, state_prior=prior),
            self.estimate._replace(states=states),
        )

    def polish(self) -> Steps:
        """Refine to the tolerance. The allowance for the Earth's curvature depends on the fit."""
        for _ in range(4 if self.frame.geodetic else 1):
            self.model = self.frame.model_near(self.model, self.estimate)
            yield from self.refine(Goal(_FINE, 0.3 * self.context.tolerance))

    def refine(self, goal: Goal, damping: float = 0.0) -> Steps:
        if len(self.tags):
            self.estimate = self.tags.refined(self.model, self.estimate)
            if (
                len(self.tags) == self.frame.count
                and not len(self.model.prior.free)
                and goal.stationarity == np.inf
            ):
                return
        self._gauss_newton.drop_factor()
        scale = float(
            self.frame.user_weights()[self.frame.rows.kind[0]]
            * self.frame.rows.weight.sum()
            / self.model.rows.weight.sum()
        )
        for estimate, now in self._gauss_newton.refine(self.model, self.estimate, goal, damping):
            self.estimate = estimate
            yield Progress(1, scale * now.cost, {"stationarity": now.stationarity})
        self._gauss_newton.drop_factor()  # to free its memory

    def factor(self) -> Factor:
        model, held = self.model, self.model.lower == self.model.upper
        return self.information.factor(
            model, self.estimate, model.linearise(self.estimate), held, 1e-10
        )

    def _set_prior(self, calibrator: Calibrator) -> None:
        self.model = replace(self.model, prior=calibrator.prior(self.inflation))
        self.estimate = self.estimate._replace(
            calibration=calibrator.restricted(self.estimate.calibration)
        )
        self._rescale()

    def _rescale(self) -> None:
        """Refer the motion prior to the present scale, or with signals alone to the exponent."""
        slot = EXPONENT if (self.frame.rows.kind == SIGNAL).all() else SCALE
        gain = (
            (slot, self.estimate.calibration[slot])
            if slot in self.model.prior.free
            else (ZERO, 1.0)
        )
        self.model = replace(self.model, gain=gain)

    def _refit(self) -> Steps:
        """Follow a change in the terms of the calibration."""
        yield from self.refine(Goal(_ROUGH), damping=0.001)
        self.parameters = 0.0
        if len(self.model.prior.free):
            factor = self.factor()
            self.parameters = float(np.sum(factor.covariance * factor.reduced))
        yield from self.settle()

    def _estimate_noise(self) -> None:
        """Search the tags, and estimate the noise from their fits and from the others' residuals."""
        links, tags, count = self.links, self.tags, self.frame.count
        if len(tags):
            weight = links.rows.weight if self._plain else 1 / self.noise.of_links()
            tags.search(self.model, self.estimate, weight, self.trimmed)
            kept = self.hypothesis * (self.misfit is not None)
            self.estimate = tags.placed(self.estimate, kept)
        terms = self.model.linearise(self.estimate)
        leverage = self._leverage(terms)
        hypotheses = tags.fits.residual.shape[1] if len(tags) else 1
        residual = np.repeat(self.link_residuals(terms)[:, None], hypotheses, axis=1)
        outlying, log_prior = (
            np.zeros(residual.shape, dtype=bool),
            np.full((count + 1, hypotheses), -np.inf),
        )
        log_prior[:, 0] = 0.0
        if self.robust and (len(tags) == 0 or len(tags.rows) < len(links)):
            if self.misfit is None:
                self._guess_noise(terms, leverage)
            outlying[:, 0] = residual[:, 0] ** 2 > _OUTLYING**2 * self.noise.of_links(
                self.noise.factors.cautious
            )
        if len(tags):
            residual[tags.rows], outlying[tags.rows] = (
                tags.fits.residual[tags.rows],
                tags.fits.outlying[tags.rows],
            )
            log_prior[tags.sensors] = tags.log_prior()
        self.misfit = Misfit(residual, outlying, log_prior, leverage, terms.length[links.first])
        with_trend = (
            len(links) >= _FOR_A_TREND
            and not self.model.motion.any
            and bool((links.rows.kind == RANGE).any())
        )
        self.noise = self.noise.updated(
            self.misfit, self.parameters, self.model.dim, with_trend, self._plain
        )
        if self.frame.linked and not self.model.motion.any:
            self._estimate_design_effect()
        if len(tags) and hypotheses > 1:
            self.estimate = tags.placed(self.estimate, self.hypothesis)

    def _estimate_design_effect(self) -> None:
        """In a network, a node's own bias makes its links count for less than their number."""
        assert self.misfit
        frame, misfit = self.frame, self.misfit
        standard = misfit.residual[:, 0] / np.sqrt(self.noise.of_links(self.noise.factors.variance))
        effect = shared_by_nodes(self.links, standard, ~misfit.outlying[:, 0], frame.linked)
        correlation = np.where(np.arange(frame.count + 1) < frame.linked, effect, 1.0)
        self.noise = replace(self.noise, correlation=correlation)

    def link_residuals(self, terms: Linearisation) -> Vector:
        return self.links.means(
            terms.residual, self.frame.rows.weight * ~(self.links.spikes & self.robust)
        )

    def _leverage(self, terms: Linearisation) -> Vector:
        """Return each link's. Where all are alike, they share the unknowns equally."""
        frame, links, model, tags = self.frame, self.links, self.model, self.tags
        if model.motion.any or (self._mixed and self.misfit):
            band = self.band.factor(
                replace(model, prior=CalibrationPrior()),
                self.estimate,
                terms,
                model.lower == model.upper,
                1e-12,
            )
            shares = np.bincount(links.of_row, leverages(model, terms, band).sum(axis=0))
            return np.minimum(shares, 1.0)
        leverage = np.zeros(len(links))
        if frame.linked:
            own = links.sensors[:, 0] < frame.linked
            free = (model.lower < model.upper).sum(axis=1)[: frame.linked]
            leverage[own] = noise.absorbed_shares(
                links.sensors[own],
                free,
                frame.component[: frame.linked],
                model.dim,
                bool(len(model.anchors)),
            )
        if len(tags):
            leverage[tags.rows] = tags.leverages(exactly=len(links) >= _FOR_A_TREND)
        return leverage

    def _guess_noise(self, terms: Linearisation, leverage: Vector | float) -> None:
        """Take each sensor's factor from the median residual: its own, if it has enough of them."""
        links, count = self.links, self.frame.count
        sizes = np.abs(self.link_residuals(terms))
        level = self.noise.level.copy()
        spare = (1 - leverage) + np.zeros(len(links))
        for kind in KINDS:
            if (own := links.rows.kind == kind).any() and not self.noise.known[kind]:
                standard = sizes[own] * np.sqrt(links.rows.weight[own])
                level[kind] = noise.robust_scale(standard, round(spare[own].sum())) ** 2
        self.noise = replace(self.noise, level=level)
        sizes = np.maximum(sizes, 100 * noise.FLOOR) / np.sqrt(self.noise.of_links())
        common = noise.robust_scale(sizes, round(spare.sum())) if spare.sum() > 0.5 else 1.0
        each = noise.MAD * medians_by(
            links.sensors[:, 0], sizes / np.sqrt(np.maximum(spare, 0.1)), count + 1
        )
        factor = (
            np.where(np.bincount(links.sensors[:, 0], minlength=count + 1) >= 20, each, common) ** 2
        )
        factor = np.maximum(factor, 1.0 * self.noise.known[links.rows.kind].all())
        factors = self.noise.factors._replace(variance=factor, cautious=factor, region=factor)
        self.noise = replace(self.noise, factors=factors)

    def _reweight(self, loss: int = CAUCHY) -> None:
        """Weigh the rows by the noise. A track that is smoothed by choice keeps its window."""
        if self._plain:
            return
        given, factors, model = self.frame.rows.weight, self.noise.factors, self.model
        weight = 1 / self.noise.effective(given, factors.variance)
        smoothness = model.smoothness
        if model.motion.any and self.frame.problem.motion == "auto":
            old, new = (
                np.bincount(model.sensors.ravel(), np.repeat(own, 2))[: len(smoothness)]
                for own in (model.rows.weight, weight)
            )
            smoothness = smoothness * (new / old)[:, None]
        model = replace(model.with_rows(weight=weight), smoothness=smoothness)
        if self.robust:
            scale = CAUCHY_SCALE[model.rows.kind] * np.sqrt(
                self.noise.of_readings(given, factors.cautious)
            )
            model = model.with_rows(scale=np.maximum(scale, 100 * noise.FLOOR), loss=loss)
        self.model = model

    def _smooth(self, widely: bool, loss: int = CAUCHY) -> None:
        """Choose how smooth the tracks are, and find how long their errors last."""
        frame, moving, motion = self.frame, self.model.motion.moving, self.frame.problem.motion
        self._rescale()
        smoother = Smoother(self.model, self.estimate, self.band)
        heard = np.bincount(
            frame.rows.ends[frame.link == np.arange(len(frame.link)), 0], minlength=frame.count
        )
        per_round = np.where(moving, np.clip(heard[: frame.count], 1, 8), np.nan)
        lasting = LongRunVariance.of(frame, smoother.terms, self.model.rows.weight, per_round)
        if isinstance(motion, str):
            smoothness = smoother.choose(lasting, widely)
        else:
            stated = np.full(frame.count, (frame.unit / (motion + 1e-100)) ** 2)
            smoothness = np.repeat(smoother.limited(stated)[:, None], self.model.dim, axis=1)
        trial = smoother.trial(smoothness)
        white = smoother.white(trial)
        if self.noise.known[
            frame.rows.kind
        ].all():  # a stated sigma may cover the lasting errors too
            white = np.maximum(
                white, 1 / (self.noise.correlation * self.noise.factors.variance)[:-1]
            )
        window = lasting.over(smoother.span(trial), white)
        correlation = np.append(np.where(moving, window / white, 1.0), 1.0)
        whole = np.maximum(lasting.if_lasting(smoother.rows / _STRETCHES, white) / window, 1.0)
        inflation = float(np.average(np.where(moving, whole, 1.0), weights=smoother.rows))
        prior = self.model.prior._replace(
            precision=self.model.prior.precision * inflation / self.inflation
        )
        self.model, self.inflation = (
            replace(self.model, smoothness=smoothness, prior=prior),
            inflation,
        )
        self.noise = replace(self.noise, correlation=correlation)
        self._reweight(loss)
        states = np.where(moving[self.model.motion.owner, None], trial.states, self.estimate.states)
        stepped = self.estimate._replace(states=np.clip(states, self.model.lower, self.model.upper))
        self.estimate = min(stepped, self.estimate, key=lambda own: self.model.evaluate(own).cost)
