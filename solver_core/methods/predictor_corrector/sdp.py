"""`predictor_corrector` for semidefinite programs: Nesterov–Todd directions on the self-dual model

    𝒜x = bτ,   𝒜*y + s = cτ,   b·y − c·x = κ,   x, s ⪰ 0,   τ, κ ≥ 0.

Directions live in the scaled space where x and s are the same diagonal matrix (sdp_scaling.py).
There every Newton solve is one projection, through the Schur complement (sdp_schur.py).
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Vector, norm
from solver_core.forms.sdp.operator import DenseOperator, operator_memory
from solver_core.forms.sdp.standard import Iterate, SdpForm
from solver_core.linalg.krylov import least_change
from solver_core.method import Context, Variant
from solver_core.methods.predictor_corrector.mehrotra import mehrotra_step
from solver_core.methods.predictor_corrector.sdp_scaling import Scaling
from solver_core.methods.predictor_corrector.sdp_schur import Schur, SmallSchur
from solver_core.methods.predictor_corrector.sdp_schur_cost import schur_cost
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.runs.sdp import Report, examples, linear_only, run_sdp

_REFINEMENTS = 12  # each costs several dense products, so more would outweigh the factorisation
_PATIENCE = 6  # steps that may pass without cutting the error by a third; sound ones do it in one


def steps(form: SdpForm, context: Context) -> Iterator[Report]:
    model, length, stalled = _Model(form, context), 1.0, False
    errors = [model.error]
    while not stalled:
        try:  # after a short step, it keeps further from the boundary
            length = mehrotra_step(model, margin=0.1 - 0.09 * length)
        except np.linalg.LinAlgError:
            stalled = True
        errors.append(model.error)
        stalled |= len(errors) > _PATIENCE and not errors[-1] < 0.67 * errors[-_PATIENCE - 1]
        stalled |= not model.mu > 1e-30
        yield model.report(stalled)


class _Direction(NamedTuple):
    x: Vector
    s: Vector
    """Both scaled."""
    y: Vector
    """Without its part along y itself, which is y·dτ/τ."""
    tau: float
    kappa: float
    reduction: float
    """The share of each residual that a full step removes."""


class _Model:
    def __init__(self, form: SdpForm, context: Context) -> None:
        self._form = form
        self._schur = (
            SmallSchur(form.operator.matrix)
            if isinstance(form.operator, DenseOperator)
            else Schur(form, context)
        )
        self._scaling = Scaling.identity(form.layout, context.checkpoint)
        self._x, self._s = self._scaling.point(), self._scaling.point()
        self._y = np.zeros(form.A.count)
        self._tau = self._kappa = 1.0
        self._contradiction: tuple[Vector, ...] | None = None
        self._measure()

    def report(self, stalled: bool) -> Report:
        """x and y are offered as rays once τ has all but vanished beside κ."""
        point = Iterate(self._x / self._tau, self._y / self._tau, self._s / self._tau)
        contradiction, self._contradiction = self._contradiction or (), ()
        if self._kappa > 100 * self._tau or stalled:
            return Report(1, point, (self._x,), (self._y, *contradiction))
        return Report(1, point, dual_rays=contradiction)

    def factor(self) -> None:
        """Also solves for the effect of dτ, with c replaced by c − 𝒜*y/τ, which is far smaller."""
        form = self._form
        self._rows = self._schur.factor(self._scaling)
        self._scaled_dual = self._scaling.scale_dual(self._dual)
        self._cost = (self._point + self._scaled_dual) / self._tau
        self._accuracy = max(0.01 * self._infeasibility, 1e-3 * self.mu, 1e-15 * self._tau)
        x, y = self._along_tau = self._project(-self._cost, form.b, self._accuracy / self._tau)
        self._tau_pivot = self._gain(x, y) + self._kappa / self._tau
        if self._contradiction is None:  # dependent rows that disagree are a ray by themselves
            unmet = form.b - self._rows.apply(x)
            self._contradiction = (self._rows.solve(unmet),) if norm(unmet) > 1e-9 else ()

    def direction(self, centring: float, predictor: _Direction | None) -> _Direction:
        reduction, target = 1 - centring, centring * self.mu
        total, product = -self._point, target - self._tau * self._kappa
        if predictor is not None:
            total += self._scaling.correction(target, predictor.x, predictor.s)
            product -= predictor.tau * predictor.kappa
        start = total - reduction * self._scaled_dual
        x, y = self._project(start, reduction * self._primal, self._accuracy)
        wanted = reduction * self._gap + product / self._tau
        tau = (wanted - self._gain(x, y)) / self._tau_pivot
        x, y = x + tau * self._along_tau[0], y + tau * self._along_tau[1]
        return _Direction(
            x, total - x, y, tau, (product - self._kappa * tau) / self._tau, reduction
        )

    def longest_step(self, direction: _Direction) -> float:
        if not math.isfinite(direction.x.dot(direction.s) + direction.tau + direction.kappa):
            raise np.linalg.LinAlgError("the Newton direction is not finite")
        inside = self._scaling.approach(direction.x, direction.s)
        return 1 / max(inside, -direction.tau / self._tau, -direction.kappa / self._kappa, 1e-30)

    def move(self, direction: _Direction, step: float) -> None:
        x, s = self._point + step * direction.x, self._point + step * direction.s
        self._scaling = self._scaling.toward(x, s)
        growth = 1 + step * direction.tau / self._tau
        dy, cut = step * direction.y, growth - 1 + step * direction.reduction
        self._s = growth * self._s + cut * self._dual - self._form.operator.adjoint(dy)
        self._x, self._y = self._scaling.primal(), growth * self._y + dy
        self._tau *= growth
        self._kappa += step * direction.kappa
        self._measure()

    def _measure(self) -> None:
        form, tau = self._form, self._tau
        self._primal = tau * form.b - form.operator.apply(self._x)
        self._dual = tau * form.c - form.operator.adjoint(self._y) - self._s
        self._point, self._infeasibility = self._scaling.point(), norm(self._primal)
        complementarity = float(self._point.dot(self._point))
        self._gap = self._kappa + (complementarity + float(self._x.dot(self._dual))) / tau
        self.mu = (complementarity + tau * self._kappa) / (form.A.order + 1)
        self.error = self.mu + self._infeasibility + norm(self._dual)

    def _gain(self, x: Vector, y: Vector) -> float:
        """What a direction adds to b·y − c·x."""
        return float(self._form.b.dot(y) - self._cost.dot(x))

    def _project(self, x: Vector, target: Vector, accuracy: float) -> tuple[Vector, Vector]:
        """The nearest scaled point with these row values, and the multipliers that lead to it."""
        return least_change(*self._rows, x, target, accuracy, _REFINEMENTS)


def memory(problem: SemidefiniteProgram) -> float:
    layout, A = problem.layout, problem.A
    iterates = 8.0 * 36 * (layout.length + 2 * A.count) + 40.0 * problem.full_length
    return iterates + schur_cost(problem).memory + 4 * operator_memory(A, layout)


VARIANT = Variant(partial(run_sdp, steps, whole_if_small=True), memory, examples, linear_only)
