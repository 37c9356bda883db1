"""Ye's and Skajaa's theorems, for `step: "theory"`."""

import math
from itertools import islice, pairwise

import numpy as np
import pytest
from scipy.optimize import nnls

from solver_core.descent.self_dual import Distance
from solver_core.forms.lp.scaling import scale
from solver_core.forms.lp.standard import StandardForm
from solver_core.linalg.gram import WeightedGram
from solver_core.methods import potential_primal as primal
from solver_core.methods import potential_primal_dual as primal_dual
from solver_core.methods import potential_prox as prox
from solver_core.problems.box import BoxProblem
from solver_core.problems.lp import LinearProgram
from solver_core.problems.simplex import SimplexProblem
from tests.support.theorems import CONTEXT, falsifiable, moves, potential_stepper, records

pytestmark = pytest.mark.parametrize("seed", range(4))
each_domain = pytest.mark.parametrize("domain", ["simplex", "box"])
of_primal = falsifiable((primal, "step", moves(0)))
of_primal_dual = falsifiable((primal_dual, "step", moves(1)))
of_prox = falsifiable((prox, "step", moves(0)))
SIZE, ALPHA = 9, primal_dual.CENTRALITY
FEW = 3  # variables, with an orthogonal A, where a test follows a sublinear method to its end


