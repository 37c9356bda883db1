"""Each SDP solver behind one call, on the problem of an SDPA file: max ⟨C, X⟩ with 𝒜(X) = b.

The clock covers the solver's own set-up and steps, but not reading the file or building its input.
"""

import time
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from solver_core import Options, solve
from solver_core.driver import Host

_MEMORY_LIMIT = 8e9


@dataclass
class Answer:
    status: str
    seconds: float
    blocks: list | None = None
    y: np.ndarray | None = None
    certificate: dict = field(default_factory=dict)
    method: str = ""


def coneserve(problem, method, device, tolerance, seconds):
    options = Options(method=method, device=device, tolerance=tolerance, time_limit=seconds)
    solution = solve(problem, options, Host(memory_limit=_MEMORY_LIMIT))
    fields = solution.fields
    return Answer(
        solution.status.value,
        solution.solve_seconds,
        fields["blocks"],
        fields["y"],
        fields.get("certificate", {}),
        solution.method,
    )


def scs(problem, tolerance, seconds):
    """SCS gets the dual, min b·y with 𝒜*y − C ⪰ 0, so that its own dual variable is X."""
    import scs as library

    packing = _Packing(problem.blocks)
    index, row, col, values = problem.A.entries()
    C = sp.triu(problem.C).tocoo()
    data = {
        "A": -packing.columns(index, row, col, values, problem.A.count),
        "b": -packing.columns(0 * C.row, C.row, C.col, C.data, 1).toarray().ravel(),
        "c": problem.row_lower,
    }
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": 10**9, "verbose": False}
    began = time.perf_counter()
    result = library.SCS(data, packing.cones, time_limit_secs=seconds, **settings).solve()
    spent = time.perf_counter() - began
    blocks, y = packing.blocks(result["y"]), result["x"]
    match result["info"]["status_val"]:
        case library.SOLVED:
            return Answer("optimal", spent, blocks, y)
        case library.INFEASIBLE:
            return Answer("infeasible_or_unbounded", spent, certificate={"blocks": blocks})
        case library.UNBOUNDED:
            return Answer("infeasible", spent, certificate={"y": -y})
    return Answer("time_limit" if spent >= seconds else "numerical_error", spent)


class _Packing:
    """SCS's vector form: nonnegative blocks first, then triangles with √2 off the diagonal."""

    def __init__(self, blocks):
        self._sizes = np.array([block.size for block in blocks])
        self._psd = np.array([block.cone == "psd" for block in blocks])
        self._lengths = np.where(self._psd, self._sizes * (self._sizes + 1) // 2, self._sizes)
        order = np.argsort(self._psd, kind="stable")
        self._offsets = np.empty_like(order)
        self._offsets[order] = np.cumsum(self._lengths[order]) - self._lengths[order]
        self.cones = {"l": int(self._sizes[~self._psd].sum()), "s": self._sizes[self._psd].tolist()}

    def columns(self, index, row, col, values, count):
        starts = np.cumsum(self._sizes) - self._sizes
        block = np.searchsorted(starts, row, side="right") - 1
        i, j, size = row - starts[block], col - starts[block], self._sizes[block]
        at = self._offsets[block] + np.where(self._psd[block], i * size - i * (i + 1) // 2 + j, i)
        scaled = np.where(i == j, 1.0, np.sqrt(2)) * values
        return sp.csc_matrix((scaled, (at, index)), (self._lengths.sum(), count))

    def blocks(self, vector):
        found = []
        for size, psd, start, length in zip(
            self._sizes, self._psd, self._offsets, self._lengths, strict=True
        ):
            part = vector[start : start + length]
            if psd:
                i, j = np.triu_indices(size)
                matrix = np.zeros((size, size))
                matrix[i, j] = matrix[j, i] = part / np.where(i == j, 1.0, np.sqrt(2))
            found.append({"matrix": matrix} if psd else {"diagonal": part})
        return found
