"""The homogeneous self-dual model of a conic program with a quadratic objective:

    Qx + Aᵀy + cτ = 0      Ax + s = bτ      xᵀQx/τ + c·x + b·y + κ = 0

with s in the cone, y in its dual and τ, κ ≥ 0 (Andersen and Ye, 1999). As for linear programs, a
direction is a multiple of the point itself plus a part that leaves τ alone.
"""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Vector, norm, transposed
from solver_core.backends.cpu.matrix import Matrix
from solver_core.forms.conic.scaling import ScaledConic
from solver_core.methods.predictor_corrector.conic.kkt import KktSystem
from solver_core.methods.predictor_corrector.conic.nonsymmetric import NonsymmetricScaling
from solver_core.methods.predictor_corrector.mehrotra import stray
from solver_core.problems.lp.check import DataNorms, Errors

_ACCURACY = 1e-3  # a solve's error, beside the residual or the complementarity that it is to cut
_LEAST_SHIFT = 1e-2  # into the cones at the start, in units in which b and c are about 1
_SHORT = 0.15  # a step below this is jammed against a cone, and the next would be shorter still
_LEAST_COLD = 1e-4  # of a warm start; nearer the boundary, the steps are short for a while


class Iterate(NamedTuple):
    """A point or a direction."""

    x: Vector
    y: Vector
    s: Vector
    tau: float
    kappa: float

    def plus(self, multiple: float, other: "Iterate") -> "Iterate":
        return Iterate(
            self.x + multiple * other.x,
            self.y + multiple * other.y,
            self.s + multiple * other.s,
            self.tau + multiple * other.tau,
            self.kappa + multiple * other.kappa,
        )