def instance(seed, domain, minimum=0.0, size=SIZE):
    """Least squares with a known minimum: an extra row of zeros adds it."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((2 * size // 3, size)), rng.random(size) * (np.arange(size) % 2)
    A = np.linalg.qr(A.T, mode="complete")[0] if size == FEW else A
    x /= x.sum() if domain == "simplex" else 1
    A, b = np.vstack([A, np.zeros(size)]), np.append(A @ x, (2 * minimum) ** 0.5)
    if domain == "simplex":
        return SimplexProblem.create(A, b)
    return BoxProblem.create(A, b, lower=0, upper=1 if domain == "box" else None)


def history(stepper, at, count=400):
    return pairwise(islice(records(stepper, at), count + 1))


def steps_to(gap, stepper, at, proved_fall, most):
    """Every step on the way must gain what the proof counts on, so a broken one fails at once."""
    for steps, (before, after) in enumerate(pairwise(records(stepper, at)), 1):
        assert before.potential - after.potential >= proved_fall(before, after)
        assert steps <= most
        if after.gap <= gap:
            break
    return steps


@of_primal
def test_the_primal_step_is_the_gradient_projection_of_section_2_2(seed):
    stepper, at = potential_stepper(primal, instance(seed, "simplex"))
    weight = SIZE + SIZE**0.5
    for before, after in history(stepper, at, 20):
        x, f, gradient = before.at
        p = (np.eye(SIZE) - np.outer(x, x) / (x @ x)) @ (weight / f * x * gradient - 1)
        assert np.linalg.norm(p) >= 1  # Lemma 2
        beta = 1 / (2 + weight * stepper.lipschitz / f)
        assert after.at.x - x == pytest.approx(-beta * x * p / np.linalg.norm(p), rel=1e-6)


@each_domain
@of_primal
def test_the_primal_potential_falls_by_the_proved_amount(seed, domain):
    problem = instance(seed, domain)
    stepper, at = potential_stepper(primal, problem)
    n = SIZE * (2 if domain == "box" else 1)
    weight, lipschitz = n + n**0.5, stepper.lipschitz
    assert 1 <= lipschitz / np.linalg.norm(problem.A.toarray(), 2) ** 2 <= 1.02
    for before, after in history(stepper, at):
        x = before.at.x
        f, barrier = problem.evaluate(x)[0], np.log(x * (1 - x) if domain == "box" else x).sum()
        assert before.potential == pytest.approx(weight * math.log(f) - barrier)
        assert after.potential - before.potential <= -f / (2 * (2 * f + weight * lipschitz))


@each_domain
@of_primal
def test_the_primal_method_keeps_to_theorem_3(seed, domain):
    (stepper, at), accuracy = potential_stepper(primal, instance(seed, domain, size=FEW)), 1e-2
    weight, first = stepper.weight, at.value
    largest = max(2 * first, weight * stepper.lipschitz)
    bound = 4 * weight * largest / first / accuracy * math.log(1 / accuracy)

    def fall(before, after):
        return before.at.value / (4 * largest)

    assert steps_to(accuracy * first, stepper, at, fall, bound) <= bound


def theorem_5(stepper):
    """The least fall of the potential in a step of either kind."""

    def fall(before, after):
        if np.array_equal(before.at.x, after.at.x):
            return ALPHA / 2 - ALPHA**2 / (2 * (1 - ALPHA))
        n, gap = stepper.model.barriers, before.gap
        share = gap / (2 * (2 * gap + stepper.weight * stepper.lipschitz))
        return n * ALPHA**2 / (n + ALPHA**2) * share

    return fall


@each_domain
@pytest.mark.parametrize("minimum", [0.0, 3.0])
@of_primal_dual
def test_each_primal_dual_step_keeps_to_theorem_5(seed, domain, minimum):
    stepper, at = potential_stepper(primal_dual, instance(seed, domain, minimum))
    kinds = set()
    for before, after in history(stepper, at):
        assert after.at.value - after.gap <= minimum
        assert before.potential - after.potential >= theorem_5(stepper)(before, after)
        kinds.add(dual := np.array_equal(before.at.x, after.at.x))
        if dual and domain == "simplex":  # Lemma 4: s = ∇f − λe, and it is nearly central
            products = after.at.x * stepper.slacks[0]
            assert np.ptp(after.at.gradient - stepper.slacks[0]) < 1e-9
            assert np.linalg.norm(products / products.mean() - 1) <= ALPHA
    assert kinds == {True, False}


@each_domain
@of_primal_dual
def test_the_primal_dual_method_keeps_to_theorem_6(seed, domain):
    (stepper, at), accuracy = potential_stepper(primal_dual, instance(seed, domain, 3.0, FEW)), 1e-3
    gap = accuracy * stepper.gap
    fall = stepper.threshold**2 * gap / (2 * (2 * gap + stepper.weight * stepper.lipschitz))
    total = stepper.model.barriers**0.5 * math.log(1 / accuracy) + ALPHA**2 / (2 * (1 - ALPHA))
    assert steps_to(gap, stepper, at, theorem_5(stepper), total / fall) <= total / fall


@each_domain
@of_primal
def test_the_primal_method_raises_its_bound_to_a_minimum_above_zero(seed, domain):
    stepper, at = potential_stepper(primal, instance(seed, domain, 3.0, FEW))

    def fall(before, after):
        moved = not np.array_equal(before.at.x, after.at.x)
        return moved * before.gap / (2 * (2 * before.gap + stepper.weight * stepper.lipschitz))

    for before, after in pairwise(records(stepper, at)):
        assert before.potential - after.potential >= fall(before, after)
        if after.gap <= 0.01:
            break
    assert 2.99 <= after.at.value - after.gap <= 3


@of_primal
def test_the_projected_self_dual_model_has_the_lipschitz_constant_1(seed):
    """Corollary 8, with a dependent row: the Hessian is a projection, and the steps keep to it."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((3, 6)) * [[1e3], [1], [1e-3]]
    A = np.vstack([A, A[0] - A[1]])
    form = StandardForm.of(
        scale(LinearProgram.create(rng.random(6), A, b=A @ rng.random(6))).problem
    )
    model = Distance(form, WeightedGram(form.A), True, CONTEXT)
    at = model.evaluate(np.full(model.size, 1 / model.size))
    stepper = primal.Printed(model, primal.METHOD.params(step="theory"), at)
    for before, after in history(stepper, at, 100):
        z, value, gradient = before.at
        assert gradient @ z == pytest.approx(gradient @ gradient)
        assert after.potential - before.potential <= -value / (2 * (2 * value + stepper.weight))


