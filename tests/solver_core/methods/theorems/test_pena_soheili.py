"""Peña and Soheili's theorems, for `step: "theory"`. ρ is bounded through the planted answer."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

from solver_core import catalogue
from solver_core.backends import open_backend
from solver_core.driver import solve
from solver_core.method import Context
from solver_core.options import Options
from solver_core.problems.feasibility import FeasibilityProblem
from tests.support.conic import CONES, eigenvalues, planted

pytestmark = pytest.mark.parametrize("seed", range(4))
each_cone = pytest.mark.parametrize("name", CONES)


def instance(seed, name, margin):
    """A problem with unit orthant columns, an upper bound on ‖A‖ and a lower bound on ρ."""
    problem, y = planted(seed, CONES[name], margin)
    A, start = problem.A.toarray(), 0
    for block in problem.blocks:
        part = A[:, start : (start := start + block.build().dimension)]
        if block.cone == "nonneg" or block.size == 1:
            part /= np.linalg.norm(part, axis=0)
    norm = {"orthant": 1, "psd": np.linalg.norm(A, 2)}.get(name, 2**0.5 * np.linalg.norm(A, 2))
    thickness = eigenvalues(problem.blocks, y @ A).min()
    return FeasibilityProblem.create(A, problem.blocks), 1.005 * norm, thickness


def steps_to(status, problem, method, **params):
    solution = solve(problem, Options(method=method, params={"step": "theory", **params}))
    assert solution.status == status
    return solution.iterations


def states(problem, method, count):
    run = catalogue.stage(method, problem, step="theory").start(Context(open_backend("cpu"), 1e-6))
    for _ in range(count):
        if run.advance(1).stalled:
            return
        yield run.state


@each_cone
def test_the_perceptrons_and_von_neumann_end_within_the_squared_condition(seed, name):
    problem, norm, thickness = instance(seed, name, 0.1)
    bound = (norm / thickness) ** 2
    assert steps_to("feasible", problem, "perceptron") <= bound
    assert steps_to("feasible", problem, "perceptron", normalised=True) <= bound
    assert steps_to("feasible", problem, "von_neumann") <= bound


@each_cone
def test_the_smooth_methods_end_within_about_the_condition(seed, name):
    problem, norm, thickness = instance(seed, name, 0.01)
    condition = norm / thickness
    entropy = math.log(problem.cone.rank)
    assert (
        steps_to("feasible", problem, "smooth_perceptron") <= 2 * condition * (2 * entropy) ** 0.5
    )
    # Each round halves ‖Ax‖, which cannot go below ρ, and ends once μ ≤ ρ²/2.
    spectral = 2**0.5 * np.linalg.norm(problem.A.toarray(), 2) / thickness
    rounds = math.log2(condition) + 1
    assert steps_to("feasible", problem, "smooth_von_neumann") <= 8**0.5 * spectral * rounds


@each_cone
def test_the_smooth_perceptron_keeps_the_excessive_gap(seed, name):
    problem, _, _ = instance(seed, name, 1e-4)
    for state in states(problem, "smooth_perceptron", 60):
        values, smoothing = eigenvalues(problem.blocks, state.y @ problem.A), state.smoothing
        smoothed = -smoothing * (logsumexp(-values / smoothing) - math.log(values.size))
        assert state.point.product @ state.point.product / 2 <= smoothed - state.y @ state.y / 2
        weights = eigenvalues(problem.blocks, state.point.x)
        assert weights.min() > -1e-12
        assert weights.sum() == pytest.approx(1)
    assert state.age == 60


@each_cone
@pytest.mark.parametrize("margin", [1e-4, -0.01])
def test_the_combined_method_keeps_the_excessive_gap(seed, name, margin):
    problem, _, _ = instance(seed, name, margin)
    centres = set()
    for state in states(problem, "smooth_von_neumann", 60):
        # min ⟨g, x⟩ + μ/2·‖x − x̄‖² over Δ, in terms of the eigenvalues of x̄ − g/μ.
        aim = eigenvalues(problem.blocks, state.centre - state.y @ problem.A / state.smoothing)
        falling = np.sort(aim)[::-1]
        x = np.maximum(aim - ((falling.cumsum() - 1) / np.arange(1, aim.size + 1)).max(), 0)
        centre = eigenvalues(problem.blocks, state.centre)
        smoothed = state.smoothing * (x @ x - 2 * x @ aim + centre @ centre) / 2
        excess = smoothed - state.y @ state.y / 2 - state.point.product @ state.point.product / 2
        assert excess > -1e-12
        centres.add(state.centre.tobytes())
    assert len(centres) > 1


@each_cone
def test_von_neumann_meets_dantzigs_rate(seed, name):
    problem, norm, _ = instance(seed, name, 0)
    for step, state in enumerate(states(problem, "von_neumann", 60), 1):
        assert np.linalg.norm(state.point.product) <= norm / step**0.5


def test_both_von_neumann_methods_converge_linearly_around_an_inner_ball(seed):
    """The hull of ±Q holds the ball of radius |ρ| = 1/√m."""
    rng, rows = np.random.default_rng(seed), 6
    Q, others = np.linalg.qr(rng.standard_normal((rows, rows)))[0], rng.random((rows, 20))
    A = np.hstack([Q, -Q, others / np.linalg.norm(others, axis=0)])
    problem = FeasibilityProblem.create(A)
    for step, state in enumerate(states(problem, "von_neumann", 60), 1):
        assert np.linalg.norm(state.point.product) <= math.exp(-step / rows / 2)
    round_length = 8 * np.linalg.norm(A, 2) * rows**0.5
    assert steps_to("infeasible", problem, "smooth_von_neumann") <= round_length * math.log2(1e7)
