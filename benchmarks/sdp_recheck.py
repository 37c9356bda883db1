"""Rechecks an answer to max ⟨C, X⟩ with 𝒜(X) = b, sharing no code with the solver's checker."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

RAY_TOLERANCE = 1e-6
_DENSE_UP_TO = 2500


def residuals(problem, blocks, y):
    """The objective, and the relative residuals of the public contract."""
    b, C = problem.row_lower, problem.C
    objective, bound = _inner(problem, C, blocks), float(b @ y)
    return objective, {
        "primal": np.linalg.norm(_activity(problem, blocks) - b) / (1 + np.linalg.norm(b)),
        "dual": _negative_part(problem, _adjoint(problem, y) - C) / (1 + np.linalg.norm(C.data)),
        "gap": abs(objective - bound) / (1 + abs(objective) + abs(bound)),
        "cone": _outside_cone(blocks),
    }


def proves_infeasible(problem, y):
    gain = float(problem.row_lower @ y)
    return gain > 0 and _negative_part(problem, -_adjoint(problem, y)) <= RAY_TOLERANCE * gain


def proves_unbounded(problem, blocks):
    gain = _inner(problem, problem.C, blocks)
    blocked = np.linalg.norm(_activity(problem, blocks))
    return gain > 0 and max(blocked / gain, _outside_cone(blocks)) <= RAY_TOLERANCE


def _spans(problem):
    return pairwise(np.cumsum([0, *(block.size for block in problem.blocks)]))


def _entries(problem, blocks, row, col):
    found = np.zeros(row.size)
    for (start, stop), block in zip(_spans(problem), blocks, strict=True):
        here = (start <= row) & (row < stop)
        i, j = row[here] - start, col[here] - start
        if "factor" in block:
            found[here] = sum(column[i] * column[j] for column in block["factor"].T)
        else:
            found[here] = block["matrix"][i, j] if "matrix" in block else block["diagonal"][i]
    return found


def _inner(problem, matrix, blocks):
    matrix = matrix.tocoo()
    return float(matrix.data @ _entries(problem, blocks, matrix.row, matrix.col))


def _activity(problem, blocks):
    A = problem.A
    return A.coefficients @ (_entries(problem, blocks, A.row, A.col) * (1 + (A.row != A.col)))


def _adjoint(problem, y):
    A = problem.A
    upper = sp.csr_array((y @ A.coefficients, (A.row, A.col)), problem.C.shape)
    return upper + sp.triu(upper, 1).T


def _negative_part(problem, S):
    spectra = []
    for (start, stop), block in zip(_spans(problem), problem.blocks, strict=True):
        part = sp.csr_array(S)[start:stop, start:stop]
        spectra.append(part.diagonal() if block.cone == "nonneg" else _low_spectrum(part))
    return float(np.linalg.norm(np.minimum(np.concatenate(spectra), 0.0)))


def _low_spectrum(S):
    """At least the negative eigenvalues."""
    if S.shape[0] > _DENSE_UP_TO:
        labels = connected_components(S != 0, directed=False)[1]
        giant = labels == np.bincount(labels).argmax()
        # Small components repeat eigenvalues, which ARPACK would miss.
        if _DENSE_UP_TO < giant.sum() < giant.size:
            return np.append(*(_low_spectrum(S[part][:, part]) for part in (giant, ~giant)))
        shift = abs(S).sum(axis=1).max()
        shifted = S + shift * sp.eye_array(S.shape[0])
        lowest = eigsh(shifted, 40, which="SA", ncv=100, tol=1e-5, return_eigenvectors=False)
        if lowest.max() > shift:
            return lowest - shift
    return np.linalg.eigvalsh(S.toarray())


def _outside_cone(blocks):
    worst = 0.0
    for block in blocks:
        if "factor" not in block:
            spectrum = (
                np.linalg.eigvalsh(block["matrix"]) if "matrix" in block else block["diagonal"]
            )
            worst = max(worst, -spectrum.min() / (1 + spectrum.max()))
    return float(worst)
