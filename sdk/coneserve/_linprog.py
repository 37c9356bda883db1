"""`scipy.optimize.linprog`, solved by the server."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneserve._builders import has_empty_range, lp
from coneserve._calls import solve
from coneserve._errors import InputError
from coneserve._link import Call
from coneserve._options import Options
from coneserve._records import Array, Record, Solution
from coneserve._session import Session
from coneserve._wire import Matrix, entries, is_sparse

_TOLERANCE = 1e-8  # tighter than the server's default, as callers expect SciPy's accuracy
_SCIPY_METHODS = {"highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex"}
_SCIPY_OPTIONS = {"maxiter": "max_iterations", "disp": "progress"}
_SCIPY_TOLERANCES = (
    "tol",
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)
_OUTCOMES = {
    "optimal": (0, "Optimization terminated successfully."),
    "iteration_limit": (1, "Iteration limit reached."),
    "time_limit": (1, "Time limit reached."),
    "cancelled": (1, "The job was cancelled."),
    "infeasible": (2, "The problem is infeasible."),
    "unbounded": (3, "The problem is unbounded."),
    "infeasible_or_unbounded": (4, "The problem is unbounded or infeasible."),
    "numerical_error": (4, "Numerical difficulties were encountered."),
}
_SECTIONS = ("ineqlin", "eqlin", "lower", "upper")


def linprog(
    client: Session[Any],
    /,
    c: ArrayLike,
    A_ub: Matrix = None,
    b_ub: ArrayLike | None = None,
    A_eq: Matrix = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    method: str = "auto",
    callback: None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
) -> Call[Any]:
    """Minimise `c·x` with `A_ub x ≤ b_ub`, `A_eq x = b_eq` and `bounds`, as SciPy does.

    The result is SciPy's `OptimizeResult`, or a `Record` of the same fields without SciPy. SciPy's
    method names mean `auto`. `options` takes SciPy's limits and tolerances, and our options.
    """
    if callback is not None:
        raise InputError("callback is not supported; pass options={'progress': function}")
    if integrality is not None and np.any(integrality):
        raise InputError("integrality is set, but coneserve solves continuous problems only")
    cost = _vector("c", c)
    inequalities, upper_sides = _rows("ub", A_ub, b_ub, cost.size)
    equalities, sides = _rows("eq", A_eq, b_eq, cost.size)
    lower, upper = _bounds(bounds, cost.size)
    row_lower = np.concatenate([np.full(upper_sides.size, -np.inf), sides])
    row_upper = np.concatenate([upper_sides, sides])
    if has_empty_range(lower, upper):
        return _result("infeasible", nit=0)

    equalities["row"] = equalities["row"] + upper_sides.size
    stacked = {name: np.concatenate([inequalities[name], equalities[name]]) for name in equalities}
    A = {"format": "coo", "shape": [row_upper.size, cost.size], **stacked}
    problem = lp(cost, A, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
    settings = _settings(method, options or {})
    if x0 is not None:
        settings["warm_start"] = {"x": _vector("x0", x0)}
    solution = yield from solve(client, problem, **settings)
    if solution.objective is None:
        return _result(solution.status, nit=solution.iterations)
    return _result(solution.status, **_point(solution, problem, upper_sides.size))


def _vector(name: str, values: Any) -> Array:
    try:
        vector = np.atleast_1d(np.asarray(values, dtype=np.float64).squeeze())
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if vector.ndim != 1:
        raise InputError(f"{name} has the shape {vector.shape}; expected a vector")
    return vector


def _rows(kind: str, A: Matrix, b: Any, columns: int) -> tuple[dict[str, Any], Array]:
    sides = _vector(f"b_{kind}", [] if b is None else b)
    if not is_sparse(A):
        try:
            A = np.zeros((0, columns)) if A is None else np.asarray(A, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"A_{kind} must be a matrix of numbers") from None
    if A.shape != (sides.size, columns):
        raise InputError(
            f"A_{kind} has the shape {A.shape}; expected {(sides.size, columns)}, "
            f"a row for each entry of b_{kind} and a column for each entry of c"
        )
    return entries(A), sides


def _bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    """One pair for all variables or a pair for each, in which `None` is no bound."""
    try:
        pairs = np.array(() if bounds is None else bounds, dtype=np.float64)
        if pairs.size in (0, 2):
            pairs = np.tile(pairs.ravel() if pairs.size else (0, np.inf), (size, 1))
    except (TypeError, ValueError):
        raise InputError("bounds must be a (min, max) pair, or a sequence of such pairs") from None
    if pairs.shape != (size, 2):
        raise InputError(f"bounds has the shape {pairs.shape}; expected {(size, 2)} or one pair")
    lower, upper = np.where(np.isnan(pairs), (-np.inf, np.inf), pairs).T
    return lower, upper


def _settings(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    tolerances = [options[name] for name in _SCIPY_TOLERANCES if options.get(name) is not None]
    settings = {
        "method": "auto" if method.lower() in _SCIPY_METHODS else method,
        "tolerance": min(tolerances, default=_TOLERANCE),
    }
    for name, value in options.items():
        ours = _SCIPY_OPTIONS.get(name, name)
        if ours == "progress" or ours in Options.__annotations__:
            settings[ours] = value
        elif name not in _SCIPY_TOLERANCES:
            warnings.warn(f"coneserve ignores the linprog option {name!r}", stacklevel=5)
    return settings


def _point(solution: Solution, problem: Mapping[str, Any], inequalities: int) -> dict[str, Any]:
    x, A, lower, upper = solution.x, problem["A"], problem["lower"], problem["upper"]
    activity = np.bincount(A["row"], A["data"] * x[A["col"]], minlength=A["shape"][0])
    slack, con = np.split(problem["row_upper"] - activity, [inequalities])
    reduced = solution.reduced_costs
    marginals = (
        *np.split(solution.y, [inequalities]),
        np.where(np.isfinite(lower), np.maximum(reduced, 0), 0.0),
        np.where(np.isfinite(upper), np.minimum(reduced, 0), 0.0),
    )
    sections = zip(_SECTIONS, (slack, con, x - lower, upper - x), marginals, strict=True)
    fields = {"x": x, "fun": solution.objective, "slack": slack, "con": con}
    return fields | {"nit": solution.iterations} | {name: pair for name, *pair in sections}


def _result(status: str, **fields: Any) -> Any:
    kind: Any
    try:
        from scipy.optimize import OptimizeResult as kind
    except ImportError:
        kind = Record
    code, message = _OUTCOMES[status]
    for name in _SECTIONS:
        residual, marginals = fields.get(name, (None, None))
        fields[name] = kind(residual=residual, marginals=marginals)
    absent = dict.fromkeys(("x", "fun", "slack", "con"))
    return kind(absent | fields, status=code, success=code == 0, message=message, crossover_nit=0)
