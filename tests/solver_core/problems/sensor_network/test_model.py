from dataclasses import replace

import numpy as np
import pytest

from benchmarks.rooms import Room
from solver_core.backends import open_backend
from solver_core.localization.model.information import InformationMatrix
from solver_core.method import Context
from solver_core.problems.sensor_network import SensorNetwork
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.losses import CAUCHY, LOG, ROBUST, SQUARED
from solver_core.problems.sensor_network.measurements import EXPONENT, POWER, SCALE, no_calibration
from solver_core.problems.sensor_network.model import CalibrationPrior, Estimate


def everything(dim, linked):
    """A model with all kinds of measurement, a track, a sensor at rest, and every slot free."""
    room = Room(4, dim)
    walk = room.walk(np.cumsum(room.random.uniform(0.1, 1, 8)))
    ranges = room.ranges(walk, 0.3)
    ranges["from"][::5] = ["post"] * 7
    if linked:
        ranges["to"][1::5] = ["post"] * 7
    request = room.request(
        ranges=ranges, differences=room.differences(walk), signals=room.signals(walk)
    )
    frame = Frame(problem := SensorNetwork.create(**request))
    model = frame.model(np.where(np.array(problem.sensor_ids)[frame.sensors] == "tag", 1.0, np.nan))
    calibration = no_calibration(4) + 0.02 * room.random.random(13) * (np.arange(13) > 0)
    calibration[[POWER, EXPONENT]] = -50, 2
    prior = CalibrationPrior(np.arange(1, 13), np.zeros(12), np.full(12, 0.01))
    model = replace(
        model, smoothness=np.outer(model.motion.moving, np.arange(1.0, dim + 1)), prior=prior
    )
    return (
        model,
        Estimate(0.3 * room.random.normal(size=model.lower.shape), calibration),
        room.random,
    )


@pytest.mark.parametrize("loss", [SQUARED, ROBUST, LOG, CAUCHY])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_gradient_is_that_of_the_cost(dim, loss):
    model, estimate, random = everything(dim, linked=True)
    model = replace(model.with_rows(loss=loss), gain=(SCALE, 0.9))
    gradient = model.evaluate(estimate).gradient
    direction = random.normal(size=gradient.size)
    after, before = (
        model.evaluate(model.moved(estimate, t * direction)[0]).cost for t in (1e-6, -1e-6)
    )
    assert gradient @ direction == pytest.approx((after - before) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_information_matrix_is_that_of_the_residuals_and_the_priors(dim, linked):
    model, estimate, random = everything(dim, linked)
    size, motion = estimate.states.size, model.motion

    def residuals(step):
        states, calibration = moved = model.moved(estimate, step)[0]
        smoothness = model.smoothness[np.repeat(motion.owner[motion.intervals[0]], 2)]
        own = np.sqrt(model.state_prior.precision)[:, None] * states
        priors = np.sqrt(smoothness) * (motion.roughness @ states), own, 0.1 * calibration[1:]
        return np.concatenate([model.linearise(moved).residual, *map(np.ravel, priors)])

    J = np.column_stack(
        [(residuals(step) - residuals(-step)) / 2e-6 for step in 1e-6 * np.eye(size + 12)]
    )
    information = InformationMatrix(model, Context(open_backend("cpu"), 1e-6))
    factor = information.factor(
        model, estimate, model.linearise(estimate), model.lower == model.upper, 0.0
    )
    b = random.normal(size=size + 12)
    assert factor.solve(b) == pytest.approx(np.linalg.solve(J.T @ J, b), rel=1e-4, abs=1e-6)
    spread = np.kron(motion.interpolation.toarray(), np.eye(dim)).reshape(-1, dim, size)
    expected = spread @ np.linalg.inv((J.T @ J)[:size, :size]) @ spread.transpose(0, 2, 1)
    assert factor.point_covariances(model, lambda: None) == pytest.approx(
        expected, rel=1e-4, abs=1e-9
    )


def test_a_cubic_path_is_interpolated_exactly_and_costs_its_squared_acceleration():
    motion = everything(2, linked=False)[0].motion
    own = motion.moving[motion.sensor]
    time = np.nan_to_num(motion.time)[:, None]
    states = np.where(
        motion.is_velocity[:, None], 3 * time[motion.knot] ** 2, time[motion.knot] ** 3
    )
    assert motion.positions(states)[own] == pytest.approx(time[own] ** 3)
    assert motion.velocities(states)[own] == pytest.approx(3 * time[own] ** 2)
    assert np.sum((motion.roughness @ states) ** 2) == pytest.approx(12 * np.ptp(time[own] ** 3))
