"""Peña and Soheili's theorems, for `step: "theory"`. ρ is bounded through the planted answer."""

import math
from functools import partial
from itertools import islice, takewhile

import numpy as np
import pytest
from scipy.special import logsumexp

from solver_core.driver import solve
from solver_core.forms.feasibility import System
from solver_core.methods import perceptron, smooth_perceptron, smooth_von_neumann, von_neumann
from solver_core.options import Options, PaperParams
from solver_core.problems.feasibility import FeasibilityProblem
from tests.support.conic import CONES, eigenvalues, planted
from tests.support.theorems import CONTEXT, falsifiable, moves

pytestmark = pytest.mark.parametrize("seed", range(4))
each_cone = pytest.mark.parametrize("name", CONES)


def moves_image(step, factor):
    return lambda point, *rest: point.towards(step(point, *rest), factor)


def moves_smoothly(step, factor):
    """The point and y move by the factor, while μ falls as it should."""

    def changed(at, k, respond):
        found = step(at, k, respond)
        y = at.y + factor * (found.y - at.y)
        response, values = respond(y, found.smoothing)
        point = at.point.towards(found.point, factor)
        return found._replace(point=point, y=y, response=response, eigenvalues=values)

    return changed


def adds(step, factor):
    """From y = 0 a perceptron has no scale of its own, so its first column is left whole."""
    return lambda y, *rest: (moves(0)(step, factor) if y.any() else step)(y, *rest)


of_perceptron = falsifiable(
    (perceptron, "classical_step", adds), (perceptron, "normalised_step", adds)
)
of_von_neumann = falsifiable((von_neumann, "step", moves_image))
of_smooth = falsifiable((smooth_perceptron, "step", moves_smoothly))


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


def ends_within(bound, status, problem, method, **params):
    most = int(min(bound, 2000))  # so that a broken step fails soon
    options = Options(method=method, params={"step": "theory", **params}, max_iterations=most)
    return solve(problem, options).status == status


def centred(problem):
    system = System(problem, PaperParams(step="theory"), CONTEXT)
    return system, system.normalised(problem.cone.identity())


def unsolved(states, count=60):
    return islice(takewhile(lambda state: state.eigenvalues.min() <= 0, states), count)


@each_cone
@pytest.mark.parametrize("normalised", [False, True])
@of_perceptron
def test_the_perceptrons_end_within_the_squared_condition(seed, name, normalised):
    """Block and Novikoff: each column gains ρ along the answer, yet the squared length of their
    sum grows by at most ‖A‖²."""
    problem, norm, thickness = instance(seed, name, 0.1)
    params, before = perceptron.PerceptronParams(normalised=normalised), 0.0
    for k, state in enumerate(unsolved(perceptron.steps(*centred(problem), params)), 1):
        total = state.y * (k / norm if normalised else 1)
        assert np.linalg.norm(total - before) >= thickness / norm
        assert k * thickness / norm <= np.linalg.norm(before := total) <= k**0.5 * (1 + 1e-12)
    assert ends_within(
        (norm / thickness) ** 2, "feasible", problem, "perceptron", normalised=normalised
    )


def assert_dantzigs_rate(problem, norm):
    """The rate follows from this: 1/‖y‖² grows by at least 1/‖A‖² with every step."""
    system, centre = centred(problem)
    before = np.linalg.norm(centre.Ax)
    for step, state in enumerate(unsolved(von_neumann.steps(system, centre, None)), 1):
        length = np.linalg.norm(state.point.Ax)
        assert length**-2 >= (before**-2 + norm**-2) * (1 - 1e-9)
        assert (before := length) <= norm / step**0.5


@each_cone
@of_von_neumann
def test_von_neumann_ends_within_the_squared_condition(seed, name):
    problem, norm, thickness = instance(seed, name, 0.1)
    assert_dantzigs_rate(problem, norm)
    assert ends_within((norm / thickness) ** 2, "feasible", problem, "von_neumann")


