"""Each LP solver behind one call: (problem, tolerance, seconds, threads) -> Answer.

A solver's library is imported inside its function, since OR-Tools and highspy cannot share a
process. The clock covers the solve alone: presolve and scaling, but not building the model.
"""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np

NO_PRESOLVE = "-no-presolve"


@dataclass
class Answer:
    status: str
    seconds: float
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    certificate: dict | None = None
    note: str = ""


def coneserve(method, device, params, problem, tolerance, seconds, threads):
    import numba
    from threadpoolctl import threadpool_limits

    from solver_core import Options, solve

    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    options = Options(
        method=method, device=device, tolerance=tolerance, time_limit=seconds, params=params
    )
    with threadpool_limits(threads, "blas"):
        solution = solve(problem, options)
    fields = solution.fields
    return Answer(
        solution.status.value,
        solution.solve_seconds,
        fields["x"],
        fields["y"],
        fields.get("certificate"),
        solution.method if method == "auto" else "",
    )


def caller(solver, device):
    """A peer, or one of our methods, whose name may end in `NO_PRESOLVE`."""
    params = {"presolve": False} if solver.endswith(NO_PRESOLVE) else {}
    return PEERS.get(solver) or partial(coneserve, solver.removesuffix(NO_PRESOLVE), device, params)


def _compile(method):
    from solver_core import catalogue, warmup
    from solver_core.backends import open_backend

    backend = open_backend("cpu")
    for name in ("halpern", "predictor_corrector") if method == catalogue.AUTO else (method,):
        for exercise in warmup.exercises(backend, name):
            exercise()


def preparation(solver):
    """What a solver's process does before it is timed: ours loads its compiled code."""
    return None if solver in PEERS else partial(_compile, solver.removesuffix(NO_PRESOLVE))


def ortools_pdlp(presolve, problem, tolerance, seconds, threads):
    import scipy.sparse as sp
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    model = pdlp.QuadraticProgram()
    model.objective_vector, model.objective_offset = problem.c, problem.offset
    model.constraint_matrix = sp.csc_matrix(problem.A)
    model.constraint_lower_bounds = problem.row_lower
    model.constraint_upper_bounds = problem.row_upper
    model.variable_lower_bounds, model.variable_upper_bounds = problem.lower, problem.upper
    params = solvers_pb2.PrimalDualHybridGradientParams(num_threads=threads)
    params.presolve_options.use_glop = presolve
    # Its default measures the dual residual more leniently than the recheck does.
    params.handle_some_primal_gradients_on_finite_bounds_as_residuals = False
    criteria = params.termination_criteria
    criteria.time_sec_limit = seconds
    criteria.simple_optimality_criteria.eps_optimal_absolute = tolerance
    criteria.simple_optimality_criteria.eps_optimal_relative = tolerance
    began = time.perf_counter()
    result = pdlp.primal_dual_hybrid_gradient(model, params)
    spent = time.perf_counter() - began
    status = {
        solve_log_pb2.TERMINATION_REASON_OPTIMAL: "optimal",
        solve_log_pb2.TERMINATION_REASON_PRIMAL_INFEASIBLE: "infeasible",
    }.get(result.solve_log.termination_reason, "unsolved")
    return Answer(status, spent, result.primal_solution, result.dual_solution)


def highs(solver, problem, tolerance, seconds, threads):
    import highspy

    session, model, A = highspy.Highs(), highspy.HighsLp(), problem.A.tocsc()
    options = {"output_flag": False, "solver": solver, "time_limit": seconds, "threads": threads}
    if "pdlp" in solver:
        options["kkt_tolerance"] = tolerance
    if solver == "ipm":
        options |= {"run_crossover": "off", "ipm_optimality_tolerance": tolerance}
    for name, value in options.items():
        session.setOptionValue(name, value)
    model.num_row_, model.num_col_ = A.shape
    model.col_cost_, model.offset_ = problem.c, problem.offset
    model.col_lower_, model.col_upper_ = problem.lower, problem.upper
    model.row_lower_, model.row_upper_ = problem.row_lower, problem.row_upper
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    session.passModel(model)
    began = time.perf_counter()
    session.run()
    spent = time.perf_counter() - began
    # Its first-order solvers say "unknown" of many points that pass the recheck; let that decide.
    status = {
        highspy.HighsModelStatus.kOptimal: "optimal",
        highspy.HighsModelStatus.kUnknown: "optimal",
        highspy.HighsModelStatus.kInfeasible: "infeasible",
    }.get(session.getModelStatus(), "unsolved")
    solution = session.getSolution()
    return Answer(status, spent, np.array(solution.col_value), np.array(solution.row_dual))


PEERS = {
    "ortools-pdlp": partial(ortools_pdlp, True),
    "ortools-pdlp-no-presolve": partial(ortools_pdlp, False),
    "highs-pdlp": partial(highs, "pdlp"),
    "highs-hipdlp": partial(highs, "hipdlp"),
    "highs-default": partial(highs, "choose"),
    "highs-ipm": partial(highs, "ipm"),
}
