"""A solution for a person to read."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from app.cli.exits import printable
from coneserve import Solution

_MAX_ROWS = 10  # so that the whole summary fits a terminal of 24 lines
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


def summary(solution: Solution) -> str:
    parts = [_table(list(_facts(solution)))]
    if "sensors" in solution:
        parts.append(_listing(("sensor", "position", "std", "flag"), *_sensors(solution)))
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
        yield "Residuals", ", ".join(f"{name} {_number(value, '.1e')}" for name, value in residuals)
    effort = f"{solution.iterations:,} iterations, {solution.solve_seconds:.3g} s"
    yield "Method", f"{solution.method} on {solution.device}, {effort}"
    if "sensors" in solution:
        flags = Counter(sensor.flag for sensor in solution.sensors.values())
        yield "Sensors", ", ".join(f"{count:,} {flag}" for flag, count in flags.most_common())
        for name in ("noise", "offset"):
            if solution.get(name) is not None:
                yield f"Range {name}", f"{solution[name]:.3g}"
        if outliers := solution.outlier_ranges:
            ends = ", ".join(f"{found['from']} to {found['to']}" for found in outliers[:3])
            yield "Outliers", f"{len(outliers):,} ({ends}{', ...' * (len(outliers) > 3)})"
    for warning in solution.warnings:
        yield "Warning", warning


def _sensors(solution: Solution) -> tuple[list[Sequence[str]], int]:
    """The table's rows, with flagged sensors first, and the number of sensors in all."""
    rows: list[Sequence[str]] = []
    digits = ".8f" if solution.coordinates == "wgs84" else ".9g"
    ranked = sorted(solution.sensors.items(), key=lambda entry: entry[1].flag == "ok")
    for name, sensor in islice(ranked, _MAX_ROWS):
        position = [None] if sensor.position is None else sensor.position.tolist()
        place = ", ".join(_number(value, digits) for value in position)
        rows.append((name, place, _number(sensor.std, ".2g"), sensor.flag))
    return rows, len(ranked)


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


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