@each_cone
@of_smooth
def test_the_smooth_methods_end_within_about_the_condition(seed, name):
    problem, norm, thickness = instance(seed, name, 0.01)
    condition = norm / thickness
    entropy = math.log(problem.cone.rank)
    assert ends_within(
        2 * condition * (2 * entropy) ** 0.5, "feasible", problem, "smooth_perceptron"
    )
    # Each round halves ‖Ax‖, which cannot go below ρ, and ends once μ ≤ ρ²/2.
    spectral = 2**0.5 * np.linalg.norm(problem.A.toarray(), 2) / thickness
    rounds = math.log2(condition) + 1
    assert ends_within(8**0.5 * spectral * rounds, "feasible", problem, "smooth_von_neumann")


@each_cone
@of_smooth
def test_the_smooth_perceptron_keeps_the_excessive_gap(seed, name):
    problem, _, _ = instance(seed, name, 1e-4)
    system, centre = centred(problem)
    respond = partial(smooth_perceptron.softmin, system)
    states = list(unsolved(smooth_perceptron.iterates(centre, system.squared_norm(True), respond)))
    for state in states:
        values, smoothing = eigenvalues(problem.blocks, state.y @ problem.A), state.smoothing
        smoothed = -smoothing * (logsumexp(-values / smoothing) - math.log(values.size))
        assert state.point.Ax @ state.point.Ax / 2 <= smoothed - state.y @ state.y / 2
        weights = eigenvalues(problem.blocks, state.point.x)
        assert weights.min() > -1e-12
        assert weights.sum() == pytest.approx(1)
    assert len(states) == 60


@each_cone
@pytest.mark.parametrize("margin", [1e-4, -0.01])
@of_smooth
def test_the_combined_method_keeps_the_excessive_gap(seed, name, margin):
    problem, _, _ = instance(seed, name, margin)
    centres = set()
    for centre, state in islice(smooth_von_neumann.rounds(*centred(problem)), 60):
        # min ⟨g, x⟩ + μ/2·‖x − x̄‖² over Δ, in terms of the eigenvalues of x̄ − g/μ.
        aim = eigenvalues(problem.blocks, centre.x - state.y @ problem.A / state.smoothing)
        falling = np.sort(aim)[::-1]
        x = np.maximum(aim - ((falling.cumsum() - 1) / np.arange(1, aim.size + 1)).max(), 0)
        values = eigenvalues(problem.blocks, centre.x)
        smoothed = state.smoothing * (x @ x - 2 * x @ aim + values @ values) / 2
        excess = smoothed - state.y @ state.y / 2 - state.point.Ax @ state.point.Ax / 2
        assert excess > -1e-12
        centres.add(centre.x.tobytes())
    assert len(centres) > 1


@each_cone
@of_von_neumann
def test_von_neumann_meets_dantzigs_rate(seed, name):
    assert_dantzigs_rate(*instance(seed, name, 0)[:2])


def around_an_inner_ball(seed, rows):
    """The hull of ±Q holds the ball of radius |ρ| = 1/√m."""
    rng = np.random.default_rng(seed)
    Q, others = np.linalg.qr(rng.standard_normal((rows, rows)))[0], rng.random((rows, 20))
    return FeasibilityProblem.create(np.hstack([Q, -Q, others / np.linalg.norm(others, axis=0)]))


@of_von_neumann
def test_von_neumann_converges_linearly_around_an_inner_ball(seed):
    states = von_neumann.steps(*centred(around_an_inner_ball(seed, rows := 6)), None)
    for step, state in enumerate(islice(states, 60), 1):
        assert np.linalg.norm(state.point.Ax) <= math.exp(-step / rows / 2)


@of_smooth
def test_the_combined_method_converges_linearly_around_an_inner_ball(seed):
    problem = around_an_inner_ball(seed, rows := 6)
    round_length = 8 * np.linalg.norm(problem.A.toarray(), 2) * rows**0.5
    assert ends_within(round_length * math.log2(1e7), "infeasible", problem, "smooth_von_neumann")
