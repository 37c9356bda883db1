"""Box problems: two public sets, and speed beside SciPy and scikit-learn.

    python -m benchmarks.box --data DIR [--parts public spar speed lasso] [--columns 50000]

DIR/box holds the Harwell-Boeing least-squares problems, Burer's spar problems and reference.csv.
Every objective is recomputed here from the returned x.
"""

import argparse
import csv
import gzip
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.optimize import Bounds, lsq_linear, minimize
from threadpoolctl import threadpool_limits

from benchmarks.harness import Isolated, table
from solver_core import solve
from solver_core.driver import Host
from solver_core.options import Options
from solver_core.problems.box import BoxProblem

METHODS = ("auto", "proximal_gradient", "affine_scaling", "barrier")
LOOSE, TIGHT = 1e-6, 1e-10  # relative errors of the objective
PEER_SECONDS = 30


def objective(problem: BoxProblem, x: np.ndarray) -> float:
    assert (problem.lower <= x).all()
    assert (x <= problem.upper).all()
    misfit = problem.A @ x - problem.b
    smooth = misfit @ misfit / 2 + x @ (problem.Q @ x) / 2 + problem.c @ x
    return float(smooth + problem.l1 * np.abs(x).sum())


def references(folder: Path) -> dict[str, float]:
    with (folder / "reference.csv").open() as file:
        return {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}


def read_least_squares(folder: Path, name: str) -> BoxProblem:
    A, b = (scipy.io.mmread(folder / f"{name}{part}.mtx.gz") for part in ("", "_rhs1"))
    return BoxProblem.create(A, np.ravel(b), lower=0)


def read_spar(folder: Path, name: str) -> BoxProblem:
    """The file holds n, c and Q of a maximisation over the unit cube."""
    numbers = np.array(gzip.decompress((folder / f"{name}.in.gz").read_bytes()).split(), float)
    terms = -numbers[1:].reshape(-1, int(numbers[0]))
    return BoxProblem.create(Q=terms[1:], c=terms[0], lower=0, upper=1)


def public(folder: Path) -> str:
    rows = []
    for name, best in references(folder).items():
        if not name.startswith("spar"):
            for method in METHODS:
                problem = read_least_squares(folder, name)
                found = solve(problem, Options(method=method))
                error = abs(objective(problem, found.fields["x"]) / best - 1)
                rows.append(
                    [name, method, found.status, error, found.iterations, found.solve_seconds]
                )
    return table(["problem", "method", "status", "relative error", "steps", "seconds"], rows)


def spar(folder: Path) -> str:
    optima = {name: best for name, best in references(folder).items() if name.startswith("spar")}
    rows = []
    for method in (*METHODS, "conjugate_gradient"):  # the last is `auto` from a single start
        stationary, distances, seconds = 0, [], 0.0
        for name, best in optima.items():
            problem = read_spar(folder, name)
            found = solve(problem, Options(method=method))
            stationary += found.status == "stationary"
            distances.append(max(0.0, 1 + objective(problem, found.fields["x"]) / best))
            seconds += found.solve_seconds
        reached = sum(distance <= 1e-5 for distance in distances)
        percents = 100 * float(np.mean(distances)), 100 * max(distances)
        rows.append([method, f"{stationary} of {len(optima)}", reached, *percents, seconds])
    header = ["method", "stationary", "at the optimum", "mean % short", "worst % short", "seconds"]
    return table(header, rows) + "\n`auto` tries up to 40 starts, and each method one.\n"


def random_matrix(rng: np.random.Generator, rows: int, columns: int) -> sp.csr_array:
    """About 20 normal entries in each column."""
    places = rng.integers(rows, size=20 * columns), np.repeat(np.arange(columns), 20)
    return sp.csr_array((rng.standard_normal(20 * columns), places), (rows, columns))