def prox_setting(problem):
    """ρ and λ. The method takes the Lipschitz constant a hundredth above its estimate."""
    return SIZE + SIZE**0.5, max(1.011 * np.linalg.norm(problem.A.toarray(), 2) ** 2 / 2, 1)


@pytest.mark.parametrize("accelerated", [False, True])
@of_prox
def test_the_prox_step_is_that_of_equations_5_18_and_19(seed, accelerated):
    problem = instance(seed, "orthant")
    stepper, at = potential_stepper(prox, problem, accelerated=accelerated)
    (weight, curvature), earlier = prox_setting(problem), at.x
    assert (at.x == 1).all()
    for k, (before, after) in enumerate(history(stepper, at, 20), 1):
        x, f, _ = before.at
        y, t = (
            x + accelerated * max(k - 2, 0) / (k + 1) * (x - earlier),
            f / (2 * weight * curvature),
        )
        v, earlier = y - t * weight / f * problem.evaluate(y)[1], x
        assert after.at.x - y == pytest.approx(
            (v + np.sqrt(v**2 + 4 * t)) / 2 - y, rel=0.01, abs=1e-4
        )


@of_prox
def test_the_prox_step_keeps_to_lemma_2_and_proposition_1(seed):
    stepper, at = potential_stepper(prox, instance(seed, "orthant"))
    weight, curvature = SIZE + SIZE**0.5, max(stepper.model.lipschitz(SIZE) / 2, 1)
    for before, after in history(stepper, at, 100):
        t = before.at.value / (2 * weight * curvature)
        mapped = (before.at.x - after.at.x) / t
        assert after.potential - before.potential <= -t / 2 * (mapped @ mapped)
        largest = max(after.at.x.max(), np.abs(before.at.gradient).max())
        assert mapped @ mapped >= 1 / (4 * largest**2)


@of_prox
def test_the_prox_method_keeps_to_theorem_1(seed):
    """The theorem's count is millions of steps here, which any method would meet.

    So this follows its proof, with (17) left as it stands instead of bounded by 1/M.
    """
    problem, accuracy = instance(seed, "orthant"), 1e-3
    (stepper, at), (weight, curvature) = potential_stepper(prox, problem), prox_setting(problem)

    def fall(before, after):
        x, f, gradient = before.at
        t = f / (2 * weight * curvature)
        scaled_gradient = weight / f * x * gradient - 1
        assert np.linalg.norm(scaled_gradient) >= 1  # Lemma 3
        mapped = scaled_gradient / (after.at.x + t * weight / f * gradient)  # (16)
        return 0.98 * t / 2 * (mapped @ mapped)

    bound = 16 * weight**2 * curvature / accuracy * math.log(at.value / accuracy)  # with M = 1
    assert steps_to(accuracy, stepper, at, fall, bound) <= bound


@of_prox
def test_acceleration_takes_fewer_prox_steps_than_the_plain_method(seed):
    """Skajaa's conjecture of §2.3 is measured, not proved."""
    problem = instance(seed, "orthant")

    def steps(accelerated):
        path = islice(records(*potential_stepper(prox, problem, accelerated=accelerated)), 2000)
        return next((k for k, record in enumerate(path) if record.at.value <= 1e-2), math.inf)

    assert steps(accelerated=True) < steps(accelerated=False) < math.inf


@of_prox
def test_the_prox_bound_stays_below_a_minimum_above_zero(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((20, 5)), rng.standard_normal(20)
    minimum = nnls(A, b)[1] ** 2 / 2
    for _, after in history(*potential_stepper(prox, BoxProblem.create(A, b, lower=0))):
        assert after.at.value - after.gap <= minimum + 1e-12
    assert after.at.value == pytest.approx(minimum, rel=1e-3)


def test_the_prox_does_not_cancel(seed):
    v = -(10.0 ** np.random.default_rng(seed).uniform(0, 12, 20))
    assert prox.prox(v, 1e-12, np.zeros((1, 20))) * -v == pytest.approx(1e-12, rel=1e-9, abs=0)
