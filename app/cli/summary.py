"""A solution for a person to read."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.cli import network_summary
from app.cli.exits import printable
from app.cli.network_summary import number
from coneserve import Solution

_MAX_ROWS = 10  # so that a summary with one listing fits a terminal of 24 lines
_MEANINGS = {
    "stationary": "a local optimum",
    "infeasible": "no point meets the constraints",
    "unbounded": "the objective improves without end",
    "infeasible_or_unbounded": "there is no optimum, and no feasible point was found",
    "time_limit": "the best point so far",
    "iteration_limit": "the best point so far",
    "cancelled": "the best point so far",
    "numerical_error": "the best point so far",
}


def summary(solution: Solution, job_id: str | None = None) -> str:
    """`job_id` is shown for tracks, which a later job can continue."""
    facts = list(_facts(solution))
    if job_id and "tracks" in solution:
        facts.append(("Job", f"{job_id} (--warm-start continues its tracks)"))
    parts = [_table(facts + [("Warning", warning) for warning in solution.warnings])]
    if "sensors" in solution:
        parts += [_listing(*listing) for listing in network_summary.listings(solution, _MAX_ROWS)]
    elif "x" in solution and "certificate" not in solution:
        parts.append(_listing(("variable", "value"), *_variables(solution)))
    return "\n\n".join(parts)


def _facts(solution: Solution) -> Iterator[tuple[str, str]]:
    meaning = _MEANINGS.get(solution.status)
    yield "Status", solution.status + (f" ({meaning})" if meaning else "")
    if solution.objective is not None:
        yield "Objective", f"{solution.objective:.10g}"
    if "certificate" in solution:
        yield "Certificate", "checked against the problem; --json prints it"
    elif residuals := solution.residuals.items():
        yield "Residuals", ", ".join(f"{name} {number(value, '.1e')}" for name, value in residuals)
    effort = f"{solution.iterations:,} iterations, {solution.solve_seconds:.3g} s"
    yield "Method", f"{solution.method} on {solution.device}, {effort}"
    if "sensors" in solution:
        yield from network_summary.facts(solution)


def _variables(solution: Solution) -> tuple[list[Sequence[str]], int]:
    """Rows for the largest variables, in the problem's order, and the number of all of them."""
    x, names = solution.x, solution.get("column_names")
    shown = np.sort(np.argsort(-np.abs(x), kind="stable")[:_MAX_ROWS])
    return [(names[k] if names else f"x[{k}]", f"{x[k] + 0:.7g}") for k in shown], x.size


def _listing(header: Sequence[str], rows: list[Sequence[str]], total: int) -> str:
    rest = f"\nand {total - len(rows):,} more; --output or --json gives them all"
    return _table([header, *rows]) + (rest if total > len(rows) else "")


def _table(rows: Sequence[Sequence[str]]) -> str:
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
