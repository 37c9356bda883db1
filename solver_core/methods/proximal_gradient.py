"""The proximal gradient method (Sanghavi, §16.4), plain or with Beck and Teboulle's acceleration.

    y = x + θ(x − previous x),   x ← prox(y − ∇f(y)/L)

The prox is the soft threshold within the bounds (ISTA, §16.2.1), or the projection on the simplex
or the PSD cone (§16.3). `theory` takes for L the Hessian's largest eigenvalue. `practical` weighs
each variable by its curvature, fits L to each step, and drops the momentum when it points uphill.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from solver_core.arrays import Vector
from solver_core.backends import portable
from solver_core.method import Context, Method, Run
from solver_core.methods.descent.box import BoxSpace
from solver_core.methods.descent.objective import Objective, hessian_times
from solver_core.methods.descent.psd import PsdSpace, psd_variant
from solver_core.methods.descent.run import Descent
from solver_core.methods.descent.simplex import SimplexSpace, project_on_simplex
from solver_core.methods.descent.space import Domain, Space
from solver_core.methods.descent.variants import box_variant, simplex_variant
from solver_core.options import PaperParams
from solver_core.problems.box import BoxProblem
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.problems.simplex import SimplexProblem

_EASING = 0.95  # of L, after every practical step
_LEAST_LIPSCHITZ = 1e-6  # in the metric, where the diagonal of the Hessian is 1


class ProximalParams(PaperParams):
    accelerated: bool | None = Field(
        default=None, description="Use momentum. Unset, `practical` does and `theory` does not."
    )


class Momentum(NamedTuple):
    move: Vector
    """The last step."""
    change: Vector
    """What it added to the gradient."""
    weight: float
    """The t of Beck and Teboulle: 0 at first, and 1 after a restart."""
    lipschitz: float


def _steps_with(
    prox: Callable[[Any, Vector, Vector, float], Vector],
) -> Callable[..., tuple[Vector, Momentum]]:
    """The loop around a prox, which compiled code cannot take as an argument."""

    def steps(
        f: Objective,
        domain: Any,
        x: Vector,
        gradient: Vector,
        momentum: Momentum,
        accelerated: bool,
        practical: bool,
        count: int,
    ) -> tuple[Vector, Momentum]:
        move, change, weight, lipschitz = momentum
        for _ in range(count):
            following = (1 + (1 + 4 * weight * weight) ** 0.5) / 2 if accelerated else 1.0
            share = max(weight - 1, 0.0) / following
            y, slope = x + share * move, gradient + share * change
            while True:
                new = prox(domain, y, slope, lipschitz)
                step = new - y
                bent, stretched = hessian_times(f, step), domain.metric * step
                curvature, length = float(step @ bent), float(step @ stretched)
                if not (practical and curvature > lipschitz * length):
                    break
                lipschitz = max(1.5 * lipschitz, curvature / length)
            move, change = new - x, bent + share * change
            x, gradient, weight = new, gradient + change, following
            if practical:
                lipschitz = max(_EASING * lipschitz, _LEAST_LIPSCHITZ)
                if stretched @ move < 0:
                    weight = 1.0
        return x, Momentum(move, change, weight, lipschitz)

    return steps


@portable
def _prox(domain: Domain, y: Vector, slope: Vector, lipschitz: float) -> Vector:
    mobility = 1 / (lipschitz * domain.metric)
    if domain.simplex:  # a constant in the slope changes nothing but the rounding
        return project_on_simplex(y - (slope - y @ slope) * mobility, mobility)
    l1 = domain.l1
    shrunk = np.minimum(np.maximum(y - (slope + l1) * mobility, 0.0), y - (slope - l1) * mobility)
    return np.minimum(np.maximum(shrunk, domain.lower), domain.upper)


class _Cone(NamedTuple):
    space: PsdSpace
    metric: float


def _prox_on_cone(cone: _Cone, y: Vector, slope: Vector, lipschitz: float) -> Vector:
    return cone.space.project(y - slope / (lipschitz * cone.metric))


_polyhedral_steps = portable(_steps_with(_prox))
_conic_steps = _steps_with(_prox_on_cone)


class Proximal:
    def __init__(self, space: Space, domain: Domain | None, params: ProximalParams) -> None:
        self._space, self._domain, self._practical = space, domain, params.step == "practical"
        self._accelerated = self._practical if params.accelerated is None else params.accelerated

    def restart(self) -> None:
        space, rest = self._space, np.zeros_like(self._space.start)
        self._set: Domain | _Cone | None = self._domain
        lipschitz = 1.0
        if isinstance(space, PsdSpace):
            self._set = _Cone(space, space.lipschitz())
        elif not self._practical:
            lipschitz = space.lipschitz()
        self._momentum = Momentum(rest, rest, 0.0, lipschitz)

    def advance(self, x: Vector, gradient: Vector, steps: int) -> Vector:
        space, style = self._space, (self._accelerated, self._practical)
        loop = _conic_steps if self._domain is None else space.compile(_polyhedral_steps)
        x, self._momentum = loop(
            space.objective, self._set, x, gradient, self._momentum, *style, steps
        )
        return x

    def barrier(self, x: Vector) -> None:
        return None


def start_box(problem: BoxProblem, params: ProximalParams, context: Context) -> Run:
    space = BoxSpace(problem, params, context)
    return Descent(space, Proximal(space, space.domain, params))


def start_simplex(problem: SimplexProblem, params: ProximalParams, context: Context) -> Run:
    space = SimplexSpace(problem, params, context)
    return Descent(space, Proximal(space, space.domain, params))


def start_psd(problem: SemidefiniteProgram, params: ProximalParams, context: Context) -> Run:
    space = PsdSpace(problem, params, context)
    return Descent(space, Proximal(space, None, params))


METHOD = Method(
    summary="Proximal gradient steps: ISTA and projection, accelerated and restarted.",
    variants={
        "box": box_variant(start_box, {"step": "theory"}),
        "simplex": simplex_variant(start_simplex),
        "sdp": psd_variant(start_psd),
    },
    params=ProximalParams,
)
