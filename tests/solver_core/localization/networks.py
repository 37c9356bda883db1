"""Small networks with a known truth."""

import math

import numpy as np
import pytest

from benchmarks.fields import rmse
from solver_core.driver import solve
from solver_core.problems.sensor_network import SensorNetwork

ROOM = {"a": [0, 0], "b": [12, 0], "c": [12, 9], "d": [0, 9], "e": [6, -2], "f": [6, 11]}


def exact(places, links):
    """Ranges for links such as "at bt", between nodes with one-letter ids."""
    return [[p, q, math.dist(places[p], places[q])] for p, q in links.split()]


def localize(anchors, ranges, options=None, **fields):
    return solve(SensorNetwork.create(anchors=anchors, ranges=ranges, **fields), options)


def flags(solution):
    return {name: sensor["flag"] for name, sensor in solution.fields["sensors"].items()}


def position(solution, name):
    return np.array(solution.fields["sensors"][name]["position"])


def both_positions(solution, name):
    sensor = solution.fields["sensors"][name]
    return np.array(sorted(np.round([sensor["position"], sensor["alternative"]], 5).tolist()))


def assert_matches_reference(field, solution):
    sensors = solution.fields["sensors"]
    x, ok = field.positions(sensors), field.trusted(sensors)
    assert solution.status == "stationary"
    assert solution.objective == pytest.approx(field.cost(x))
    assert ok.mean() >= 0.9
    assert rmse(x[ok], field.truth[ok]) <= 1.25 * rmse(field.reference()[ok], field.truth[ok])


TAG = exact(ROOM | {"t": [4, 3]}, "at bt ct dt et ft")
