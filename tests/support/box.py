"""What the tests of box, simplex and least-squares problems share."""

import clarabel
import numpy as np
import scipy.sparse as sp

from solver_core import catalogue, solve
from solver_core.backends import open_backend
from solver_core.method import Context
from solver_core.options import Options
from solver_core.problems.sdp import RankOneGroup, SemidefiniteProgram

PAPER_METHODS = ["proximal_gradient", "affine_scaling", "barrier"]
BOX_METHODS = ["auto", *PAPER_METHODS]


def solved(problem, method="auto", *, steps=50_000, options=None, **params):
    settings = Options(method=method, params=params, max_iterations=steps, **(options or {}))
    return solve(problem, settings)


def iterates(problem, method, count, **params):
    """The first point and those after each of `count` printed steps."""
    entry = catalogue.find(method)
    context = Context(open_backend("cpu"), tolerance=1e-14)
    run = entry.variants[problem.kind].start(
        problem, entry.params(step="theory", **params), context
    )
    points = [run.point()]
    for _ in range(count):
        assert run.advance(1).steps == 1
        points.append(run.point())
    return [point.blocks[0]["matrix"] if problem.kind == "sdp" else point.x for point in points]


def hessian(problem):
    return (problem.A.T @ problem.A + problem.Q).toarray()


def value(problem, x):
    misfit = problem.A @ x - problem.b
    penalty = getattr(problem, "l1", 0.0) * np.abs(x).sum()
    return misfit @ misfit / 2 + x @ problem.Q @ x / 2 + problem.c @ x + penalty


def minimiser(problem):
    """Clarabel's, over x and a vector t ≥ |x|."""
    size = problem.c.size
    simplex, eye, zero = problem.kind == "simplex", np.eye(size), np.zeros((size, size))
    lower, upper = (np.zeros(size), np.ones(size)) if simplex else (problem.lower, problem.upper)
    rows = np.block([[eye, -eye], [-eye, -eye], [-eye, zero], [eye, zero], [zero, eye]])
    limits = np.concatenate([np.zeros(2 * size), -lower, upper, np.full(size, 1e3)])
    rows, limits = rows[np.isfinite(limits)], limits[np.isfinite(limits)]
    cones = [clarabel.NonnegativeConeT(limits.size)]
    if simplex:
        rows, limits = np.vstack([rows, np.repeat([1, 0], size)]), np.append(limits, 1)
        cones.append(clarabel.ZeroConeT(1))
    P = sp.triu(np.block([[hessian(problem), zero], [zero, zero]]), format="csc")
    cost = np.append(
        problem.c - problem.A.T @ problem.b, np.full(size, 0 if simplex else problem.l1)
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-11, 1e-11
    found = clarabel.DefaultSolver(P, cost, sp.csc_array(rows), limits, cones, settings).solve()
    return np.clip(found.x[:size], lower, upper)


def sensing(rng, order, rows, rank, noise=0.0):
    """Rank-one measurements of a random matrix: the problem, and the measuring vectors."""
    vectors, factor = rng.standard_normal((rows, order)), rng.standard_normal((order, rank))
    b = np.square(vectors @ factor).sum(axis=1) + noise * rng.standard_normal(rows)
    return SemidefiniteProgram.create(
        A=RankOneGroup(vectors), b=b, objective="least_squares"
    ), vectors
