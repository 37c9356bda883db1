"""The theorems of CME307 and of Sanghavi's lecture, on the printed steps."""

from itertools import pairwise

import numpy as np
import pytest

from solver_core.methods import affine_scaling, barrier, proximal_gradient
from solver_core.problems.box import BoxProblem
from solver_core.problems.simplex import SimplexProblem
from tests.support.box import hessian, iterates, minimiser, sensing, solved, value
from tests.support.theorems import falsifiable, moves

pytestmark = pytest.mark.parametrize("seed", range(4))
of_interior = falsifiable((affine_scaling, "step", moves(0)), (barrier, "step", moves(0)))
of_proximal = falsifiable(
    (proximal_gradient, "step", moves(1)), (proximal_gradient, "step_on_cone", moves(1))
)
MARGIN = 1.011  # the methods take β this much above their estimate, which is from below


def beta(problem):
    return MARGIN * np.linalg.eigvalsh(hessian(problem))[-1]


def proved_decrease(norm, curvature):
    return min(norm**2 / (2 * curvature), norm / 4) * (1 - 1e-9) - 1e-12


def interior_settings(mu):
    return ("barrier", {"mu": mu}) if mu else ("affine_scaling", {})


@pytest.mark.parametrize("mu", [0, 0.01, 1])
@pytest.mark.parametrize("shape", ["orthant", "indefinite", "two-sided"])
@of_interior
def test_interior_steps_stay_interior_and_gain_what_is_proved(seed, shape, mu):
    rng = np.random.default_rng(seed)
    A, Q = rng.standard_normal((8, 12)), rng.uniform(0, 1, (12, 12))
    lower, upper = (-rng.random(12), 3 * rng.random(12)) if shape == "two-sided" else (0, None)
    terms = {} if shape == "orthant" else {"Q": Q + Q.T}
    problem = BoxProblem.create(A, 5 * rng.standard_normal(8), **terms, lower=lower, upper=upper)
    assert problem.is_convex() == (shape == "orthant")

    def potential(x):
        distances = np.append(x - problem.lower, problem.upper - x)
        assert (distances > 0).all()
        return value(problem, x) - mu * np.log(distances[np.isfinite(distances)]).sum()

    method, params = interior_settings(mu)
    for x, following in pairwise(iterates(problem, method, 60, **params)):
        below, above = x - problem.lower, problem.upper - x
        scale = (below**-2 + above**-2) ** -0.5
        norm = np.linalg.norm(scale * (problem.evaluate(x)[1] - mu / below + mu / above))
        curvature = beta(problem) * scale.max() ** 2 + 2 * mu
        assert potential(x) - potential(following) >= proved_decrease(norm, curvature)
        # The step itself: x − αX²∇φ, with α = min{1/(β‖x‖∞² + 2μ), 1/(2‖X∇φ‖)}.
        direction = scale**2 * (problem.evaluate(x)[1] - mu / below + mu / above)
        assert x - following == pytest.approx(direction / max(curvature, 2 * norm), rel=0.012)


@of_interior
def test_barrier_reaches_an_approximate_kkt_point_within_the_bound_of_theorem_2(seed):
    rng, epsilon = np.random.default_rng(seed), 0.1
    problem = BoxProblem.create(rng.standard_normal((9, 4)) / 3, rng.standard_normal(9), lower=0)
    points = iterates(problem, "barrier", 600, mu=epsilon)
    assert (points[0] == 1).all()
    gradients = [problem.evaluate(x)[1] for x in points]
    norms = [np.linalg.norm(x * g - epsilon) for x, g in zip(points, gradients, strict=True)]
    first = int(np.argmax(np.array(norms) < epsilon))
    assert norms[first] < epsilon
    assert (gradients[first] >= 0).all()
    assert gradients[first] @ points[first] / 4 < 2 * epsilon
    potentials = [value(problem, x) - epsilon * np.log(x).sum() for x in points]
    curvature = beta(problem) * np.max(points) ** 2 + 2 * epsilon
    assert first <= 2 * curvature / epsilon**2 * (potentials[0] - min(potentials))


@of_interior
def test_affine_scaling_shrinks_the_scaled_gradient_at_the_rate_its_decrease_implies(seed):
    rng = np.random.default_rng(seed)
    problem = BoxProblem.create(rng.standard_normal((6, 10)), rng.standard_normal(6), lower=0)
    points = iterates(problem, "affine_scaling", 300)
    least = np.minimum.accumulate([np.linalg.norm(x * problem.evaluate(x)[1]) for x in points])
    curvature = beta(problem) * np.max(points) ** 2
    for steps in (10, 100, 300):
        gained = value(problem, points[0]) - value(problem, points[steps])
        assert steps * proved_decrease(least[steps - 1], curvature) <= gained


