"""Polishing the rays of quadratic and conic programs, when a method has stopped improving them.

An iterate is a ray only in the limit, and may get there slowly: Qd falls as the root of the
complementarity, and a multiplier of an idle exponential cone as one over its logarithm. So L-BFGS
lowers the squared errors of the best ray, at a fixed gain. That is slow too on the edge of a curved
cone, so further tries hold the smallest entries at zero. The checker judges what comes out.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import Any, ClassVar, NamedTuple

import numpy as np

from solver_core.arrays import Mask, Vector, finite, norm, product, transposed
from solver_core.cones import Exponential, Power
from solver_core.forms.conic.from_qp import ConicForm
from solver_core.forms.conic.scaling import ScaledConic
from solver_core.method import Blocks, Context, Progress
from solver_core.problems.conic import ConicPoint, ConicProgram
from solver_core.problems.lp import LpPoint
from solver_core.problems.qp import QuadraticProgram

_SMALL = 1e-11  # below this error, Newton steps lose as many digits as they gain
_LONGEST = 1e12  # of a scaled ray that gains 1; the checker takes a longer one for drift
_NOISE_LEVELS = (0.0, 1e-8, 1e-5, 1e-2)  # of the largest entry: what each try holds at zero


class _Effort(NamedTuple):
    near: float
    """The error from which a ray is worth polishing."""
    patience: int
    """The steps within which the error must halve. L-BFGS has lulls while it learns a face."""


_MIDWAY = _Effort(1e-4, 60)  # the problem may yet have an optimum, so a failure must cost little
_AT_THE_END = _Effort(1e-2, 400)  # Qd may stall at 1e-3
_FEW_ENTRIES = 10_000  # up to this size, a search from no good ray takes under a second


def with_polished_rays(
    blocks: Blocks, problem: QuadraticProgram | ConicProgram, context: Context
) -> Blocks:
    """The same blocks, which end early with a certificate if polishing finds one.

    Only the points that were asked for are examined, and only when the next block is, since a
    solve that is out of time must still be able to ask for its best point.
    """
    asked: list[Any] = []

    @cache
    def polishers() -> tuple["_Polisher", "_Polisher"]:
        of_qp = ConicForm.of(problem) if isinstance(problem, QuadraticProgram) else None
        conic: Any = of_qp.problem if of_qp else problem
        form = ScaledConic.of(conic, context.checkpoint)
        return _Primal(form, of_qp, context), _Dual(form, of_qp, context)

    def offered(progress: Progress) -> Any:
        asked[:] = [progress.point()]
        return asked[0]

    def certified(progress: Progress, point: Any, ending: bool = False) -> Progress | None:
        primal, dual = polishers()
        # An iterate that has run far away is nearly a ray, whatever the method made of it.
        dual_rays = dual.polished((*point.dual_rays, *[point.y] * ending), ending)
        primal_rays = (
            () if dual_rays else primal.polished((*point.primal_rays, *[point.x] * ending), ending)
        )
        if not (primal_rays or dual_rays):
            return None
        point = replace(point, primal_rays=primal_rays, dual_rays=dual_rays)
        return replace(progress, steps=0, promising=True, point=lambda: point)

    for progress in blocks:
        yield replace(progress, point=partial(offered, progress))
        point = asked.pop() if asked else None
        if (
            point
            and (point.primal_rays or point.dual_rays)
            and (last := certified(progress, point))
        ):
            break
    else:
        last = certified(progress, progress.point(), ending=True)
    if last:
        yield last


class _Polisher(ABC):
    """Follows the rays of one kind, in the scaled conic form."""

    _field: ClassVar[str]
    """Where a point keeps them."""

    def __init__(self, form: ScaledConic, of_qp: ConicForm | None, context: Context) -> None:
        self._form, self._of_qp, self._context = form, of_qp, context
        self._At = transposed(form.A)
        self._best, self._least, self._polished_from = np.zeros(0), math.inf, math.inf

    @property
    @abstractmethod
    def _gain(self) -> Vector:
        """Its product with a ray is the ray's gain."""

    @abstractmethod
    def _errors(self, ray: Vector) -> tuple[float, Vector]:
        """Half the sum of the ray's squared errors, and its gradient."""

    @abstractmethod
    def _scaled(self, ray: Vector) -> Vector: ...

    @abstractmethod
    def _restored(self, ray: Vector) -> Vector: ...

    def _support(self, ray: Vector, level: float) -> Mask:
        """The entries that may move."""
        return np.asarray(np.abs(ray) >= level * np.abs(ray).max())

    def polished(self, rays: Sequence[Vector], ending: bool) -> tuple[Vector, ...]:
        """A certificate, if these rays are no better than earlier ones and the best yields one."""
        before = self._least
        for ray in (self._scaled(finite(ray)) for ray in rays):
            if (gain := float(self._gain @ ray)) > 0 and norm(ray / gain) < _LONGEST:
                error = math.sqrt(2 * self._errors(ray / gain)[0]) / norm(ray / gain)
                if error < self._least:
                    self._best, self._least = ray / gain, error
        stuck = before <= _SMALL or self._least > 0.3 * before
        due = ending or (stuck and self._least < 1e-3 * self._polished_from)
        effort, starts = _AT_THE_END if ending else _MIDWAY, []
        if due and self._least < effort.near:
            self._polished_from, starts = self._least, [self._best]
        if ending and self._form.original.size <= _FEW_ENTRIES and self._gain.any():
            starts.append(self._gain / norm(self._gain) ** 2)
        tries = (
            self._restored(ray) for start in starts for ray in self._tries(start, effort.patience)
        )
        return tuple(islice(filter(self._proves, tries), 1))

    def _tries(self, ray: Vector, patience: int) -> Iterator[Vector]:
        free = -1
        yield ray
        for level in _NOISE_LEVELS:
            if (count := int((support := self._support(ray, level)).sum())) != free:
                ray, free = self._polish(ray * support, support, patience), count
                yield ray

    def _proves(self, ray: Vector) -> bool:
        problem: Any = self._of_qp.original if self._of_qp else self._form.original
        point = replace(problem.origin(), **{self._field: (ray,)})
        return "certificate" in problem.check(point, self._context.tolerance).fields

    def _polish(self, start: Vector, support: Mask, patience: int) -> Vector:
        """The move and the errors are counted in the first error, so that both start near 1."""
        from scipy.optimize import minimize

        normal = self._gain * support / norm(self._gain)
        if not (unit := math.sqrt(2 * self._errors(start)[0])) > 0:
            return start

        def objective(move: Vector) -> tuple[float, Vector]:
            self._context.checkpoint()
            value, gradient = self._errors(start + unit * move)
            lost = float(normal @ move)
            return value / unit**2 + lost**2 / 2, gradient * support / unit + lost * normal

        values: list[float] = []

        def watch(intermediate_result: Any) -> None:
            values.append(intermediate_result.fun)
            if len(values) > patience and values[-1] > values[-1 - patience] / 4:
                raise StopIteration

        floor = 1e-16 * float(np.abs(start).max()) / unit
        options: Any = {"maxcor": 30, "ftol": 0.0, "gtol": floor}
        found = minimize(
            objective, 0 * start, jac=True, method="L-BFGS-B", options=options, callback=watch
        )
        return np.asarray(start + unit * found.x)


