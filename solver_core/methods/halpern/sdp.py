"""`halpern` for semidefinite programs, with the Gram matrix 𝒜𝒜* factored once (Ye §4).

From z, with the step σ = 1/ω,

    x = the projection of z on the cone,   s = (x − z)/σ
    w = x + σ(s − c),   y = (𝒜𝒜*)⁻¹(b − 𝒜w)/σ,   x̃ = w + σ𝒜*y
    T(z) = z + x̃ − x

so x and s are in the cone and complementary, x̃ satisfies the rows, and x̃ − x measures what is left.
"""

import numpy as np

from solver_core.arrays import Vector
from solver_core.method import Context, Variant
from solver_core.methods.halpern.params import HalpernParams
from solver_core.methods.halpern.restarts import PrimalWeight, RestartRule
from solver_core.methods.halpern.sdp_projection import Projection
from solver_core.methods.sdp_form import Iterate, StandardForm
from solver_core.methods.sdp_run import Report, SdpRun, affordable_analysis, examples, linear_only
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.problems.sdp.operator import norm, operator_memory

_CHECK_EVERY = 10
_MOST_STEPS_A_REPORT = 50
_IDLE_RESTARTS = 12
"""The run has stalled after this many restarts with the error down to rounding."""


class _Halpern:
    def __init__(self, form: StandardForm, context: Context) -> None:
        self._form = form
        gram = form.A.gram()
        factor = affordable_analysis(gram, context).factor(gram, context.checkpoint)
        self._inverse = context.backend.inverse(factor)
        self._clashes: tuple[Vector, ...] = ()
        if factor.dependent:  # dependent rows that disagree are a ray by themselves
            b = context.backend.to_host(form.b)
            unmet = b - gram @ factor.solve(b)
            self._clashes = (context.backend.to_device(unmet - factor.solve(gram @ unmet)),)
        self._project = Projection(form.layout, context)
        self._rule = RestartRule()
        self._weight = PrimalWeight((norm(form.c) or 1.0) / (norm(form.b) or 1.0))
        self._total = self._idle = 0
        self._z: Vector

        x, y = form.scaled(*form.problem.start(context.warm_start))
        s = self._project(form.c - form.operator.adjoint(y)) if context.warm_start else 0 * x
        self._restart(Iterate(x, y, s))

    def advance(self, steps: int) -> Report:
        clashes, self._clashes = self._clashes, ()
        for taken in range(1, min(steps, _MOST_STEPS_A_REPORT) + 1):
            point, change = self._step()
            if self._since_restart == 1:
                self._first_error = norm(change)
                self._rule.begin(self._first_error)
            elif self._since_restart % _CHECK_EVERY == 0:
                error = norm(change)
                if self._rule.due(error, self._since_restart, self._total):
                    return self._end_epoch(taken, point, change, error, clashes)
        return Report(taken, point, dual_rays=clashes)

    def _step(self) -> tuple[Iterate, Vector]:
        form, z, weight = self._form, self._z, self._weight.value
        x = self._project(z)
        s = (x - z) * weight
        reduced = s - form.c
        y = self._inverse @ (weight * form.b - form.operator.apply(weight * x + reduced))
        change = (reduced + form.operator.adjoint(y)) / weight
        self._since_restart += 1
        self._total += 1
        pull = 1 / (self._since_restart + 1)
        self._z = (1 - pull) * (z + 2 * change) + pull * self._anchor
        return Iterate(x, y, s), change

    def _end_epoch(
        self, taken: int, point: Iterate, change: Vector, error: float, clashes: tuple[Vector, ...]
    ) -> Report:
        """Restart. An error that will not fall tends to the gap between cone and rows: a ray."""
        form, start = self._form, self._start
        primal_rays: tuple[Vector, ...] = ()
        dual_rays = clashes
        moved = Iterate(point.x + change, point.y, point.s)
        if error > 0.5 * self._first_error:
            primal_rays = (change, point.x - start.x)
            shortfall = self._inverse @ (form.b - form.operator.apply(point.x))
            dual_rays += (shortfall, point.y - start.y)
        self._idle += not error > 1e-14 * norm(self._z)
        self._weight.update(norm(moved.x - start.x), norm(moved.s - start.s))
        self._restart(moved)
        return Report(taken, point, self._idle >= _IDLE_RESTARTS, primal_rays, dual_rays)

    def _restart(self, point: Iterate) -> None:
        self._start, self._since_restart = point, 0
        self._z = self._anchor = point.x - point.s / self._weight.value


def start(problem: SemidefiniteProgram, params: HalpernParams, context: Context) -> SdpRun:
    return SdpRun(problem, _Halpern, context)


def memory(problem: SemidefiniteProgram) -> float:
    layout, A = problem.layout, problem.A
    iterates = 8.0 * (24 * (layout.length + 2 * A.count) + 4 * np.square(float(layout.largest)))
    answer = 40.0 * problem.full_length
    return float(iterates + answer + 48 * A.gram_nonzeros + 3 * operator_memory(A, layout))


VARIANT = Variant(start, memory, examples, linear_only)
