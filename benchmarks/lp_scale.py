"""Generated LPs of growing size through the API: the worker's memory and the cost of a step.

python -m benchmarks.lp_scale [--nonzeros 1000000 10000000]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import psutil
import scipy.sparse as sp

import coneserve
from benchmarks.harness import table
from tests.support.server import serve

PER_COLUMN, COLUMNS_PER_ROW = 10, 2


def generate(nonzeros, seed=0):
    """A standard-form LP with entries in random places, and its optimal objective."""
    rng, columns = np.random.default_rng(seed), nonzeros // PER_COLUMN
    rows = columns // COLUMNS_PER_ROW
    places = rng.integers(rows, size=nonzeros), np.repeat(np.arange(columns), PER_COLUMN)
    A = sp.csr_array((rng.normal(size=nonzeros), places), shape=(rows, columns))
    x = rng.uniform(1, 2, columns) * (rng.random(columns) < 0.7)
    c = A.T @ rng.normal(size=rows) + rng.uniform(1, 2, columns) * (x == 0)
    return coneserve.lp(c, A, b=A @ x), float(c @ x)


def worker_peak_bytes(server_pid):
    """The high-water marks of the RQ worker and its solver process, added up."""
    total = 0
    for process in psutil.Process(server_pid).children(recursive=True):
        if any(word.startswith("workers.") for word in process.cmdline()):
            status = Path(f"/proc/{process.pid}/status").read_text()
            total += 1024 * int(status.partition("VmHWM:")[2].split()[0])
    return total


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nonzeros", type=int, nargs="+", default=[1_000_000, 10_000_000])
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        serve(Path(folder)) as server,
        coneserve.Client(server.url) as client,
    ):
        idle = worker_peak_bytes(server.process.pid)
        for nonzeros in sorted(parser.parse_args().nonzeros):
            problem, optimum = generate(nonzeros)
            job = client.submit(problem, tolerance=1e-4)
            solution, (first, *_, last, _) = job.result(), job.trace()
            step = (last["seconds"] - first["seconds"]) / (last["iteration"] - first["iteration"])
            peak, error = (
                worker_peak_bytes(server.process.pid),
                abs(solution.objective / optimum - 1),
            )
            outcome = [solution.status, error, solution.iterations, solution.solve_seconds]
            rows.append([f"{nonzeros:,}", *outcome, 1e3 * step, peak / 1e6, peak / nonzeros])
    header = ["nonzeros", "status", "objective error", "steps", "seconds", "ms a step"]
    print(table([*header, "worker MB", "bytes a nonzero"], rows))
    print(f"The worker had reached {idle / 1e6:.0f} MB before the first job.")


if __name__ == "__main__":
    main()
