"""`halpern` for semidefinite programs, with the Gram matrix 𝒜𝒜* factored once (Ye §4).

T is then a step of ADMM. From z, with the step σ = 1/ω,

    x = the projection of z on the cone,   s = (x − z)/σ
    w = x + σ(s − c),   y = (𝒜𝒜*)⁻¹(b − 𝒜w)/σ,   x̃ = w + σ𝒜*y
    T(z) = z + x̃ − x

so x and s are in the cone and complementary, x̃ satisfies the rows, and x̃ − x measures what is left.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from solver_core.arrays import Vector, norm, product
from solver_core.backends import LinearMap
from solver_core.cones.cone import Projector
from solver_core.forms.sdp.operator import operator_memory
from solver_core.forms.sdp.standard import Iterate, SdpForm
from solver_core.linalg.gram import Gram, contradiction
from solver_core.method import Context, Variant
from solver_core.methods.halpern.restarts import PrimalWeight, RestartRule
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.runs.sdp import Report, examples, linear_only, run_sdp

_CHECK_EVERY = 10  # steps between restart tests, so that a lucky step does not end an epoch
_LONGEST_BLOCK = 50  # steps between reports, so that a run does not go far past its tolerance
_IDLE_RESTARTS = 12  # with the error down to rounding; by then the weight has tried its range


def step(
    form: SdpForm, project: Projector, gram_inverse: LinearMap, z: Vector, weight: float
) -> tuple[Iterate, Vector]:
    """The point (x, y, s) that z stands for, and T(z) − z."""
    x = project(z)
    s = (x - z) * weight
    reduced = s - form.c
    y = gram_inverse @ (weight * form.b - form.operator.apply(weight * x + reduced))
    return Iterate(x, y, s), (reduced + form.operator.adjoint(y)) / weight


def steps(form: SdpForm, context: Context) -> Iterator[Report]:
    inverse, dual_rays = _factor_gram(form, context)
    project = form.layout.cone.projector(context.checkpoint)
    rule, weight = RestartRule(), PrimalWeight((norm(form.c) or 1.0) / (norm(form.b) or 1.0))
    x, y = form.scaled(*form.problem.start(context.warm_start))
    s = project(form.c - form.operator.adjoint(y)) if context.warm_start else 0 * x
    start, total, reported, idle = Iterate(x, y, s), 0, 0, 0
    while idle < _IDLE_RESTARTS:
        z = anchor = start.x - start.s / weight.value
        for k in count(1):
            point, change = step(form, project, inverse, z, weight.value)
            z, total = k / (k + 1) * (z + 2 * change) + anchor / (k + 1), total + 1
            if k == 1:
                rule.begin(first_error := norm(change))
            elif k % _CHECK_EVERY == 0 and rule.due(norm(change), k, total):
                break
            if total - reported >= min(context.block_length(), _LONGEST_BLOCK):
                yield Report(total - reported, point, dual_rays=dual_rays)
                reported, dual_rays = total, ()

        primal_rays: tuple[Vector, ...] = ()
        if norm(change) > 0.5 * first_error:  # it tends to the gap between cone and rows: a ray
            primal_rays = change, point.x - start.x
            dual_rays += inverse @ (form.b - form.operator.apply(point.x)), point.y - start.y
        yield Report(total - reported, point, primal_rays, dual_rays)
        reported, dual_rays = total, ()
        idle += not norm(change) > 1e-14 * norm(z)
        moved = Iterate(point.x + change, point.y, point.s)
        weight.update(norm(moved.x - start.x), norm(moved.s - start.s))
        start = moved


def _factor_gram(form: SdpForm, context: Context) -> tuple[LinearMap, tuple[Vector, ...]]:
    """(𝒜𝒜*)⁻¹, and a possible ray if there are dependent rows, since they may disagree."""
    gram, backend = Gram(form.A.gram, form.A.gram_nonzeros, context.checkpoint), context.backend
    gram.analysis.require_memory(context.memory_limit, "try low_rank")
    factor = gram.factor()
    if not factor.dependent:
        return backend.inverse(factor), ()
    ray = contradiction(partial(product, gram.matrix), factor, backend.to_host(form.b))
    return backend.inverse(factor), (backend.to_device(ray),)


def memory(problem: SemidefiniteProgram) -> float:
    layout, A = problem.layout, problem.A
    iterates = 8.0 * (24 * (layout.length + 2 * A.count) + 4 * np.square(float(layout.largest)))
    answer = 40.0 * problem.full_length
    return float(iterates + answer + 48 * A.gram_nonzeros + 3 * operator_memory(A, layout))


VARIANT = Variant(partial(run_sdp, steps), memory, examples, linear_only)
