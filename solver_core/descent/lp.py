"""The potential methods on a linear program: descents on the self-dual model.

The practical step restarts from the centre, in units in which the point that it has reached has
xⱼ = sⱼ. The solution is then nearer to the centre, and the next descent gains as much again.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from solver_core.arrays import Vector
from solver_core.descent.model import Point, StepperType
from solver_core.descent.potential import PotentialParams
from solver_core.descent.self_dual import Distance, Residuals, SelfDual
from solver_core.forms.lp.scaling import scale
from solver_core.forms.lp.standard import StandardForm
from solver_core.linalg.gram import WeightedGram
from solver_core.method import Blocks, Context, Progress, starting_at
from solver_core.problems.lp import LinearProgram, LpPoint
from solver_core.problems.lp.certificates import improving_ray, infeasibility_ray
from solver_core.problems.lp.check import DataNorms, measure
from solver_core.solution import worst

_ROUND = 16  # products, beyond what a factorisation is worth; longer ones gain less than a restart
_ROUND_WITHOUT_RESTARTS = 400  # products, so that the report at its end costs little
_LONGEST_ROUND = 5000  # products, so that a run still reports and restarts now and then
_NEAR = 1e-2  # the squared relative distance at which a point says enough to rescale by
_MOST_ROUNDS = 25  # before a restart that comes even so, since a descent slows as it goes
_MOST_FACTOR = 10.0  # by which a unit may change at once, as the point is only that accurate
_PATIENCE = 40  # restarts without a better point; the residuals wander while the units settle


def steps(
    stepper_type: StepperType,
    simplex: bool,
    params: PotentialParams,
    lp: LinearProgram,
    norms: DataNorms,
    context: Context,
) -> Blocks:
    first = lp.start(context.warm_start)
    yield starting_at(lambda: first)
    scaling, to_device = scale(lp, context.checkpoint), context.backend.to_device
    form = StandardForm.of(scaling.problem)
    model: SelfDual
    products, restarts, contradiction = float(_ROUND_WITHOUT_RESTARTS), None, tuple[Vector, ...]()
    if gram := WeightedGram.plan(form.A, params.gram, context):
        model = Distance(form, gram, simplex, context)
        ray = model.contradiction()[: lp.A.shape[0]]
        contradiction = (ray,) if infeasibility_ray(scaling.problem, [ray]) is not None else ()
        if params.rescale and params.step != "theory":
            products, restarts = _ROUND + gram.cost, model
    else:
        model = Residuals(form, simplex, context)

    def begin(z: Vector) -> Point:
        on_orthant = params.step == "theory" and not simplex  # Skajaa starts from e
        return model.evaluate(to_device(z if on_orthant else z / z[: model.barriers].sum()))

    z = np.where(np.arange(model.size) < model.barriers, 1.0, 0.0)
    if context.warm_start is not None:
        x, y, s = form.lift(scaling.scale(first))
        z = np.append(np.concatenate([x, [1.0], s, [0.0]]) + 1e-12, y)[: model.size]
    stepper = stepper_type(model, params, at := begin(z))
    least_error, idle_restarts, rounds = math.inf, 0, 0
    while idle_restarts <= _PATIENCE:
        left, rounds = math.ceil(products / stepper.products), rounds + 1
        while left:
            count = min(context.block_length(), left)
            at, left = model.evaluate(stepper.advance(at, count)), left - count
            x, y, tau, kappa = model.read(at)
            point = form.restore(x, y, max(abs(tau), 1e-100), rays=bool(kappa > tau))
            point = scaling.unscale(replace(point, dual_rays=point.dual_rays + contradiction))
            errors = measure(lp, point)[0]
            residuals = norms.residuals(errors)
            if (error := worst(residuals)) < least_error:
                least_error, idle_restarts = error, 0
            promising = error <= context.tolerance or _has_proof(lp, point)
            potential, kept = stepper.potential(at), partial(replace, point)
            yield Progress(count, errors.objective, residuals, potential, promising, point=kept)
            if not (distance := 2 * at.value / float(at.x @ at.x)) > 1e-30:
                return
        if restarts and (distance < _NEAR or rounds >= _MOST_ROUNDS):
            if restarts.rescale(_balancing_factors(at, context)):
                # The units can do no more, so the descents must, and they grow longer.
                products = min(1.5 * products, _LONGEST_ROUND)
            stepper = stepper_type(model, params, at := begin(np.ones(model.size)))
            idle_restarts, rounds = idle_restarts + 1, 0


def _balancing_factors(at: Point, context: Context) -> Vector:
    """√(xⱼ/sⱼ). Entries within the point's own error say nothing, so that is added to all."""
    x, s = np.split(context.backend.to_host(at.x) + math.sqrt(2 * at.value / at.x.size), 2)
    factors: Vector = np.clip(np.sqrt(x / s), 1 / _MOST_FACTOR, _MOST_FACTOR)
    return factors


def _has_proof(lp: LinearProgram, point: LpPoint) -> bool:
    return (
        infeasibility_ray(lp, point.dual_rays) is not None
        or improving_ray(lp, point.primal_rays) is not None
    )
