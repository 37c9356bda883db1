"""The tools that people use for localization today, on the same random fields."""

import argparse
import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares
from scipy.sparse.csgraph import shortest_path

from benchmarks.fields import Field, locate, random_field, rmse
from benchmarks.harness import table
from solver_core.options import Options

SCS_SECONDS = 90


def coneserve(method: str) -> Callable[[Field], np.ndarray]:
    return lambda field: field.positions(locate(field, Options(method=method)).fields["sensors"])


def cvxpy_relaxation(field: Field) -> np.ndarray:
    """Biswas and Ye's relaxation with ℓ₁ errors, by SCS at its defaults."""
    import cvxpy as cp

    sensors, dim = field.truth.shape
    nodes = sp.block_array([[None, sp.eye_array(sensors)], [field.points[sensors:], None]]).tocsr()
    vectors = nodes[field.ends[:, 0]] - nodes[field.ends[:, 1]]
    rows = sp.vstack([sp.kron(vectors[[k]], vectors[[k]]) for k in range(len(field.ends))])
    Z = cp.Variable((dim + sensors, dim + sensors), PSD=True)
    misfit = cp.norm1(rows @ cp.vec(Z, order="C") - field.distance**2)
    problem = cp.Problem(cp.Minimize(misfit), [Z[:dim, :dim] == np.eye(dim)])
    problem.solve(solver=cp.SCS, time_limit_secs=SCS_SECONDS)
    return Z.value[dim:, :dim]


def scipy_least_squares(field: Field) -> np.ndarray:
    return _refined(field, np.random.default_rng(0).random(field.truth.shape))


def scikit_learn_smacof(field: Field) -> np.ndarray:
    """SMACOF needs every distance, so shortest paths fill in. Then it is turned onto anchors."""
    from sklearn.manifold import smacof

    nodes, dim = field.points.shape
    graph = sp.csr_array((field.distance, tuple(field.ends.T)), (nodes, nodes))
    paths = shortest_path(graph, directed=False)
    layout = smacof(paths, n_components=dim, n_init=4, random_state=0)[0]
    layout -= layout[field.sensors :].mean(axis=0)
    anchors = field.points[field.sensors :]
    turn = orthogonal_procrustes(layout[field.sensors :], anchors - anchors.mean(axis=0))[0]
    return layout[: field.sensors] @ turn + anchors.mean(axis=0)


def _refined(field: Field, start: np.ndarray) -> np.ndarray:
    fit = least_squares(field.residuals, start.ravel(), field.jacobian, max_nfev=200)
    return fit.x.reshape(start.shape)


TOOLS = {
    "coneserve": coneserve("auto"),
    "coneserve, `low_rank`": coneserve("low_rank"),
    "CVXPY and SCS relaxation": cvxpy_relaxation,
    "SciPy `least_squares`, random start": scipy_least_squares,
    "scikit-learn SMACOF": scikit_learn_smacof,
}


def report(arguments: argparse.Namespace) -> None:
    fields = [random_field(arguments.sensors, seed=seed) for seed in range(arguments.seeds)]
    references = np.array([rmse(field.reference(), field.truth) for field in fields])
    seconds, errors, refined = {}, {}, {}
    for name, tool in TOOLS.items():
        tool(random_field(12))  # imports and compilation are not timed
        seconds[name], errors[name], refined[name] = [], [], []
        for field in fields:
            began = time.perf_counter()
            positions = tool(field)
            seconds[name].append(time.perf_counter() - began)
            errors[name].append(rmse(positions, field.truth))
            refined[name].append(rmse(_refined(field, positions), field.truth))
    ours = np.median(seconds["coneserve"])
    rows = [
        [
            name,
            median,
            median / ours,
            np.median(ratios),
            ratios.max(),
            np.median(refined[name] / references),
        ]
        for name in TOOLS
        for median, ratios in [(np.median(seconds[name]), errors[name] / references)]
    ]
    print(f"{arguments.sensors} sensors in a square, medians over {arguments.seeds} seeds.")
    print(f"SCS is stopped after {SCS_SECONDS} seconds.\n")
    accuracy = ["RMSE / reference", "Worst", "After SciPy refines it"]
    print(table(["Tool", "Seconds", "Time / coneserve", *accuracy], rows))
