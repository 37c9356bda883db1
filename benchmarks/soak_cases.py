"""Random problems of every type, each with its own independent test of the answer."""

import base64
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linprog

Case = tuple[dict[str, Any], Callable[[dict[str, Any]], bool]]


def _optimal(name: str, expected: Any) -> Callable[[dict[str, Any]], bool]:
    return lambda s: s["status"] == "optimal" and np.allclose(s[name], expected, 1e-3, 1e-3)


def lp(random: np.random.Generator) -> Case:
    A, c = random.random((20, 30)), -10 * random.random(30)
    problem = {"type": "lp", "c": c.tolist(), "A": A.tolist(), "row_upper": 1}
    return problem, _optimal("objective", linprog(c, A_ub=A, b_ub=np.ones(20)).fun)


def infeasible_lp(random: np.random.Generator) -> Case:
    row = (1 + random.random(5)).tolist()
    problem = {"type": "lp", "c": row, "A": [row, row], "b": [1, 2]}
    return problem, lambda solution: solution["status"] == "infeasible"


def box(random: np.random.Generator) -> Case:
    b = random.normal(size=12)
    problem = {"type": "box", "A": np.eye(12).tolist(), "b": b.tolist(), "lower": 0, "upper": 1}
    return problem, _optimal("x", b.clip(0, 1))


def simplex(random: np.random.Generator) -> Case:
    inside = random.dirichlet(np.full(6, 5))
    problem = {"type": "simplex", "A": (10 * np.eye(6)).tolist(), "b": (10 * inside).tolist()}
    return problem, _optimal("x", inside)


def sdp(random: np.random.Generator) -> Case:
    C = random.normal(size=(5, 5))
    C += C.T
    trace = {"format": "dense", "matrices": [np.eye(5).tolist()]}
    problem = {"type": "sdp", "C": C.tolist(), "A": trace, "b": [1]}
    return problem, _optimal("objective", np.linalg.eigvalsh(C)[0])


def sensor_network(random: np.random.Generator) -> Case:
    anchors = {"a": [0, 0], "b": [10, 0], "c": [0, 10], "d": [10, 10]}
    truth = random.uniform(1, 9, 2)
    ranges = [[name, "t", float(np.linalg.norm(truth - at))] for name, at in anchors.items()]
    problem = {"type": "sensor_network", "dim": 2, "anchors": anchors, "ranges": ranges}
    return problem, lambda s: np.allclose(s["sensors"]["t"]["position"], truth, atol=1e-3)


def feasibility(random: np.random.Generator) -> Case:
    A = random.normal(size=(4, 12))
    A[0] = 0.2 + random.random(12)
    problem = {"type": "feasibility", "A": A.tolist()}
    return problem, lambda s: s["status"] == "feasible" and bool((A.T @ s["y"] > 0).all())


KINDS = (lp, infeasible_lp, box, simplex, sdp, sensor_network, feasibility)
"""The yardstick for throughput. Figures from different revisions compare only while it stays."""


def qp(random: np.random.Generator) -> Case:
    """The projection of a point on the hyperplane where the entries sum to 1."""
    point = random.normal(size=8)
    problem = {"type": "qp", "Q": np.eye(8).tolist(), "c": (-point).tolist(), "lower": None}
    return problem | {"A": [[1] * 8], "b": [1]}, _optimal("x", point + (1 - point.sum()) / 8)


def conic(random: np.random.Generator) -> Case:
    """A linear function over the unit ball."""
    c = random.normal(size=4)
    rows = {"A": np.eye(5, 4, -1).tolist(), "b": [1, 0, 0, 0, 0]}
    problem = {"type": "conic", "c": c.tolist(), **rows, "cones": [{"cone": "soc", "size": 5}]}
    return problem, _optimal("objective", -np.linalg.norm(c))


def large(random: np.random.Generator, rows: int = 3000) -> Case:
    """Least squares with an exact fit: too large for the quick lane, but quick to solve."""
    A, x = random.normal(size=(rows, 10)), random.normal(size=10)
    matrix = {"format": "dense", "shape": A.shape, "data": _vector(A)}
    return {"type": "box", "A": matrix, "b": _vector(A @ x)}, _optimal("x", x)


def chunked(random: np.random.Generator) -> Case:
    """So large that it is stored in more than one chunk."""
    return large(random, rows=60_000)


SLOW_OPTIONS = {
    "method": "perceptron",
    "params": {"step": "theory"},
    "time_limit": 1.2,
    "tolerance": 1e-12,
}


def slow(random: np.random.Generator) -> Case:
    """A small problem that runs to its time limit under `SLOW_OPTIONS`, on any machine.

    The columns nearly cancel, and the perceptron needs about 1 / margin² steps.
    """
    A = random.normal(size=(20, 200))
    A[0] = 1e-5
    rotation = np.linalg.qr(random.normal(size=(20, 20)))[0]
    problem = {"type": "feasibility", "A": (rotation @ A).tolist()}
    return problem, lambda solution: solution["status"] == "time_limit"


def _vector(values: np.ndarray) -> dict[str, str]:
    return {"dtype": "float64", "base64": base64.b64encode(values.tobytes()).decode()}
