"""coneserve beside SCS on a folder of SDPA files, on one thread each, with every answer rechecked.

python -m benchmarks.sdp FOLDER [--only 'mcp*' 'maxG*'] [--solvers auto scs] [--jobs 2]

A problem is solved if the solver says so in time, the rechecked residuals are within the tolerance,
and the objective agrees with the folder's reference.csv, where there is one, to 1e-4 or to the
digits published. SCS looks at its clock rarely, so a run past the limit is killed. It is compared,
and so run, only on the feasible problems with a reliable reference.
"""

import argparse
import csv
import os
import queue
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import sdp_recheck, sdp_solvers
from benchmarks.harness import Isolated, problem_files, shifted_geometric_mean, table
from solver_core import catalogue, formats
from solver_core.backends import open_backend
from solver_core.errors import ProblemError

_GRACE_SECONDS = 4
# The reference names the side of SDPA's pair that is infeasible; our problem is its dual side.
_EXPECTED = {
    "optimal": {"optimal"},
    "dual_infeasible": {"infeasible"},
    "primal_infeasible": {"unbounded", "infeasible_or_unbounded"},
}
_PROOFS = set().union(*_EXPECTED.values())


@dataclass
class Result:
    status: str
    seconds: float
    verdict: str
    """solved, certified, unsolved, inaccurate (a claim that fails the recheck) or wrong."""
    method: str = ""


def attempt(problem, solver, device, tolerance, seconds):
    if solver == "scs":
        return sdp_solvers.scs(problem, tolerance, seconds)
    try:
        return sdp_solvers.coneserve(problem, solver, device, tolerance, seconds)
    except ProblemError:
        return sdp_solvers.Answer("refused", seconds)


def warm_up(device):
    for method in ("halpern", "predictor_corrector", "low_rank"):
        for problem, _ in catalogue.find(method).variants["sdp"].examples():
            where = device if device in catalogue.find(method).devices else "cpu"
            sdp_solvers.coneserve(problem, method, where, 1e-3, 60)


def agrees(objective, reference):
    """With the published value, or with the multiple-precision one where there is one."""
    published, digit = float(reference["objective"]), float(reference["objective_last_digit"] or 0)
    values = (published, float(reference.get("objective_sdpa_gmp") or published))
    close = any(abs(objective - value) <= 1e-4 * abs(value) for value in values)
    return close or abs(objective - published) <= digit / 2


def judge(problem, answer, reference, tolerance):
    if answer.status not in _PROOFS:
        return "unsolved"
    if reference and answer.status not in _EXPECTED[reference["status"]]:
        return "wrong"
    if answer.status == "infeasible":
        sound = sdp_recheck.proves_infeasible(problem, answer.certificate["y"])
        return "certified" if sound else "inaccurate"
    if answer.status != "optimal":
        sound = sdp_recheck.proves_unbounded(problem, answer.certificate["blocks"])
        return "certified" if sound else "inaccurate"
    objective, residuals = sdp_recheck.residuals(problem, answer.blocks, answer.y)
    right = not reference or reference["reliable"] != "yes" or agrees(objective, reference)
    return "solved" if right and max(residuals.values()) <= tolerance else "inaccurate"


def is_graded(reference):
    return not reference or (reference["reliable"], reference["status"]) == ("yes", "optimal")


def run(processes, name, path, solver, reference, arguments):
    if solver == "scs" and not is_graded(reference):
        return Result("not run", 0.0, "unsolved")
    problem = formats.read(path)
    process, limit = processes.get(), arguments.time_limit
    try:
        settings = (solver, arguments.device, arguments.tolerance, limit)
        answer = process.call(attempt, problem, *settings, timeout=limit + _GRACE_SECONDS)
        if answer is None or answer.seconds > limit:
            result = Result("time_limit" if answer else "killed", limit, "unsolved")
        else:
            verdict = judge(problem, answer, reference, arguments.tolerance)
            result = Result(answer.status, answer.seconds, verdict, answer.method)
    finally:
        processes.put(process)
    print(name, solver, result, file=sys.stderr, flush=True)
    return result


def report(results, references, names, solvers, limit):
    def cell(result):
        note = result.status if result.verdict == "unsolved" else result.verdict
        return f"{result.seconds:.3g} s, {note}" + (f" ({result.method})" if result.method else "")

    def summary(solver):
        verdicts = {name: results[name, solver].verdict for name in names}
        times = [results[n, solver].seconds if verdicts[n] == "solved" else limit for n in graded]
        return [
            solver,
            f"{sum(verdicts[name] == 'solved' for name in graded)} of {len(graded)}",
            sum(results[name, solver].status == "optimal" for name in graded),
            *(list(verdicts.values()).count(verdict) for verdict in ("certified", "wrong")),
            shifted_geometric_mean(times) if times else "-",
        ]

    graded = [name for name in names if is_graded(references.get(name))]
    rows = ([name, *(cell(results[name, solver]) for solver in solvers)] for name in names)
    print(table(["Problem", *solvers], rows))
    header = ["Solver", "Solved", "Called optimal", "Certified", "Wrong status", "Mean seconds"]
    print(table(header, map(summary, solvers)))
    print("Solved and called optimal count the reliable feasible problems. The mean is geometric,")
    print("shifted by 1 s, with the limit for each of them that was not solved.\n")

    cuts = [name for name in graded if name.startswith(("mcp", "maxG"))]
    for solver in solvers if cuts and "scs" in solvers else ():
        if solver != "scs":
            ratios = [results[name, "scs"].seconds / results[name, solver].seconds for name in cuts]
            print(
                f"On {len(cuts)} max-cut problems `{solver}` is "
                f"{shifted_geometric_mean(ratios, 0):.3g} times as fast as SCS by geometric mean, "
                f"and {min(ratios):.3g} times at least. SCS's time is to its own stop or the limit."
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=["*"], help="names or shell patterns")
    parser.add_argument("--solvers", nargs="+", default=["auto", "scs"], help="methods, or scs")
    parser.add_argument("--jobs", type=int, default=1, help="solves at a time")
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--time-limit", type=float, default=60.0)
    arguments = parser.parse_args()
    open_backend(arguments.device)  # fails at once if there is no such device
    for library in ("OPENBLAS", "OMP", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    threadpool_limits(1)

    files = problem_files(arguments.folder, [".dat-s"])
    names = [name for name in files if any(fnmatch(name, only) for only in arguments.only)]
    references = {}
    if (listing := arguments.folder / "reference.csv").exists():
        references = {row["name"]: row for row in csv.DictReader(listing.read_text().splitlines())}
    with ExitStack() as stack:
        processes = queue.SimpleQueue()
        for _ in range(arguments.jobs):
            processes.put(stack.enter_context(Isolated(prepare=partial(warm_up, arguments.device))))
        pool = stack.enter_context(ThreadPoolExecutor(arguments.jobs))
        futures = {
            (name, solver): pool.submit(
                run, processes, name, files[name], solver, references.get(name), arguments
            )
            for solver in arguments.solvers
            for name in names
        }
    results = {key: future.result() for key, future in futures.items()}
    report(results, references, names, arguments.solvers, arguments.time_limit)


if __name__ == "__main__":
    main()