def bounded_problems(columns: int) -> Iterator[tuple[str, BoxProblem]]:
    rng = np.random.default_rng(0)

    def fit(A: sp.sparray, x: np.ndarray, noise: float, upper: float | None) -> BoxProblem:
        b = A @ x + noise * rng.standard_normal(A.shape[0])
        return BoxProblem.create(A, b, lower=0, upper=upper)

    tall, x = random_matrix(rng, 2 * columns, columns), rng.uniform(-0.5, 1.5, columns)
    yield "well conditioned, 0 ≤ x ≤ 1", fit(tall, x, 0.1, 1)
    yield "well conditioned, x ≥ 0", fit(tall, x, 0.1, None)
    scales = 10 ** rng.uniform(-1, 1, columns)
    yield "columns over two decades", fit(tall @ sp.diags_array(scales), x / scales, 0.1, None)
    rows = sp.diags_array(10 ** rng.uniform(-3, 0, 2 * columns))
    yield "ill conditioned: rows over three decades", fit(rows @ tall, x, 1e-3, 1)
    square = abs(random_matrix(rng, columns, columns))
    yield "ill conditioned: square, positive", fit(square, np.maximum(x, 0), 0.01, None)
    side = int(columns**0.5) // 8
    line = sp.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(8 * side, 8 * side))
    image = np.kron(rng.uniform(-0.3, 1.3, (side, side)).clip(0, 1), np.ones((8, 8))).ravel()
    blur = sp.vstack([sp.kron(line, line), 0.02 * sp.eye_array(image.size)], format="csr")
    blurred = (blur @ image + 0.01 * rng.standard_normal(2 * image.size))[: image.size]
    target = np.pad(blurred, (0, image.size))
    yield "ill conditioned: a blurred image", BoxProblem.create(blur, target, lower=0, upper=1)


def timed_auto(problem: BoxProblem) -> tuple[float, list[tuple[float, float]]]:
    """The objective, and its course as (seconds, objective). The last entry includes the check."""
    trace: list[dict] = []
    found = solve(problem, Options(), Host(record=trace.append))
    assert found.status == "optimal", found.status
    course = [(point["seconds"], point["objective"]) for point in trace]
    return objective(problem, found.fields["x"]), course


