"""Semidefinite programs held as plain dense arrays, with a recheck that uses nothing else."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from solver_core.cones import Block
from solver_core.problems.sdp import DenseGroup, RankOneGroup, SemidefiniteProgram


@dataclass(frozen=True)
class DenseSdp:
    C: np.ndarray
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    blocks: tuple
    sense: str = "min"
    vectors: np.ndarray | None = None
    """The last matrices of A are the outer products of these, and are passed on as such."""

    def build(self):
        return SemidefiniteProgram.create(
            self.C,
            self.groups(),
            row_lower=self.lower,
            row_upper=self.upper,
            blocks=self.blocks,
            sense=self.sense,
        )

    def groups(self):
        if self.vectors is None:
            return DenseGroup(self.A)
        return [DenseGroup(self.A[: len(self.A) - len(self.vectors)]), RankOneGroup(self.vectors)]

    def apply(self, X):
        return np.tensordot(self.A, X)

    def adjoint(self, y):
        return np.tensordot(y, self.A, 1)

    def support(self, y):
        return y @ np.where(y > 0, self.lower, np.where(y < 0, self.upper, 0.0))

    def with_rows_times(self, factors):
        A = self.A * factors[:, None, None]
        return replace(
            self, A=A, lower=self.lower * factors, upper=self.upper * factors, vectors=None
        )


def dense(C, A, lower, upper=None, blocks=None, sense="min"):
    """With no `upper`, the rows are equalities."""
    C, lower = np.array(C, float), np.array(lower, float)
    upper = lower if upper is None else np.array(upper, float)
    A = np.array(A, float).reshape(-1, *C.shape)
    return DenseSdp(C, A, lower, upper, blocks or (Block("psd", len(C)),), sense)


def whole(blocks):
    """X from the blocks of a solution."""
    parts = [
        np.diag(array) if form == "diagonal" else array @ array.T if form == "factor" else array
        for block in blocks
        for form, array in block.items()
    ]
    return scipy.linalg.block_diag(*parts)


def negative_norm(S):
    return np.linalg.norm(np.minimum(np.linalg.eigvalsh(S), 0.0))


def assert_optimal(data, solution, tolerance=1e-6):
    assert solution.status == "optimal", solution.residuals
    sign = 1 if data.sense == "min" else -1
    X, y = whole(solution.fields["blocks"]), solution.fields["y"]
    activity, objective, bound = data.apply(X), np.sum(data.C * X), sign * data.support(sign * y)
    bounds = np.abs(np.nan_to_num([data.lower, data.upper], posinf=0, neginf=0)).max(axis=0)
    violation = activity - np.clip(activity, data.lower, data.upper)
    residuals = {
        "primal": np.linalg.norm(violation) / (1 + np.linalg.norm(bounds)),
        "dual": negative_norm(sign * (data.C - data.adjoint(y))) / (1 + np.linalg.norm(data.C)),
        "gap": abs(objective - bound) / (1 + abs(objective) + abs(bound)),
    }
    assert negative_norm(X) <= 1e-10 * np.linalg.norm(X)
    assert np.isclose(objective, solution.objective, rtol=1e-10, atol=1e-10)
    for name, value in residuals.items():
        assert value <= tolerance
        assert np.isclose(value, solution.residuals[name], rtol=1e-3, atol=1e-10)


def random_sdp(seed, shapes=(("psd", 7), ("nonneg", 3), ("psd", 4), ("psd", 4)), rows=14):
    """Strictly feasible on both sides, with every kind of row bound and some rank-one rows."""
    rng = np.random.default_rng(seed)
    blocks = tuple(Block(*shape) for shape in shapes)

    def matrix(density=1.0, definite=False):
        parts = []
        for block in blocks:
            part = rng.normal(size=(block.size,) * 2) * (rng.random((block.size,) * 2) < density)
            part = (
                part @ part.T / block.size + 0.1 * np.eye(block.size) if definite else part + part.T
            )
            parts.append(part if block.cone == "psd" else np.diag(np.diag(part)))
        return scipy.linalg.block_diag(*parts)

    size = blocks[0].size
    vectors = np.zeros((rows // 4, sum(block.size for block in blocks)))
    vectors[:, :size] = rng.normal(size=(len(vectors), size)) * (
        rng.random((len(vectors), size)) < 0.6
    )
    density = rng.choice([0.05, 0.3, 1.0])
    A = np.array(
        [*(matrix(density) for _ in range(rows - len(vectors))), *(np.outer(a, a) for a in vectors)]
    )
    activity, kind = np.tensordot(A, matrix(definite=True)), rng.integers(6, size=rows)
    lower = activity - np.array([0, 0, 1, np.inf, 1, np.inf])[kind]
    upper = activity + np.array([0, 0, np.inf, 1, 2, np.inf])[kind]
    y = rng.normal(size=rows)
    y *= np.isfinite(np.where(y > 0, lower, upper))
    sign = rng.choice([1, -1])
    C = sign * (np.tensordot(y, A, 1) + matrix(definite=True))
    return DenseSdp(C, A, lower, upper, blocks, "min" if sign > 0 else "max", vectors)


def clarabel_objective(data):
    import cvxpy as cp

    starts = np.cumsum([0, *(block.size for block in data.blocks)])
    both = np.concatenate([data.C[None], data.A])
    values = 0
    for block, (low, high) in zip(data.blocks, pairwise(starts), strict=True):
        part = both[:, low:high, low:high]
        if block.cone == "psd":
            X = cp.Variable((block.size, block.size), PSD=True)
            values += part.reshape(len(both), -1) @ cp.vec(X, order="C")
        else:
            values += np.diagonal(part, axis1=1, axis2=2) @ cp.Variable(block.size, nonneg=True)
    equal = data.lower == data.upper
    low, high = np.isfinite(data.lower) & ~equal, np.isfinite(data.upper) & ~equal
    rows = [values[1:][equal] == data.lower[equal]] * int(equal.any())
    rows += [values[1:][low] >= data.lower[low]] * int(low.any())
    rows += [values[1:][high] <= data.upper[high]] * int(high.any())
    goal = cp.Minimize if data.sense == "min" else cp.Maximize
    return cp.Problem(goal(values[0]), rows).solve(solver=cp.CLARABEL)


def max_cut(nodes, seed=0):
    edges = sp.random_array((nodes, nodes), density=3 / nodes, rng=seed).sign()
    C = sp.csgraph.laplacian(edges + edges.T) / 4
    return SemidefiniteProgram.create(C, RankOneGroup(sp.eye_array(nodes)), b=1, sense="max")
