"""The cost of one `halpern` step, beside SciPy's two products and the memory bandwidth.

    python -m benchmarks.lp_step FOLDER

The step is timed on the whole matrix, with no presolve and nothing left out.
"""

import argparse
import timeit
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np

from benchmarks.harness import problem_files, shifted_geometric_mean, table
from solver_core import formats
from solver_core.forms.lp.scaling import scale
from solver_core.methods.halpern.cpu.kernels import CpuHalpern
from solver_core.methods.halpern.kernels import ScaledLp

STEPS = 64  # a block, as in a solve
BYTES_PER_NONZERO = 16  # a float32 and an index, in each of the two passes
BYTES_PER_LINE = 44  # a pointer, six values read, two written, and one read by the other pass


def fastest(call, number=1):
    return min(timeit.repeat(call, number=number, repeat=7)) / number


def step_seconds(problem, threads):
    numba.set_num_threads(threads)
    lp = scale(problem).problem
    rows, columns = (np.ones(size) for size in lp.A.shape)
    kernels = CpuHalpern(ScaledLp(lp, lp.origin(), rows, rows, columns, 1.0))
    return fastest(lambda: kernels.step(STEPS, 0, 0.9, 0.9)) / STEPS


def scipy_seconds(A):
    x, y, turned = np.ones(A.shape[1]), np.ones(A.shape[0]), A.T
    return fastest(lambda: (A @ x, turned @ y), number=STEPS)


def step_bytes(A):
    return BYTES_PER_NONZERO * A.nnz + BYTES_PER_LINE * sum(A.shape)


def bandwidth(threads):
    """Bytes read per second from arrays far larger than the caches."""
    parts = np.ones((threads, 64_000_000 // threads))
    with ThreadPoolExecutor(threads) as pool:
        return parts.nbytes / fastest(lambda: list(pool.map(np.max, parts)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    threads, rows = numba.get_num_threads(), []
    for name, path in problem_files(parser.parse_args().folder, [".mps"]).items():
        problem = formats.read(path)
        peer, alone, shared = (
            scipy_seconds(problem.A),
            *(step_seconds(problem, n) for n in (1, threads)),
        )
        rows.append(
            [name, 1e3 * peer, alone / peer, shared / peer, step_bytes(problem.A) / shared / 1e9]
        )
    means = [shifted_geometric_mean(column, 0.0) for column in list(zip(*rows, strict=True))[1:]]
    header = ["problem", "SciPy (ms)", "step / SciPy, 1 thread", f"{threads} threads", "GB/s"]
    print(table(header, [*rows, ["geometric mean", *means]]))
    print(f"Memory bandwidth on {threads} threads: {bandwidth(threads) / 1e9:.1f} GB/s")


if __name__ == "__main__":
    main()
