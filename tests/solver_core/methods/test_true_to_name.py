"""The default step of each paper's method keeps what makes it that method."""

import math
from itertools import islice, pairwise

import numpy as np
import pytest

from solver_core import Options, solve
from solver_core.descent.box import InteriorBoxModel
from solver_core.descent.psd import InteriorPsdModel
from solver_core.driver import Host
from solver_core.methods import affine_scaling, barrier, potential_primal, potential_primal_dual
from solver_core.problems.box import BoxProblem
from solver_core.problems.simplex import SimplexProblem
from tests.support.box import minimiser, sensing, value
from tests.support.theorems import CONTEXT, potential_stepper, records

pytestmark = pytest.mark.parametrize("seed", range(3))


def least_squares(seed, domain):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((30, 12)), rng.standard_normal(30)
    if domain == "psd":
        return sensing(rng, order=6, rows=40, rank=2, noise=0.5)[0]
    return (
        SimplexProblem.create(A, b)
        if domain == "simplex"
        else BoxProblem.create(A, b, lower=0, upper=0.2)
    )


def interior_path(method, problem, steps):
    params = method.METHOD.params(gram=False)
    model = (InteriorPsdModel if problem.kind == "sdp" else InteriorBoxModel)(
        problem, params, CONTEXT
    )
    at = model.evaluate(model.start)
    stepper = method.Practical(model, params, at)
    for _ in range(steps):
        yield stepper, at
        at = stepper.step(at)


def distances(problem, x):
    if problem.kind == "sdp":
        return np.linalg.eigvalsh(x.reshape(problem.order, -1))
    return np.append(x - problem.lower, problem.upper - x)


@pytest.mark.parametrize("domain", ["box", "psd"])
def test_barrier_keeps_its_barrier_and_follows_the_central_path(seed, domain):
    problem, earlier, weights = least_squares(seed, domain), None, []
    for stepper, at in interior_path(barrier, problem, 30):
        logs = np.log(distances(problem, at.x)).sum()
        assert stepper.potential(at) == pytest.approx(at.value - stepper.mu * logs)
        if earlier:  # each step lowers φ for the μ that it was taken with
            assert at.value - weights[-1] * logs <= earlier + 1e-9
        earlier = stepper.potential(at)
        weights.append(stepper.mu)
        if stepper.mu < 1e-7 * weights[0]:
            break
    assert 0 < weights[-1] < 1e-4 * weights[0]
    if domain == "psd":  # on the central path, XG = μI
        X, G = (v.reshape(problem.order, -1) for v in (at.x, at.gradient))
        products = np.linalg.eigvals(X @ G).real
        assert np.median(products) / stepper.mu == pytest.approx(10, abs=9.9)


@pytest.mark.parametrize("domain", ["box", "psd"])
def test_affine_scaling_descends_and_nears_the_boundary_only_by_shares(seed, domain):
    problem = least_squares(seed, domain)
    path = [at for _, at in interior_path(affine_scaling, problem, 25)]
    for before, after in pairwise(path):
        assert after.value <= before.value
        assert distances(problem, after.x).min() >= 0.099 * distances(problem, before.x).min() > 0
    assert distances(problem, path[-1].x).min() < 1e-3 * distances(problem, path[0].x).min()


@pytest.mark.parametrize("method", [potential_primal, potential_primal_dual])
@pytest.mark.parametrize("domain", ["box", "simplex"])
def test_the_potential_falls_at_every_step_and_its_bound_is_true(seed, method, domain):
    problem = least_squares(seed, domain)
    lowest = value(problem, minimiser(problem))
    path = records(*potential_stepper(method, problem, step="practical", gram=False))
    for before, after in pairwise(islice(path, 500)):
        assert after.potential < before.potential
        assert after.at.value - after.gap <= lowest + 1e-9
        if after.gap < 1e-7:
            break
    assert after.gap < 1e-7


@pytest.mark.parametrize("domain", ["box", "simplex"])
def test_the_primal_dual_method_takes_dual_steps_on_its_own_potential(seed, domain):
    problem, dual_steps = least_squares(seed, domain), 0
    stepper, at = potential_stepper(potential_primal_dual, problem, step="practical", gram=False)
    for _ in range(10):
        before, at = stepper.slacks, stepper.step(at)
        slacks, room = stepper.slacks, np.abs(at.x - stepper.model.bounds)
        expected = stepper.weight * math.log(stepper.gap) - np.log(room * slacks).sum()
        assert stepper.potential(at) == pytest.approx(expected)
        if slacks is not before:  # s = ∇f − λe, or s − y = ∇f between bounds, and f − δ = x·s
            dual_steps += 1
            assert np.ptp(at.gradient - slacks[0] + slacks[1:].sum(axis=0)) < 1e-9
            assert stepper.gap == pytest.approx((room * slacks).sum())
    assert dual_steps >= 3


@pytest.mark.parametrize("method", ["affine_scaling", "barrier"])
def test_a_warm_start_on_another_face_of_the_psd_cone_does_not_jam(seed, method):
    problem, other = least_squares(seed, "psd"), solve(least_squares(seed + 10, "psd"))
    points = []
    options = Options(method=method, warm_start=other.fields, max_iterations=2000)
    assert solve(problem, options, Host(record=points.append)).status == "optimal"
    assert method == "affine_scaling" or all("potential" in point for point in points)
