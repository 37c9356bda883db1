"""Run a folder of MPS files through our methods and the peers, and recheck every answer.

    python -m benchmarks.lp FOLDER --solvers halpern ortools-pdlp highs-pdlp highs-hipdlp

A `reference.csv` in the folder (name, status, objective) lets it report wrong statuses.
"""

import argparse
import csv
import math
import os
import queue
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks import lp_recheck, lp_solvers
from benchmarks.harness import Isolated, problem_files, shifted_geometric_mean, table
from solver_core import formats

CLAIMS = ("optimal", "infeasible", "unbounded")


@dataclass
class Outcome:
    seconds: float
    claimed: bool = False
    confirmed: bool = False
    wrong: bool = False
    objective_error: float = 0.0
    note: str = ""

    def __str__(self):
        mark = " WRONG" if self.wrong else "" if self.confirmed else "?"
        return f"{self.seconds:.2f}{mark} {self.note}".strip() if self.claimed else "-"


def judge(problem, answer, reference, tolerance, limit):
    if answer is None or answer.status not in CLAIMS or answer.seconds > 1.05 * limit:
        return Outcome(limit)
    outcome = Outcome(answer.seconds, claimed=True, note=answer.note)
    if answer.status == "optimal":
        residuals = lp_recheck.residuals(problem, answer.x, answer.y) if answer.x.size else [1.0]
        outcome.confirmed = max(residuals) <= tolerance * (1 + 1e-6)
        if outcome.confirmed and reference.get("objective"):
            known, found = abs(float(reference["objective"])), problem.c @ answer.x + problem.offset
            outcome.objective_error = abs(abs(found) - known) / (1 + known)
    elif answer.certificate is None:  # a peer's word, held against the reference alone
        outcome.confirmed = reference.get("status") == answer.status
    elif answer.status == "infeasible":
        outcome.confirmed = lp_recheck.proves_infeasible(problem, answer.certificate["y"])
    else:
        outcome.confirmed = lp_recheck.proves_unbounded(problem, answer.certificate["x"])
    outcome.wrong = reference.get("status", answer.status) != answer.status
    outcome.confirmed &= not outcome.wrong
    return outcome


def run(arguments):
    files = problem_files(arguments.folder, [".mps"], arguments.only)
    references = {}
    if (listing := arguments.folder / "reference.csv").exists():
        references = {row["name"]: row for row in csv.DictReader(listing.read_text().splitlines())}
    settings = arguments.tolerance, arguments.time_limit, arguments.threads
    calls = {name: lp_solvers.caller(name, arguments.device) for name in arguments.solvers}
    benches = queue.SimpleQueue()
    for _ in range(arguments.jobs):
        benches.put({name: Isolated(lp_solvers.preparation(name)) for name in calls})

    def contest(name):
        problem, bench, outcomes = formats.read(files[name]).minimisation(), benches.get(), {}
        for solver, call in calls.items():
            answer = bench[solver].call(call, problem, *settings, timeout=1.2 * settings[1] + 5)
            outcomes[solver] = judge(problem, answer, references.get(name, {}), *settings[:2])
        benches.put(bench)
        print(name, *outcomes.values(), sep=" | ", file=sys.stderr)
        return outcomes

    with ThreadPoolExecutor(arguments.jobs) as pool:
        results = dict(zip(files, pool.map(contest, files), strict=True))
    while not benches.empty():
        for process in benches.get().values():
            process.close()
    return results


def report(results, solvers, limit):
    print("Seconds. `-` is unsolved, and `?` a claim that failed the recheck.\n")
    print(table(["problem", *solvers], ([name, *row.values()] for name, row in results.items())))
    rows, base = [], math.nan
    for solver in solvers:
        outcomes = [row[solver] for row in results.values()]
        checked = shifted_geometric_mean(o.seconds if o.confirmed else limit for o in outcomes)
        claimed = shifted_geometric_mean(o.seconds for o in outcomes)
        base = checked if not rows else base
        rows.append(
            [
                solver,
                f"{sum(o.confirmed for o in outcomes)} of {len(outcomes)}",
                sum(o.wrong for o in outcomes),
                checked,
                checked / base,
                sum(o.claimed for o in outcomes),
                claimed / base,
                max(o.objective_error for o in outcomes),
            ]
        )
    header = ["solver", "solved", "wrong", "mean (s)", "ratio", "claimed", "ratio on claims"]
    print(table([*header, "worst objective error"], rows))
    print(f"Means are geometric with a shift of 1 s; an unsolved problem counts {limit:g} s.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--solvers",
        nargs="+",
        default=["halpern", "ortools-pdlp", "highs-pdlp", "highs-hipdlp"],
        help=f"our methods (also with -no-presolve), `auto`, or {', '.join(lp_solvers.PEERS)}; "
        "ratios are to the first",
    )
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="for each solver")
    parser.add_argument("--jobs", type=int, default=1, help="problems at a time")
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME")
    arguments = parser.parse_args()
    report(run(arguments), arguments.solvers, arguments.time_limit)


if __name__ == "__main__":
    main()
