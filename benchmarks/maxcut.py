"""A large sparse max-cut relaxation through the API: time, memory and a recheck (Linux).

python -m benchmarks.maxcut [--nodes 100000] [--degree 6] [--tolerance 1e-4]
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import coneserve
from benchmarks.harness import table
from tests.support.server import serve


def laplacian(nodes, degree, seed=0):
    """Of a random graph with this mean degree."""
    tails, heads = np.random.default_rng(seed).integers(nodes, size=(2, nodes * degree // 2))
    edges = sp.coo_array((np.ones(tails.size), (tails, heads)), (nodes, nodes))
    return sp.csr_array(sp.csgraph.laplacian(edges + edges.T))


def peak_gigabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) * 1024 / 1e9


def recheck(C, factor, y):
    """The objective, the worst diagonal entry's error, and a bound on the optimum.

    With λ the lowest eigenvalue of Diag(y) − C, y − λ is feasible for the dual.
    """
    slack = sp.diags_array(y) - C
    shifted = slack + sp.eye_array(y.size)  # ARPACK's tolerance is relative to the eigenvalue
    lowest = eigsh(shifted, 1, which="SA", ncv=40, tol=1e-4, return_eigenvectors=False)[0] - 1
    error = np.abs(np.square(factor).sum(axis=1) - 1).max()
    return np.sum(factor * (C @ factor)), error, y.sum() - y.size * min(lowest, 0.0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("--degree", type=int, default=6)
    parser.add_argument("--tolerance", type=float, default=1e-4)
    arguments = parser.parse_args()

    C = laplacian(arguments.nodes, arguments.degree) / 4
    problem = coneserve.sdp(C, coneserve.rank_one(sp.eye_array(C.shape[0])), 1, sense="max")
    with (
        tempfile.TemporaryDirectory() as folder,
        serve(Path(folder)) as server,
        coneserve.Client(server.url) as client,
    ):
        began = time.perf_counter()
        solution = client.solve(problem, tolerance=arguments.tolerance, time_limit=1200)
        seconds = time.perf_counter() - began
        solver = peak_gigabytes(server.part("solver"))
        everything = sum(map(peak_gigabytes, server.family()))

    factor = solution.blocks[0]["factor"]
    objective, error, bound = recheck(C, factor, solution.y)
    figures = {
        "Nodes": f"{C.shape[0]:,}",
        "Status": f"{solution.status} ({solution.method}, tolerance {arguments.tolerance:g})",
        "Steps": solution.iterations,
        "Rank": factor.shape[1],
        "Seconds from request to solution": seconds,
        "Peak memory of the solver process, GB": solver,
        "Sum of the peaks of all server processes, GB": everything,
        "Rechecked objective": f"{objective:,.2f}",
        "Rechecked worst diagonal error": float(error),
        "Rechecked gap with y shifted to exact dual feasibility": float(
            (bound - objective) / (bound + objective)
        ),
    }
    print(table(["Figure", "Value"], figures.items()))


if __name__ == "__main__":
    main()