class _Primal(_Polisher):
    _field = "primal_rays"

    @property
    def _gain(self) -> Vector:
        return -self._form.c

    def _errors(self, ray: Vector) -> tuple[float, Vector]:
        form = self._form
        blocked, image = form.cone.project_dual(product(form.A, ray)), product(form.Q, ray)
        weight = (np.abs(form.Q.data).max(initial=0.0) or 1.0) ** -2
        value = float(blocked @ blocked + weight * (image @ image)) / 2
        return value, product(self._At, blocked) + weight * product(form.Q, image)

    def _scaled(self, ray: Vector) -> Vector:
        return ray / self._form.columns

    def _restored(self, ray: Vector) -> Vector:
        return ray * self._form.columns


class _Dual(_Polisher):
    _field = "dual_rays"

    @property
    def _gain(self) -> Vector:
        return -self._form.b

    def _errors(self, ray: Vector) -> tuple[float, Vector]:
        form = self._form
        unbalanced, outside = product(self._At, ray), form.cone.project(-ray)
        value = float(unbalanced @ unbalanced + outside @ outside) / 2
        return value, product(form.A, unbalanced) - outside

    def _support(self, ray: Vector, level: float) -> Mask:
        """In a cone of three rows, a zero forces one more entry to zero."""
        support = super()._support(ray, level)
        for cone, rows in self._form.cone.parts():
            if isinstance(cone, Exponential):
                support[rows][::3] &= support[rows][2::3]
            if isinstance(cone, Power):
                support[rows][2::3] &= support[rows][::3] & support[rows][1::3]
        return support

    def _scaled(self, ray: Vector) -> Vector:
        if self._of_qp:
            qp = self._of_qp.original
            costless = replace(self._of_qp, original=replace(qp, c=0 * qp.c))
            ray = costless.lift(LpPoint(0 * qp.c, ray)).y
        return self._form.scale(ConicPoint(self._form.c, ray)).y

    def _restored(self, ray: Vector) -> Vector:
        point = self._form.unscale(ConicPoint(self._form.c, ray))
        return self._of_qp.restore(point).y if self._of_qp else point.y
