"""A model with its present estimate, and what has been learnt of its noise."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from solver_core.arrays import Dense, Indices, Vector
from solver_core.localization.estimation.tags import TagSearch
from solver_core.localization.fitter import Steps
from solver_core.localization.model.gauss_newton import GaussNewton, Goal
from solver_core.localization.model.information import Factor, InformationMatrix
from solver_core.localization.model.links import Links
from solver_core.localization.uncertainty.noise_model import Misfit, NoiseModel
from solver_core.method import Context, Progress
from solver_core.problems.sensor_network.frame import CURVATURE_ROUNDS, Frame
from solver_core.problems.sensor_network.measurements import (
    EXPONENT,
    SCALE,
    SIGNAL,
    ZERO,
    Linearisation,
)
from solver_core.problems.sensor_network.model import CalibrationPrior, Estimate, Model

ROUGH = Goal(0.1)
"""A fit that is good enough to estimate the noise from."""
_FINE = 1e-3
"""The precision of the answer, which leaves it a few hundredths of a standard deviation off."""
_REGULARISATION = 1e-11
"""This keeps a factor definite where a sensor can move freely, yet is too small to matter."""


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
        self.information = information or InformationMatrix(model, context)
        self._gauss_newton = GaussNewton(self.information)
        self.links = Links.of(frame, model, robust)
        self.tags = TagSearch(model, self.links, frame.linked, context.checkpoint)
        self.trimmed = np.full(len(self.tags), robust)
        """The tags that may have outliers."""
        self.mixed = bool((frame.rows.kind != frame.rows.kind[0]).any())
        weighed = robust or model.motion.any or self.mixed or problem.calibrate or problem.signals
        self.plain = not weighed
        """The user's weights then stand, and the fit is the plain least-squares one."""

        self.noise = NoiseModel.before_fitting(self.links, frame.stated, frame.count)
        self.misfit: Misfit | None = None
        """The residuals from which `noise` was last estimated."""
        self.parameters = 0.0
        """The degrees of freedom that the calibration takes."""
        self.inflation = 1.0
        """How many times too much the measurements count towards the calibration."""
        self.creep: Vector = np.ones(frame.count)
        """By how much a movement that is too small to prove widens each sensor's region."""
        self.windows: Dense | None = None
        """Each track's smoothing by axis, in intervals between knots, if excerpts chose it."""

    @property
    def only_tags(self) -> bool:
        return len(self.tags) == self.frame.count

    @property
    def hypothesis(self) -> Indices:
        """The likeliest hypothesis about each tag's outliers."""
        return np.asarray(self.noise.factors.hypotheses[self.tags.sensors].argmax(axis=1))

    @cached_property
    def band(self) -> InformationMatrix:
        """The matrix that takes each sensor's neighbours as exact."""
        return InformationMatrix(self.model, self.context, wanted=False)

    def linearise(self) -> Linearisation:
        return self.model.linearise(self.estimate)

    def link_residuals(self, terms: Linearisation) -> Vector:
        kept = ~(self.links.spikes & self.robust)
        return self.links.means(terms.residual, self.frame.rows.weight * kept)

    def factor(self) -> Factor:
        model, fixed = self.model, self.model.lower == self.model.upper
        return self.information.factor(
            model, self.estimate, self.linearise(), fixed, _REGULARISATION
        )

    def band_factor(self, terms: Linearisation) -> Factor:
        """Factor the `band`, which also takes the calibration as exact."""
        model = replace(self.model, prior=CalibrationPrior())
        fixed = model.lower == model.upper
        return self.band.factor(model, self.estimate, terms, fixed, _REGULARISATION)

    def refer_to_scale(self) -> None:
        """Refer the motion prior to the present scale, or with signals alone to the exponent."""
        signals = self.frame.rows.kind == SIGNAL  # beside ranges, they do not shrink with the scale
        slot = EXPONENT if signals.all() else SCALE
        fitted = slot in self.model.prior.free and signals.all() == signals.any()
        gain = (slot, float(self.estimate.calibration[slot])) if fitted else (ZERO, 1.0)
        self.model = replace(self.model, gain=gain)

    def refine(self, goal: Goal, damping: float = 0.0) -> Steps[None]:
        """Bring the estimate to the nearest minimum of the model."""
        frame, model = self.frame, self.model
        if len(self.tags):
            self.estimate = self.tags.refined(model, self.estimate)
            if self.only_tags and not len(model.prior.free) and goal.stationarity == np.inf:
                return
        theirs = frame.user_weights()[frame.rows.kind] @ frame.rows.weight
        to_user = float(theirs / model.rows.weight.sum())
        for estimate, now in self._gauss_newton.refine(model, self.estimate, goal, damping):
            self.estimate = estimate
            yield Progress(1, to_user * now.cost, {"stationarity": now.stationarity})
        if not self.plain or len(self.tags):  # the weights may change, or a tag's search move it
            self._gauss_newton.drop_factor()

    def polish(self) -> Steps[None]:
        """Refine to the tolerance. The allowance for the Earth's curvature depends on the fit."""
        for _ in range(CURVATURE_ROUNDS):
            self.model, before = self.frame.model_near(self.model, self.estimate), self.estimate
            yield from self.refine(Goal(_FINE, 0.3 * self.context.tolerance))
            if self.frame.curvature_holds(self.estimate.states - before.states):
                break
        self._gauss_newton.drop_factor()  # the covariances need its memory
