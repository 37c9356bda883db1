"""`predictor_corrector` for semidefinite programs: Nesterov–Todd directions on the self-dual model

    𝒜x = bτ,   𝒜*y + s = cτ,   b·y − c·x = κ,   x, s ⪰ 0,   τ, κ ≥ 0.

Directions live in the scaled space where x and s are the same diagonal matrix (sdp_scaling.py).
There every Newton solve is one projection, through the Schur complement (sdp_schur.py).
"""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Vector
from solver_core.method import Context, Variant
from solver_core.methods.predictor_corrector.mehrotra import mehrotra_step
from solver_core.methods.predictor_corrector.sdp_scaling import Scaling
from solver_core.methods.predictor_corrector.sdp_schur import Schur
from solver_core.methods.predictor_corrector.sdp_schur_cost import schur_cost
from solver_core.methods.sdp_form import Iterate, StandardForm
from solver_core.methods.sdp_run import Report, SdpRun, examples, linear_only
from solver_core.options import Params
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.problems.sdp.operator import norm, operator_memory

_REFINEMENTS = 12
_PATIENCE = 6
"""The run has stalled when this many steps have not cut the residuals and μ by a third."""


@dataclass(frozen=True)
class _Direction:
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
    def __init__(self, form: StandardForm, context: Context) -> None:
        self._form = form
        self._schur = Schur(form.A, form.layout, context)
        self._scaling = Scaling.identity(form.layout, context.checkpoint)
        self._x, self._s = form.layout.identity(), form.layout.identity()
        self._y = np.zeros(form.A.count)
        self._tau = self._kappa = 1.0
        self._errors: list[float] = []
        self._clashes: tuple[Vector, ...] = ()
        self._step = 1.0
        self._measure()

    def advance(self, steps: int) -> Report:
        try:
            self._step = mehrotra_step(self, caution=0.1 - 0.09 * self._step)
        except np.linalg.LinAlgError:
            stalled = True
        else:
            recent = self._errors[-_PATIENCE - 1 :]
            stalled = len(recent) > _PATIENCE and not recent[-1] < 0.67 * recent[0]
            stalled |= not self._mu > 1e-30
        point = Iterate(self._x / self._tau, self._y / self._tau, self._s / self._tau)
        clashes, self._clashes = self._clashes, ()
        if self._kappa > 100 * self._tau or stalled:
            return Report(1, point, stalled, (self._x,), (self._y, *clashes))
        return Report(1, point, dual_rays=clashes)

    def factor(self) -> None:
        """Also solves for the effect of dτ, with c replaced by c − 𝒜*y/τ, which is far smaller."""
        form = self._form
        self._solve = self._schur.factor(self._scaling)
        self._scaled_dual = self._scaling.scale_dual(self._dual)
        self._cost = (self._scaling.point + self._scaled_dual) / self._tau
        self._accuracy = max(0.01 * norm(self._primal), 1e-3 * self._mu, 1e-15 * self._tau)
        x, y = self._along_tau = self._project(-self._cost, form.b, self._accuracy / self._tau)
        self._tau_pivot = float(form.b @ y - self._cost @ x) + self._kappa / self._tau
        if len(self._errors) == 1:  # dependent rows that disagree are a ray by themselves
            unmet = form.b - self._apply(x)
            self._clashes = (self._solve(unmet),) if norm(unmet) > 1e-9 else ()

    def direction(self, centring: float, predictor: _Direction | None) -> _Direction:
        reduction, target = 1 - centring, centring * self._mu
        total, product = -self._scaling.point, target - self._tau * self._kappa
        if predictor is not None:
            total = total + self._scaling.correction(target, predictor.x, predictor.s)
            product -= predictor.tau * predictor.kappa
        start = total - reduction * self._scaled_dual
        x, y = self._project(start, reduction * self._primal, self._accuracy)
        wanted = reduction * self._gap + product / self._tau
        tau = (wanted - float(self._form.b @ y - self._cost @ x)) / self._tau_pivot
        x, y = x + tau * self._along_tau[0], y + tau * self._along_tau[1]
        return _Direction(
            x, total - x, y, tau, (product - self._kappa * tau) / self._tau, reduction
        )

    def longest_step(self, direction: _Direction) -> float:
        rates = (
            self._scaling.approach(direction.x),
            self._scaling.approach(direction.s),
            -direction.tau / self._tau,
            -direction.kappa / self._kappa,
        )
        if not np.isfinite(rates).all():
            raise np.linalg.LinAlgError("the Newton direction is not finite")
        return 1 / max(*rates, 1e-30)

    def recentre(self, direction: _Direction, centring: float) -> _Direction:
        return direction

    def move(self, direction: _Direction, step: float) -> None:
        self._scaling = self._scaling.moved(step * direction.x, step * direction.s)
        growth = 1 + step * direction.tau / self._tau
        self._s = (
            growth * self._s
            + (growth - 1 + step * direction.reduction) * self._dual
            - step * self._form.operator.adjoint(direction.y)
        )
        self._x = self._scaling.primal()
        self._y = growth * self._y + step * direction.y
        self._tau *= growth
        self._kappa += step * direction.kappa
        self._measure()

    def _measure(self) -> None:
        form, tau = self._form, self._tau
        self._primal = tau * form.b - form.operator.apply(self._x)
        self._dual = tau * form.c - form.operator.adjoint(self._y) - self._s
        complementarity = float(self._scaling.point @ self._scaling.point)
        self._gap = self._kappa + (complementarity + float(self._x @ self._dual)) / tau
        self._mu = (complementarity + tau * self._kappa) / (form.A.order + 1)
        self._errors.append(self._mu + norm(self._primal) + norm(self._dual))

    def _apply(self, x: Vector) -> Vector:
        return self._form.operator.apply(self._scaling.unscale_primal(x))

    def _project(self, x: Vector, target: Vector, accuracy: float) -> tuple[Vector, Vector]:
        """The nearest scaled point with these row values, and the multipliers that lead to it.

        Near the solution the Schur complement loses its digits, so its factor only preconditions
        conjugate gradients on the true map.
        """
        y = np.zeros_like(target)
        unmet = target - self._apply(x)
        search, last_energy = y, np.inf
        best, least = (x, y), np.inf
        for turn in range(_REFINEMENTS):
            solved = self._solve(unmet)
            energy = float(solved @ unmet)
            search = solved + energy / last_energy * search
            image = self._scaling.scale_dual(self._form.operator.adjoint(search))
            length = 1.0 if turn == 0 else energy / (image @ image)
            x, y = x + length * image, y + length * search
            unmet = target - self._apply(x)
            if norm(unmet) < least:
                best, least = (x, y), norm(unmet)
            if not accuracy < norm(unmet) < 1e3 * least or energy <= 0:
                break
            last_energy = energy if turn else np.inf
        return best


def start(problem: SemidefiniteProgram, params: Params, context: Context) -> SdpRun:
    return SdpRun(problem, _Model, context)


def memory(problem: SemidefiniteProgram) -> float:
    layout, A = problem.layout, problem.A
    iterates = 8.0 * 36 * (layout.length + 2 * A.count) + 40.0 * problem.full_length
    return iterates + schur_cost(problem).memory + 4 * operator_memory(A, layout)


VARIANT = Variant(start, memory, examples, linear_only)