class ConicModel:
    point: Iterate
    complementarity: float
    dual_residual: Vector
    primal_residual: Vector

    def __init__(self, form: ScaledConic, kkt: KktSystem) -> None:
        self._form, self._kkt, self._batches = form, kkt, kkt.batches
        self._Q, self._A, self._At = (
            Matrix.of(form.Q),
            Matrix.of(form.A),
            Matrix.of(transposed(form.A)),
        )
        self._degree = 1 + sum(cone.degree for cone, _ in self._batches)
        self._nonsymmetric = any(isinstance(cone, NonsymmetricScaling) for cone, _ in self._batches)
        self._centre = np.zeros(form.b.size)
        for cone, rows in self._batches:
            self._centre[rows] = cone.centre

    def start(self) -> tuple[Vector, Vector]:
        """Begin near the least-squares point, well inside the cones (Mehrotra's rule).

        Returns an x and a y that are huge, and rays, if that point does not exist: if a cost lies
        along a direction that nothing holds, or the equations contradict each other.
        """
        form, e, kkt = self._form, self._centre, self._kkt
        kkt.factor(np.ones(form.c.size), e, e, 1.0)
        zero, accuracy = 0 * e, (_ACCURACY * (1 + norm(form.c)), _ACCURACY * (1 + norm(form.b)))
        x, contradiction, s = kkt.solve(0 * form.c, form.b, zero, accuracy)
        descent, y, _ = kkt.solve(-form.c - self._Q @ x, zero, zero, accuracy)
        s = s + max(1.5 * self._approach(e, e, s, e), _LEAST_SHIFT) * e
        y = y + max(1.5 * self._approach(e, e, e, y), _LEAST_SHIFT) * e
        if self._batches:
            half = float(s @ y) / 2
            s, y = s + half / float(e @ y) * e, y + half / float(e @ s) * e
        self._begin(x, y, s)
        return descent, contradiction

    def blend(self, x: Vector, y: Vector, s: Vector) -> None:
        """Go from the start toward a known point, with y and s in their cones.

        The start keeps a share like that point's relative error, so a poor one does no harm
        (after Skajaa, Andersen and Ye, 2013).
        """
        cold, b, c = self.point, self._form.b, self._form.c
        primal = norm(self._A @ x + s - b) / (norm(self.primal_residual) + norm(cold.s) + 1)
        dual = norm(self._Q @ x + self._At @ y + c) / (norm(self.dual_residual) + norm(cold.y) + 1)
        gap = float(s @ y) / (self.complementarity * self._degree)
        if (share := np.max([3 * primal, 3 * dual, 3 * gap, _LEAST_COLD])) < 1:
            mixed = cold.plus(1 - share, Iterate(x, y, s, 1.0, 0.0).plus(-1.0, cold))
            self._begin(mixed.x, mixed.y, mixed.s)

    def factor(self) -> None:
        """Also solves for the direction that doubles τ and leaves the residuals as they are."""
        x, y, s, tau, kappa = self.point
        self._kkt.factor(x, s, y, tau)
        self._affine = self._kkt.predictor_target(s, y)
        total = self.complementarity * self._degree
        dual, primal = (
            _ACCURACY * max(norm(residual), total / (norm(partner) + max(tau, kappa)), 1e-12 * tau)
            for residual, partner in ((self.dual_residual, x), (self.primal_residual, y))
        )
        self._accuracy = dual, primal
        residuals = -self.dual_residual, -self.primal_residual
        offset = self._newton(*residuals, 2 * self._affine, -2 * tau * kappa)
        self._growth, self._growth_work = offset.plus(1.0, self.point), self._work(offset) + total

    def direction(self, centring: float, predictor: Iterate | None) -> Iterate:
        """In a nonsymmetric cone the second-order term is only an estimate, which may do more harm
        than good after a predictor that got nowhere."""
        if predictor is None:
            return self._homogeneous(1.0, self._affine, -self.point.tau * self.point.kappa)
        full = self._corrector(centring, predictor)
        doubtful = self._nonsymmetric and centring > (1 - _SHORT) ** 3
        if not doubtful or (longest := self.longest_step(full)) > _SHORT:
            return full
        first_order = self._corrector(centring, predictor.plus(-1.0, predictor))
        return first_order if self.longest_step(first_order) > longest else full

    def longest_step(self, direction: Iterate) -> float:
        _, y, s, tau, kappa = self.point
        inside = self._approach(s, y, direction.s, direction.y)
        fastest = max(inside, -direction.tau / tau, -direction.kappa / kappa)
        return float(1 / fastest) if fastest > 0 else np.inf

    def recentre(self, direction: Iterate, centring: float, trial: float) -> Iterate:
        aim, target = centring * self.complementarity, np.zeros(direction.s.size)
        for cone, rows in self._batches:
            target[rows] = cone.recentring(
                aim, trial * direction.s[rows], trial * direction.y[rows]
            )
        tau = self.point.tau + trial * direction.tau
        kappa = self.point.kappa + trial * direction.kappa
        product = float(stray(np.array([tau * kappa]), aim)[0])
        return direction.plus(1.0, self._homogeneous(0.0, target, product))

    def move(self, direction: Iterate, step: float) -> None:
        self.point = self.point.plus(step, direction)
        self._update_residuals()

    def errors(self) -> Errors:
        """Of the minimisation, in the user's units. Slack rows count too, so they are bounds."""
        (x, y, _, tau, _), form = self.point, self._form
        unit = form.primal_unit * form.dual_unit / tau**2
        linear, curved = tau * float(form.c.dot(x)), float(self.gradient.dot(x))
        priced = abs(y.dot(self.primal_residual)) + abs(x.dot(self.dual_residual))
        offset = form.original.sign * form.original.offset
        return Errors(
            objective=unit * (curved + linear) / 2 + offset,
            dual_objective=unit * ((linear - curved) / 2 - tau * float(form.b.dot(y))) + offset,
            primal=norm(self.primal_residual / form.rows) * form.primal_unit / tau,
            dual=norm(self.dual_residual / form.columns) * form.dual_unit / tau,
            scaled_primal=norm(self.primal_residual) / (tau + tau * norm(form.b)),
            objective_error=unit * float(priced),
        )

    def norms(self) -> DataNorms:
        form = self._form
        gradient = norm(self.gradient / form.columns) * form.dual_unit / self.point.tau
        return DataNorms(norm(form.original.b), gradient)

    def _begin(self, x: Vector, y: Vector, s: Vector) -> None:
        kappa = float(s @ y) / (self._degree - 1) if self._batches else 1.0
        self.point = Iterate(x, y, s, 1.0, kappa)
        self._update_residuals()

    def _approach(self, s: Vector, y: Vector, ds: Vector, dy: Vector) -> float:
        rates = [cone.approach(s[at], y[at], ds[at], dy[at]) for cone, at in self._batches]
        return max(rates, default=0.0)

    def _update_residuals(self) -> None:
        x, y, s, tau, kappa = self.point
        self.complementarity = (float(s.dot(y)) + tau * kappa) / self._degree
        self.gradient = self._Q @ x + tau * self._form.c
        self.dual_residual = self.gradient + self._At @ y
        self.primal_residual = self._A @ x + s - tau * self._form.b

    def _corrector(self, centring: float, predictor: Iterate) -> Iterate:
        aim, target = centring * self.complementarity, self._affine.copy()
        for cone, rows in self._batches:
            target[rows] += cone.correction(aim, predictor.s[rows], predictor.y[rows])
        product = aim - self.point.tau * self.point.kappa - predictor.tau * predictor.kappa
        return self._homogeneous(1 - centring, target, product)

    def _homogeneous(self, cut: float, target: Vector, product: float) -> Iterate:
        """The direction that cuts the residuals by `cut`, meets `target`, and changes τκ so."""
        dual, primal = -cut * self.dual_residual, -cut * self.primal_residual
        plain = self._newton(dual, primal, target, product)
        total = self.complementarity * self._degree
        growth = -(self._work(plain) + cut * total) / self._growth_work
        return plain.plus(growth, self._growth)

    def _work(self, direction: Iterate) -> float:
        """What a direction with dτ = 0 changes in τ times the last equation."""
        _, y, s, tau, _ = self.point
        dual = direction.y.dot(s) - direction.y.dot(self.primal_residual) + y.dot(direction.s)
        return float(self.dual_residual.dot(direction.x) + dual + tau * direction.kappa)

    def _newton(self, dual: Vector, primal: Vector, target: Vector, product: float) -> Iterate:
        """The same with τ held still and the last equation left out."""
        x, y, s = self._kkt.solve(dual, primal, target, self._accuracy)
        return Iterate(x, y, s, 0.0, product / self.point.tau)
