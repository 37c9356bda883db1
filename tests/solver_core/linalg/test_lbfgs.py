import numpy as np
import pytest

from solver_core.linalg import lbfgs

PAIRS, SIZE = 3, 7
FIRST_ESTIMATE = np.linspace(0.5, 2.0, SIZE)
GRADIENT = np.cos(np.arange(SIZE))


@pytest.fixture(params=[True, None], ids=["blas", "loops"])
def history(request):
    return lbfgs.no_history(PAIRS, SIZE)._replace(blas=request.param)


def pairs(count):
    """Steps and changes with positive products, which no single quadratic explains."""
    random = np.random.default_rng(count)
    steps = random.normal(size=(count, SIZE))
    return list(zip(steps, steps * random.uniform(0.2, 5.0, steps.shape), strict=True))


def bfgs(updates):
    """The dense update (Nocedal and Wright, 6.17)."""
    H = np.diag(FIRST_ESTIMATE)
    for step, change in updates:
        V = np.eye(SIZE) - np.outer(change, step) / (step @ change)
        H = V.T @ H @ V + np.outer(step, step) / (step @ change)
    return H


def remember_all(history, updates, first=0):
    for count, (step, change) in enumerate(updates, first):
        lbfgs.remember(history, count, step, change)


def product(history, gradient):
    lbfgs.first_loop(history, vector := gradient.copy())
    vector *= FIRST_ESTIMATE
    lbfgs.second_loop(history, vector)
    return vector


@pytest.mark.parametrize("count", [0, 1, PAIRS, PAIRS + 1, 4 * PAIRS + 2])
def test_the_product_is_that_of_bfgs_on_the_latest_pairs(history, count):
    updates = pairs(count)
    remember_all(history, updates)
    assert product(history, GRADIENT) == pytest.approx(bfgs(updates[-PAIRS:]) @ GRADIENT)


def test_forgotten_pairs_leave_no_trace(history):
    remember_all(history, pairs(5))
    lbfgs.forget(history)
    assert product(history, GRADIENT) == pytest.approx(FIRST_ESTIMATE * GRADIENT)
    remember_all(history, pairs(2), first=5)
    assert product(history, GRADIENT) == pytest.approx(bfgs(pairs(2)) @ GRADIENT)


def test_single_precision_is_enough():
    history = lbfgs.no_history(PAIRS, SIZE, dtype=np.float32)
    remember_all(history, pairs(4))
    found = product(history, GRADIENT.astype(np.float32))
    assert found == pytest.approx(bfgs(pairs(4)[1:]) @ GRADIENT, rel=1e-4, abs=1e-5)
