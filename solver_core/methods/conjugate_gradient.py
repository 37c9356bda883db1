"""Projected conjugate gradients on the free face of a box, after Moré and Toraldo, and Dostál.

With p the subgradient of least norm and D the inverse of the Hessian's diagonal,

    d ← βd − Dp,   x ← clip(x + td)

where β is Polak and Ribière's and t minimises the objective along d. The direction survives when
variables reach a bound, so a changing face costs no restart. Variables leave their bounds when they
pull hard enough against the free ones. With an ℓ₁ term, zero is one more bound.

If that is slow on a convex problem, it shares its time with exact solves on the face.
"""

from pydantic import Field

from solver_core.arrays import Vector
from solver_core.method import Context, Method, Run
from solver_core.methods.descent.active_set import BoxActiveSet, WithActiveSet
from solver_core.methods.descent.box import BoxSpace
from solver_core.methods.descent.projected import conjugate_steps, no_memory
from solver_core.methods.descent.run import Descent
from solver_core.methods.descent.variants import box_variant
from solver_core.options import PaperParams, Params
from solver_core.problems.box import BoxProblem


class ConjugateParams(Params):
    gram: bool | None = Field(
        default=None,
        description="Factor the Hessian on the free variables when gradient steps are slow. "
        "Unset, that gets about half of the time; true, it starts at once.",
    )


class _Conjugate:
    def __init__(self, space: BoxSpace) -> None:
        self._space = space

    def restart(self) -> None:
        self._memory = no_memory(self._space.start)

    def advance(self, x: Vector, gradient: Vector, steps: int) -> Vector:
        space = self._space
        x, self._memory = space.compile(conjugate_steps)(
            space.objective, space.domain, x, gradient, self._memory, steps
        )
        return x

    def barrier(self, x: Vector) -> None:
        return None


def start(problem: BoxProblem, params: ConjugateParams, context: Context) -> Run:
    space = BoxSpace(problem, PaperParams(gram=False), context)
    if space.convex and params.gram is not False:
        return WithActiveSet(space, _Conjugate(space), BoxActiveSet(space), eager=bool(params.gram))
    return Descent(space, _Conjugate(space))


METHOD = Method(
    summary="Projected conjugate gradients on the free variables: the fastest for box problems.",
    variants={"box": box_variant(start)},
    params=ConjugateParams,
)