@pytest.mark.parametrize("mu", [0, 0.1])
@pytest.mark.parametrize("gram", [False, True])
@of_interior
def test_psd_iterates_stay_definite_and_gain_what_is_proved(seed, gram, mu):
    problem, vectors = sensing(np.random.default_rng(seed), order=6, rows=10, rank=2)
    M = np.square(vectors @ vectors.T)
    weights = np.linalg.inv(M) if gram else np.eye(10)
    lipschitz = MARGIN * (1 if gram else np.linalg.eigvalsh(M)[-1])

    def potential_and_gradient(X):
        assert np.linalg.eigvalsh(X)[0] > 0
        misfit = ((vectors @ X) * vectors).sum(axis=1) - problem.row_lower
        gradient = vectors.T * (weights @ misfit) @ vectors - mu * np.linalg.inv(X)
        return misfit @ weights @ misfit / 2 - mu * np.linalg.slogdet(X)[1], gradient

    method, params = interior_settings(mu)
    points = iterates(problem, method, 35, gram=gram, **params)
    assert (points[0] == np.eye(6)).all()
    for X, following in pairwise(points):
        (before, gradient), root = potential_and_gradient(X), np.linalg.cholesky(X)
        radius = min(np.linalg.norm(X), np.linalg.norm(X, np.inf))
        norm = np.linalg.norm(root.T @ gradient @ root)
        gain = before - potential_and_gradient(following)[0]
        assert gain >= proved_decrease(norm, lipschitz * radius**2 + 2 * mu)


def convex_problem(seed, shape):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((15, 20)) * np.geomspace(1, 0.01, 15)[:, None], rng.normal(size=15)
    if shape == "simplex":
        return SimplexProblem.create(A, b)
    return BoxProblem.create(
        A, b, **({"l1": 0.02} if shape == "lasso" else {"lower": -1, "upper": 1})
    )


@pytest.mark.parametrize("shape", ["lasso", "bounds", "simplex"])
@of_proximal
def test_ista_descends_and_converges_as_theorem_16_1_says(seed, shape):
    problem = convex_problem(seed, shape)
    best, points = minimiser(problem), iterates(problem, "proximal_gradient", 150)
    lipschitz, distance = beta(problem), np.linalg.norm(points[0] - best)
    for steps, (x, following) in enumerate(pairwise(points), 1):
        gain = value(problem, x) - value(problem, following)
        assert gain >= lipschitz / MARGIN / 2 * np.square(following - x).sum() - 1e-12
        if shape != "simplex":  # the step itself: the soft threshold of §16.2.1, within the bounds
            v = x - problem.evaluate(x)[1] / lipschitz
            shrunk = np.sign(v) * np.maximum(np.abs(v) - problem.l1 / lipschitz, 0)
            expected = np.clip(shrunk, problem.lower, problem.upper)
            assert np.linalg.norm(following - expected) <= 0.012 * np.linalg.norm(expected - x)
        error = value(problem, following) - value(problem, best)
        assert error <= lipschitz * distance**2 / (2 * steps)


@pytest.mark.parametrize("shape", ["lasso", "bounds", "simplex"])
@of_proximal
def test_acceleration_converges_with_the_square_of_the_steps(seed, shape):
    problem = convex_problem(seed, shape)
    best, points = minimiser(problem), iterates(problem, "proximal_gradient", 300, accelerated=True)
    bound = 2 * beta(problem) * np.square(points[0] - best).sum()
    for steps, x in enumerate(points[1:], 1):
        assert value(problem, x) - value(problem, best) <= bound / (steps + 1) ** 2


@pytest.mark.parametrize("accelerated", [False, True])
@of_proximal
def test_projected_gradient_on_the_psd_cone_has_the_same_rates(seed, accelerated):
    problem, vectors = sensing(np.random.default_rng(seed), order=5, rows=12, rank=3)
    best = solved(problem, "proximal_gradient", options={"tolerance": 1e-10})
    assert best.objective < 1e-12
    lipschitz = MARGIN * np.linalg.eigvalsh(np.square(vectors @ vectors.T))[-1]
    bound = lipschitz * np.square(best.fields["blocks"][0]["matrix"] - np.eye(5)).sum()
    points = iterates(problem, "proximal_gradient", 60, accelerated=accelerated)
    for steps, X in enumerate(points[1:], 1):
        assert np.linalg.eigvalsh(X)[0] > -1e-12
        error = np.square(((vectors @ X) * vectors).sum(axis=1) - problem.row_lower).sum() / 2
        assert error <= (2 * bound / (steps + 1) ** 2 if accelerated else bound / (2 * steps))