def lbfgsb_course(problem: BoxProblem, goal: float) -> list[tuple[float, float]]:
    """Stopped from outside when it reaches the goal, so it spends nothing on noticing that."""
    course, began = [], time.monotonic()
    A, b, transpose = problem.A, problem.b, problem.A.T

    def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
        misfit = A @ x - b
        course.append((time.monotonic() - began, misfit @ misfit / 2))
        return course[-1][1], transpose @ misfit

    def watch(x: np.ndarray) -> None:
        if course[-1][1] <= goal or course[-1][0] > PEER_SECONDS:
            raise StopIteration

    minimize(
        evaluate,
        problem.start(None),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(problem.lower, problem.upper),
        callback=watch,
        options={"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9},
    )
    return course


def import_this_module() -> None:
    """Calling it does so, which keeps a new process's start out of the peer's time limit."""


def run_lsq_linear(problem: BoxProblem, tolerance: float) -> tuple[float, float]:
    with threadpool_limits(1):
        began = time.monotonic()
        bounds = problem.lower, problem.upper
        x = lsq_linear(problem.A, problem.b, bounds, tol=tolerance, lsmr_tol="auto").x
        return time.monotonic() - began, objective(problem, x)


def lsq_linear_course(problem: BoxProblem, goal: float, limit: float) -> list[tuple[float, float]]:
    """Fresh runs at ever tighter tolerances, for as long as one may beat `limit` seconds."""
    course = []
    with Isolated(prepare=import_this_module) as process:
        for tolerance in 10.0 ** np.arange(-4, -15, -2):
            result = process.call(run_lsq_linear, problem, tolerance, timeout=limit + 1)
            if result is None:
                break
            course.append(result)
            if result[1] <= goal or result[0] > limit:
                break
    return course


def seconds_to(course: list[tuple[float, float]], best: float, error: float) -> float:
    return min((t for t, value in course if value <= best * (1 + error)), default=np.inf)


def speed(columns: int) -> str:
    rows = []
    for name, problem in bounded_problems(columns):
        best, ours = timed_auto(problem)
        goal = best * (1 + TIGHT)
        lbfgsb = lbfgsb_course(problem, goal)
        trf = lsq_linear_course(problem, goal, lbfgsb[-1][0])
        assert all(value >= best - LOOSE * (1 + 2 * best) for _, value in lbfgsb + trf)
        for error in (LOOSE, TIGHT):
            seconds, *peers = (seconds_to(course, best, error) for course in (ours, lbfgsb, trf))
            cells = [peer if peer < np.inf else "not in time" for peer in peers]
            ratio = min(*peers, lbfgsb[-1][0]) / seconds
            shown = ratio if min(peers) < np.inf else f"over {ratio:.3g}"
            rows.append([name, error, seconds, *cells, shown, ours[-1][0]])
    header = ["problem", "error", "auto, s", "L-BFGS-B, s", "lsq_linear, s", "ratio", "solve, s"]
    return table(header, rows) + (
        f"\n{columns:,} variables, one thread. Times are to the first point within the error, "
        "set-up included; the last is auto's whole solve, which goes on until the check passes. "
        f"L-BFGS-B gets {PEER_SECONDS} s, and lsq_linear as long as L-BFGS-B took.\n"
    )


def lasso(columns: int) -> str:
    from sklearn.linear_model import Lasso

    rng, rows = np.random.default_rng(0), []
    for name, A in (
        ("sparse", random_matrix(rng, columns // 2, 2 * columns)),
        ("dense", rng.standard_normal((columns // 100, columns // 10))),
    ):
        truth = rng.standard_normal(A.shape[1]) * (rng.random(A.shape[1]) < 0.01)
        b = A @ truth + 0.1 * rng.standard_normal(A.shape[0])
        by_columns = (
            np.asfortranarray(A) if name == "dense" else sp.csc_matrix(BoxProblem.create(A).A)
        )
        for share in (0.1, 0.01):
            problem = BoxProblem.create(A, b, l1=share * np.abs(A.T @ b).max())
            best, ours = timed_auto(problem)
            for tolerance in 10.0 ** np.arange(-3, -12, -1):
                model = Lasso(
                    problem.l1 / b.size, fit_intercept=False, tol=tolerance, max_iter=10**5
                )
                began = time.monotonic()
                x = model.fit(by_columns, b).coef_
                seconds, error = time.monotonic() - began, objective(problem, x) / best - 1
                if error <= TIGHT:
                    break
            shape = f"{name}, {A.shape[0]:,} × {A.shape[1]:,}"
            rows.append([shape, share, ours[-1][0], seconds, error, seconds / ours[-1][0]])
    header = ["matrix", "l1 / ‖Aᵀb‖∞", "auto, s", "Lasso, s", "Lasso's error", "ratio"]
    return table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parts = ["public", "spar", "speed", "lasso"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--columns", type=int, default=50_000, help="of the generated problems")
    arguments = parser.parse_args()
    reports = {
        "public": ("Least squares with x ≥ 0", public, arguments.data / "box"),
        "spar": ("Nonconvex spar problems", spar, arguments.data / "box"),
        "speed": ("Sparse bounded least squares", speed, arguments.columns),
        "lasso": ("Lasso", lasso, arguments.columns),
    }
    example = BoxProblem.create(np.ones((2, 3)), [1, 2], lower=0)
    for method in METHODS:  # compiling is not timed
        solve(example, Options(method=method))
    for part in arguments.parts:
        title, report, argument = reports[part]
        with threadpool_limits(1):
            print(f"### {title}\n\n{report(argument)}", flush=True)


if __name__ == "__main__":
    main()
