"""CVXPY's conic programs as the server's `lp` and `sdp`, and the answers back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from coneserve._builders import has_empty_range, lp
from coneserve._records import Array, Solution
from coneserve.cvxpy._standard_form import StandardForm

Solve: TypeAlias = Callable[[dict[str, Any]], Solution]


@dataclass(frozen=True)
class ConicProgram:
    """Minimise `c·x` with `lower ≤ x ≤ upper` and `b − A x` in a product of cones.

    The rows are equalities, then inequalities, then a packed PSD matrix of each order. The dual
    variable z has `Aᵀz + c = 0` where no bound is active.
    """

    c: Array
    A: Any
    b: Array
    lower: Array
    upper: Array
    equalities: int
    inequalities: int
    orders: list[int]


@dataclass(frozen=True)
class Answer:
    """The server's status as it applies to the conic program. If infeasible, z is the proof."""

    status: str
    solution: Solution | None = None
    z: Array | None = None
    x: Array | None = None


def solve_linear(program: ConicProgram, solve: Solve) -> Answer:
    row_lower = np.where(np.arange(program.b.size) < program.equalities, program.b, -np.inf)
    bounds: dict[str, Any] = {"lower": program.lower, "upper": program.upper}
    if has_empty_range(**bounds) or has_empty_range(row_lower, program.b):
        return Answer("infeasible")
    solution = solve(lp(program.c, program.A, row_lower=row_lower, row_upper=program.b, **bounds))
    if solution.status == "infeasible":
        return Answer("infeasible", solution, -solution.certificate.y)
    if "certificate" in solution:
        return Answer(solution.status, solution)
    return Answer(solution.status, solution, -solution.y, solution.x)


def solve_semidefinite(program: ConicProgram, solve: Solve) -> Answer:
    """The server's X is either the program's slack or its z, whichever makes the smaller problem.

    The first suits a model with matrix variables, and the second one with matrix inequalities.
    """
    if has_empty_range(program.lower, program.upper) or np.any(program.b == -np.inf):
        return Answer("infeasible")
    plain, restore = _with_plain_rows(program)
    primal, dual = _slack_form(plain), _dual_form(plain)
    if primal.size <= dual.size:
        answer = _solve_primal(primal, solve)
    else:
        answer = _solve_dual(plain, dual, solve)
    return answer if answer.z is None else replace(answer, z=restore @ answer.z)


def _with_plain_rows(program: ConicProgram) -> tuple[ConicProgram, Any]:
    """Turn the bounds into inequalities, and drop the rows whose side is infinite.

    Returns the new program, and the matrix that maps its z back to the original rows.
    """
    rows, linear = program.b.size, program.equalities + program.inequalities
    identity = sp.eye_array(program.c.size, format="csr")
    A = sp.vstack([program.A, -identity, identity], format="csr")
    b = np.concatenate([program.b, -program.lower, program.upper])
    order = np.concatenate([np.arange(linear), np.arange(rows, b.size), np.arange(linear, rows)])
    order = order[(b[order] != np.inf) | (order < program.equalities)]
    count = program.inequalities + order.size - rows
    plain = replace(program, A=A[order], b=b[order], inequalities=count)
    return plain, sp.eye_array(rows, b.size, format="csr")[:, order]


def _slack_form(program: ConicProgram) -> StandardForm:
    slacks = program.b.size - program.equalities
    G = sp.eye_array(program.b.size, slacks, k=-program.equalities)
    cones = program.inequalities, program.orders
    return StandardForm(program.c, np.zeros(slacks), program.A, G, program.b, *cones)


def _dual_form(program: ConicProgram) -> StandardForm:
    A, b, split = program.A, program.b, program.equalities
    cones = program.inequalities, program.orders
    return StandardForm(b[:split], b[split:], A[:split].T, A[split:].T, -program.c, *cones)


def _solve_primal(form: StandardForm, solve: Solve) -> Answer:
    solution = solve(form.problem())
    if solution.status == "infeasible":
        return Answer("infeasible", solution, -form.multipliers(solution.certificate.y, ray=True))
    if "certificate" in solution:
        return Answer(solution.status, solution)
    x, _ = form.variables(solution.blocks)
    return Answer(solution.status, solution, -form.multipliers(solution.y), x)


def _solve_dual(program: ConicProgram, form: StandardForm, solve: Solve) -> Answer:
    solution = solve(form.problem())
    if solution.status == "infeasible":
        # The objective falls along a ray. That is unbounded only if there is a feasible point.
        flat = replace(program, c=np.zeros_like(program.c))
        found = _solve_dual(flat, _dual_form(flat), solve) if program.c.any() else None
        if found and found.status == "infeasible":
            return found
        feasible = found and found.status == "optimal"
        return Answer("unbounded" if feasible else "infeasible_or_unbounded", solution)
    if "certificate" in solution:
        ray = form.variables(solution.certificate.blocks, ray=True)
        return Answer("infeasible", solution, np.concatenate(ray))
    z = np.concatenate(form.variables(solution.blocks))
    return Answer(solution.status, solution, z, form.multipliers(solution.y))
