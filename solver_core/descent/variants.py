"""The catalogue entries of a descent method: one for each problem type that it takes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from solver_core.descent import lp
from solver_core.descent.box import InteriorBoxModel
from solver_core.descent.model import StepperType, UserModel
from solver_core.descent.potential import PotentialParams
from solver_core.descent.run import Descent
from solver_core.descent.simplex import SimplexModel
from solver_core.errors import ProblemError
from solver_core.forms.sdp.operator import operator_memory
from solver_core.forms.split import is_fixed
from solver_core.method import Blocks, Context, Iterate, Progress, Variant
from solver_core.problems.box import BoxProblem
from solver_core.problems.lp import LinearProgram
from solver_core.problems.quadratic import Quadratic
from solver_core.problems.sdp import RankOneGroup, SemidefiniteProgram
from solver_core.problems.simplex import SimplexProblem
from solver_core.runs.lp import examples, prepare, run_lp

ModelType = Callable[[Any, Any, Context], UserModel]
Objection = Callable[[Any, Any], str | None]

_NOT_CONVEX = "its dual bound needs a convex objective"
_QUICK_ORDER = 500  # up to this, convexity is tested in milliseconds, before a job is accepted
_EXAMPLE = [[1.0, 2.0, 0.0], [0.0, 1.0, 3.0]], [1.0, 2.0]  # A and b, to reach the compiled code


def descend(model_type: ModelType, stepper_type: StepperType) -> Iterate:
    def iterate(problem: Any, params: Any, context: Context) -> Blocks:
        if isinstance(problem, BoxProblem) and is_fixed(problem).all():
            return iter([Progress(0, None, {}, promising=True, point=problem.origin)])
        return Descent(model_type(problem, params, context), stepper_type).blocks()

    return iterate


def box_variant(iterate: Iterate, objection: Objection = lambda problem, params: None) -> Variant:
    example = BoxProblem.create(*_EXAMPLE, lower=[0.0, 0.0, -math.inf])
    return Variant(iterate, _memory, lambda: iter([(example, {})]), objection)


def simplex_variant(
    iterate: Iterate, objection: Objection = lambda problem, params: None
) -> Variant:
    example = SimplexProblem.create(*_EXAMPLE)
    return Variant(iterate, _memory, lambda: iter([(example, {})]), objection)


def psd_variant(iterate: Iterate) -> Variant:
    def memory(problem: SemidefiniteProgram) -> float:
        iterates = 8.0 * 24 * (problem.layout.length + problem.A.count)
        return iterates + 40.0 * problem.full_length + operator_memory(problem.A, problem.layout)

    def objection(problem: SemidefiniteProgram, params: Any) -> str | None:
        return None if problem.least_squares else "it needs the least_squares objective"

    group = RankOneGroup(np.array([[1.0, 0.0], [1.0, 1.0]]))
    example = SemidefiniteProgram.create(A=group, b=[2.0, 3.0], objective="least_squares")
    return Variant(iterate, memory, lambda: iter([(example, {})]), objection)


def potential_variants(
    stepper_type: StepperType, box_objection: Objection, simplex: bool
) -> dict[str, Variant]:
    """Ye's methods keep to a `simplex` and start from a centre. Skajaa's starts from e."""

    def iterate_lp(problem: LinearProgram, params: PotentialParams, context: Context) -> Blocks:
        steps = partial(lp.steps, stepper_type, simplex, params)
        return run_lp(problem, prepare(problem, context, params.presolve), steps, context)

    def convex_only(model_type: ModelType) -> Iterate:
        def iterate(problem: Quadratic, params: PotentialParams, context: Context) -> Blocks:
            if not problem.is_convex(context.checkpoint):
                raise ProblemError(
                    f"this method does not apply: {_NOT_CONVEX}; try proximal_gradient"
                )
            return descend(model_type, stepper_type)(problem, params, context)

        return iterate

    box_model = partial(InteriorBoxModel, margin=math.inf if simplex else 1.0, damped=simplex)
    variants = {
        "lp": Variant(iterate_lp, _lp_memory, examples),
        "box": box_variant(
            convex_only(box_model),
            lambda problem, params: _objection(problem, params) or box_objection(problem, params),
        ),
    }
    on_simplex = simplex_variant(convex_only(partial(SimplexModel, margin=1e-8)), _objection)
    return variants | {"simplex": on_simplex} if simplex else variants


def _objection(problem: Quadratic, params: PotentialParams) -> str | None:
    has_l1 = isinstance(problem, BoxProblem) and problem.l1 > 0
    if params.gram and (has_l1 or not problem.least_squares):
        return "params.gram reweights the rows of A, so ½‖Ax − b‖² must be the whole objective"
    quick = problem.c.size <= _QUICK_ORDER and problem.size < 10**6
    return _NOT_CONVEX if quick and not problem.is_convex() else None


def _memory(problem: Quadratic) -> float:
    return 60.0 * (problem.A.nnz + problem.Q.nnz) + 400.0 * problem.c.size + 80.0 * problem.b.size


def _lp_memory(problem: LinearProgram) -> float:
    """Without the Gram matrix, which is measured against the limit when it is planned."""
    return 150.0 * problem.size + 1000.0 * sum(problem.A.shape)
