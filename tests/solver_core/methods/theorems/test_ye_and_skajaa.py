"""Ye's and Skajaa's theorems, for `step: "theory"`."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import nnls
from solver_core.methods.potential.descent import CENTRALITY, Rule
from solver_core.methods.potential.params import PotentialParams
from solver_core.methods.potential.skajaa import prox

from solver_core import catalogue
from solver_core.backends import open_backend
from solver_core.descent.lp import PotentialLp
from solver_core.method import Context
from solver_core.problems.box import BoxProblem
from solver_core.problems.lp import LinearProgram
from solver_core.problems.lp.check import DataNorms
from solver_core.problems.simplex import SimplexProblem

pytestmark = pytest.mark.parametrize("seed", range(4))
each_domain = pytest.mark.parametrize("domain", ["simplex", "box"])
CONTEXT = Context(open_backend("cpu"), 1e-6)
SIZE = 9


def instance(seed, domain, minimum=0.0):
    """Least squares with a known minimum: an extra row of zeros adds it."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((6, SIZE)), rng.random(SIZE) * (np.arange(SIZE) % 2)
    x /= x.sum() if domain == "simplex" else 1
    A, b = np.vstack([A, np.zeros(SIZE)]), np.append(A @ x, (2 * minimum) ** 0.5)
    if domain == "simplex":
        return SimplexProblem.create(A, b)
    return BoxProblem.create(A, b, lower=0, upper=1 if domain == "box" else None)


def descent_of(method, problem, **params):
    return catalogue.stage(method, problem, step="theory", **params).start(CONTEXT).descent


def history(descent, count=400):
    """Pairs of consecutive (state, potential), each checked to be interior."""
    records = [(descent.state, descent.potential)]
    for _ in range(count):
        descent.advance(1)
        z, model = descent.state.z, descent.model
        assert np.all((model.lower < z) & (z < model.upper))
        assert not model.simplex.any() or z.sum() == pytest.approx(1)
        records.append((descent.state, descent.potential))
    return pairwise(records)


def reaches(descent, gap, steps):
    for _ in range(math.ceil(steps / 200)):
        descent.advance(200)
        if descent.state.gap <= gap:
            return True
    return False


@each_domain
def test_the_primal_potential_falls_by_the_proved_amount(seed, domain):
    problem = instance(seed, domain)
    descent = descent_of("potential_primal", problem)
    n = SIZE * (2 if domain == "box" else 1)
    weight, lipschitz = n + n**0.5, descent.model.lipschitz
    assert 1 <= lipschitz / np.linalg.norm(problem.A.toarray(), 2) ** 2 <= 1.02
    for (state, before), (_, after) in history(descent):
        f, x = problem.evaluate(state.z)[0], state.z
        barrier = np.log(x * (1 - x) if domain == "box" else x).sum()
        assert before == pytest.approx(weight * math.log(f) - barrier)
        assert after - before <= -f / (2 * (2 * f + weight * lipschitz))


@each_domain
def test_the_primal_method_keeps_to_theorem_3(seed, domain):
    descent, accuracy = descent_of("potential_primal", instance(seed, domain)), 1e-2
    weight, first = descent.model.weight, descent.state.value
    steps = 4 * weight * max(2, weight * descent.model.lipschitz / first)
    assert reaches(descent, accuracy * first, steps / accuracy * math.log(1 / accuracy))


@each_domain
@pytest.mark.parametrize("minimum", [0.0, 3.0])
def test_each_primal_dual_step_keeps_to_theorem_5(seed, domain, minimum):
    descent = descent_of("potential_primal_dual", instance(seed, domain, minimum))
    n, stiffness = descent.model.barriers, descent.model.weight * descent.model.lipschitz
    alpha, kinds = CENTRALITY, set()
    for (state, before), (following, after) in history(descent):
        assert following.value - following.gap <= minimum
        kinds.add(dual := np.array_equal(state.z, following.z))
        if dual:
            assert after - before <= -alpha / 2 + alpha**2 / (2 * (1 - alpha))
        else:
            share = state.gap / (2 * (2 * state.gap + stiffness))
            assert after - before <= -n * alpha**2 / (n + alpha**2) * share
    assert kinds == {True, False}


@each_domain
def test_the_primal_dual_method_keeps_to_theorem_6(seed, domain):
    descent, accuracy = descent_of("potential_primal_dual", instance(seed, domain, 3.0)), 1e-3
    model, gap = descent.model, accuracy * descent.state.gap
    fall = descent.threshold**2 * gap / (2 * (2 * gap + model.weight * model.lipschitz))
    total = model.barriers**0.5 * math.log(1 / accuracy) + CENTRALITY**2 / (2 * (1 - CENTRALITY))
    assert reaches(descent, gap, total / fall)


@each_domain
def test_the_primal_method_raises_its_bound_to_a_minimum_above_zero(seed, domain):
    descent = descent_of("potential_primal", instance(seed, domain, 3.0))
    assert reaches(descent, 0.01, 10**6)
    assert 2.99 <= descent.state.value - descent.state.gap <= 3


def test_the_projected_self_dual_model_has_the_lipschitz_constant_1(seed):
    """Corollary 8, with a dependent row: the Hessian is a projection, and the steps keep to it."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((3, 6)) * [[1e3], [1], [1e-3]]
    A = np.vstack([A, A[0] - A[1]])
    lp = LinearProgram.create(rng.random(6), A, b=A @ rng.random(6))
    rule = Rule("primal", PotentialParams(step="theory", gram=True))
    descent = PotentialLp(rule, lp, DataNorms.of(lp), CONTEXT).descent
    for (state, before), (_, after) in history(descent, 100):
        assert state.gradient @ state.z == pytest.approx(state.gradient @ state.gradient)
        assert after - before <= -state.value / (2 * (2 * state.value + descent.model.weight))


def test_the_prox_step_keeps_to_lemma_2_and_proposition_1(seed):
    descent = descent_of("potential_prox", instance(seed, "orthant"))
    weight, curvature = SIZE + SIZE**0.5, max(descent.model.lipschitz / 2, 1)
    for (state, before), (following, after) in history(descent, 100):
        t = state.value / (2 * weight * curvature)
        mapped = (state.z - following.z) / t
        assert after - before <= -t / 2 * (mapped @ mapped)
        largest = max(following.z.max(), np.abs(state.gradient).max())
        assert mapped @ mapped >= 1 / (4 * largest**2)


@pytest.mark.parametrize("accelerated", [False, True])
def test_the_prox_method_keeps_to_theorem_1(seed, accelerated):
    descent = descent_of("potential_prox", instance(seed, "orthant"), accelerated=accelerated)
    model, accuracy = descent.model, 1e-3
    steps = 8 * model.weight**2 * model.lipschitz / accuracy  # with M = 1, the least it can be
    assert reaches(descent, accuracy, steps * math.log(descent.state.value / accuracy))


def test_the_prox_bound_stays_below_a_minimum_above_zero(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((20, 5)), rng.standard_normal(20)
    descent = descent_of("potential_prox", BoxProblem.create(A, b, lower=0))
    minimum = nnls(A, b)[1] ** 2 / 2
    for _, (state, _) in history(descent):
        assert state.value - state.gap <= minimum + 1e-12
    assert state.value == pytest.approx(minimum, rel=1e-3)


def test_the_prox_does_not_cancel(seed):
    v = -(10.0 ** np.random.default_rng(seed).uniform(0, 12, 20))
    assert prox(v, 1e-12, np.zeros(20)) * -v == pytest.approx(1e-12, rel=1e-9, abs=0)
