"""The papers' experiments, as tables of step counts and one figure.

python -m benchmarks.papers [--figure papers.png] [--quick]
"""

import argparse
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.harness import table
from solver_core.cones import Block
from solver_core.descent.model import Point
from solver_core.driver import solve
from solver_core.methods import potential_primal, potential_primal_dual, potential_prox
from solver_core.options import Options
from solver_core.problems.box import BoxProblem
from solver_core.problems.feasibility import FeasibilityProblem
from solver_core.problems.simplex import SimplexProblem
from tests.support.conic import planted
from tests.support.theorems import potential_stepper

LIMIT = 100_000
"""Steps, after which a run is reported as unfinished and left out of the fits."""


def exponent(x: Any, y: Any) -> float:
    """The exponent of the power law that fits the finished runs best."""
    x, y = np.log(x), np.log(y)
    finished = np.isfinite(x + y)
    return float(np.polyfit(x[finished], y[finished], 1)[0])


def iterates(method: Any, problem: BoxProblem | SimplexProblem, **params: Any) -> Iterator[Point]:
    """The start of a potential method, and each of its iterates."""
    stepper, at = potential_stepper(method, problem, **params)
    while True:
        yield at
        at = stepper.step(at)


def steps_until(measures: Iterator[float], share: float) -> float:
    """Steps until the measure has fallen to this share of its first value."""
    goal = share * next(measures)
    found = (steps for steps, value in enumerate(islice(measures, LIMIT), 1) if value <= goal)
    return next(found, math.inf)


def steps_to_interior(problem: FeasibilityProblem, method: str) -> float:
    options = Options(method=method, params={"step": "theory"}, max_iterations=LIMIT)
    solution = solve(problem, options)
    return solution.iterations if solution.status == "feasible" else math.inf


def perceptrons(axes: Axes, seeds: range) -> Iterator[str]:
    yield "## Smooth against classical perceptron (theory step)\n"
    rows = []
    for name, block, height, margins in (
        ("orthant, n = 200", Block("nonneg", 200), 30, np.geomspace(0.3, 0.01, 6)),
        ("PSD, n = 8", Block("psd", 8), 12, np.geomspace(0.1, 0.003, 6)),
    ):
        problems = [planted(s, [block], m, height)[0] for s in seeds for m in margins]
        classical, smooth = (
            np.array([steps_to_interior(problem, method) for problem in problems])
            for method in ("perceptron", "smooth_perceptron")
        )
        done = np.isfinite(classical)
        predicted = 2 * np.sqrt(2 * math.log(block.size) * classical[done])
        ratio = float(np.median(smooth[done] / predicted))
        rows.append([name, f"{done.sum()} of {done.size}", exponent(classical, smooth), ratio])
        axes.loglog(classical, smooth, "o", markersize=4, label=name)
        axes.loglog(np.sort(classical[done]), np.sort(predicted), ":", color="grey")
    axes.set(title="Perceptrons; dotted: 2√(2X ln n)", xlabel="classical steps X", ylabel="smooth")
    yield table(["cone", "finished", "fitted exponent", "median steps / 2√(2X ln n)"], rows)


def proxes(axes: Axes, seeds: range) -> Iterator[str]:
    yield "## Plain against accelerated prox: f ∝ k^rate over steps 100 to 10,000\n"
    marks, rows = np.unique(np.geomspace(1, 10_000, 60).astype(int)), []
    problems = [zero_residual(seed, 100, 200, condition=1e4) for seed in seeds]
    for name, params in (
        ("plain", {"step": "theory"}),
        ("accelerated", {"step": "theory", "accelerated": True}),
        ("practical", {"step": "practical", "gram": False}),
    ):
        curves = []
        for A, b in problems:
            points = iterates(potential_prox, BoxProblem.create(A, b, lower=0), **params)
            values = np.array([at.value for at in islice(points, marks[-1] + 1)])
            curves.append(np.minimum.accumulate(values / values[0])[marks])
        curve = np.median(curves, axis=0)
        rows.append([name, exponent(marks[marks >= 100], curve[marks >= 100]), float(curve[-1])])
        axes.loglog(marks, curve, label=name)
    axes.set(title="Prox on the potential", xlabel="steps", ylabel="f / f₀")
    yield table(["step", "fitted rate", "f / f₀ at 10,000"], rows)


def potentials(axes: Axes, seeds: range) -> Iterator[str]:
    yield "## Primal against primal-dual on the simplex: steps to f ≤ f₀/10 (theory step)\n"
    sizes, rows = [6, 12, 24, 48], []
    for method in (potential_primal, potential_primal_dual):
        counts = []
        for size in sizes:
            terms = [zero_residual(seed, size // 2, size, total=1.0) for seed in seeds]
            runs = (iterates(method, SimplexProblem.create(A, b)) for A, b in terms)
            steps = [steps_until((at.value for at in run), 0.1) for run in runs]
            counts.append(float(np.median(steps)))
        name = method.__name__.rpartition(".")[2]
        rows.append([name, *counts, exponent(sizes, counts)])
        axes.loglog(sizes, counts, "o-", label=name)
    axes.set(title="Ye's methods as n grows", xlabel="n", ylabel="steps to f₀/10")
    yield table(["method", *(f"n = {size}" for size in sizes), "fitted exponent"], rows)


def grams(axes: Axes, seeds: range) -> Iterator[str]:
    yield "## Gram on and off: practical potential_prox, steps to ‖Ax − b‖ ≤ 1e-6 of its start\n"
    conditions, rows = [1e0, 1e1, 1e2, 1e3, 1e4], []

    def count(A: Any, b: Any, gram: bool) -> float:
        points = iterates(
            potential_prox, BoxProblem.create(A, b, lower=0), step="practical", gram=gram
        )
        return steps_until((np.linalg.norm(A @ at.x - b) for at in points), 1e-6)

    for gram in (False, True):
        counts = [
            float(np.median([count(*zero_residual(s, 30, 100, condition), gram) for s in seeds]))
            for condition in conditions
        ]
        rows.append([name := f"gram {str(gram).lower()}", *counts])
        axes.loglog(conditions, counts, "o-", label=name)
    axes.set(title="The Gram matrix", xlabel="condition number of A", ylabel="steps")
    yield table(["", *(f"cond {condition:g}" for condition in conditions)], rows)


def zero_residual(
    seed: int, rows: int, columns: int, condition: float = 1.0, total: float | None = None
) -> tuple[Any, Any]:
    """A with ‖A‖ = 1 and this condition number, and b = Ax for an x ≥ 0 that is half zeros."""
    rng = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(rng.standard_normal((rows, columns)), full_matrices=False)
    A = left * np.geomspace(1, 1 / condition, rows) @ right
    x = rng.random(columns) * (np.arange(columns) % 2)
    return A, A @ (x if total is None else x * total / x.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("papers.png"))
    parser.add_argument("--quick", action="store_true", help="one seed instead of three")
    arguments = parser.parse_args()
    figure, seeds = (
        Figure(figsize=(9, 6.5), layout="constrained"),
        range(1 if arguments.quick else 3),
    )
    experiments = perceptrons, proxes, potentials, grams
    for experiment, axes in zip(experiments, figure.subplots(2, 2).flat, strict=True):
        print(*experiment(axes, seeds), sep="\n", flush=True)
        axes.legend(frameon=False)
    figure.savefig(arguments.figure, dpi=80)


if __name__ == "__main__":
    main()
