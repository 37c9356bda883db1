"""Projected conjugate gradients on the free face of a box, after Moré and Toraldo, and Dostál.

With p the subgradient of least norm and D the inverse of the Hessian's diagonal,

    d ← βd − Dp,   x ← clip(x + td)

where β is Polak and Ribière's and t minimises the objective along d. The direction survives when
variables reach a bound, so a changing face costs no restart. Variables leave their bounds when they
pull hard enough against the free ones. With an ℓ₁ term, zero is one more bound.

If that is slow on a convex problem, it shares its time with exact solves on the face (`newton`).
"""

from itertools import islice

from pydantic import Field

from solver_core.arrays import Vector
from solver_core.method import Context, Method, Progress, Run
from solver_core.methods.descent.box import BoxSpace
from solver_core.methods.descent.newton import ActiveSet
from solver_core.methods.descent.projected import conjugate_steps, no_memory
from solver_core.methods.descent.run import Descent
from solver_core.methods.descent.variants import box_variant
from solver_core.options import PaperParams, Params
from solver_core.problems.box import BoxProblem

_FEWEST_ROUNDS = 4
_POLISHED = 200  # variables up to which a face is always solved exactly at the end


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


class _WithNewton(Descent):
    """Whenever the steps have doubled, gives the active-set method as much time as they took."""

    def __init__(self, space: BoxSpace, eager: bool) -> None:
        super().__init__(space, _Conjugate(space))
        self._box, self._active_set = space, ActiveSet(space)
        self._due, self._favour = (1, 1000) if eager else (50, 1)
        self._polish = space.problem.c.size <= _POLISHED

    def advance(self, steps: int) -> Progress:
        progress = super().advance(steps)
        polish = self._polish and progress.promising
        if self.steps < self._due and not (polish or progress.stalled):
            return progress
        backend = self._box.context.backend
        x, credit = backend.to_host(self.x), self._favour * self.steps
        rounds = int(credit / self._active_set.cost(self._box.problem.gauge.free(x).sum(), credit))
        if rounds < _FEWEST_ROUNDS and not polish:
            self._due = int(1.3 * self.steps)
            return progress
        self._due, self._polish = 2 * self.steps, self._polish and not polish
        for lower in islice(self._active_set.rounds(x), max(rounds, _FEWEST_ROUNDS)):
            progress = self.move_to(backend.to_device(lower), progress.steps)
        self.stepper.restart()
        return progress


def start(problem: BoxProblem, params: ConjugateParams, context: Context) -> Run:
    space = BoxSpace(problem, PaperParams(gram=False), context)
    if space.convex and params.gram is not False:
        return _WithNewton(space, eager=bool(params.gram))
    return Descent(space, _Conjugate(space))


METHOD = Method(
    summary="Projected conjugate gradients on the free variables: the fastest for box problems.",
    variants={"box": box_variant(start)},
    params=ConjugateParams,
)
