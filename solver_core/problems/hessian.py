"""The Q of a quadratic or conic program, which must be symmetric and convex."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import (
    MatrixLike,
    Sparse,
    Vector,
    as_matrix,
    first,
    is_symmetric,
    largest_in_rows,
    owners,
    product,
    row_lengths,
    with_data,
    zeros,
)
from solver_core.errors import ProblemError
from solver_core.problems.convexity import Curvature, negative_curvature

ASYMMETRY = 1e-9
"""Mirror entries may differ by this share of the entries around them, as rounding makes them do."""

_PRINTED = 1e-5  # of a row's norm: how far rounding its entries to six digits moves an eigenvalue
_LEAST_DIAGONAL = 1e-9  # of its neighbours': `_PRINTED` of this is their rounding in float64
_NAMED = 5  # entries of a direction


def as_hessian(
    Q: MatrixLike | None, size: int, sign: float, names: Sequence[str] | None = None
) -> tuple[Sparse, tuple[str, ...]]:
    """Q with both triangles stored, and any warnings. `sign` is -1 for a maximisation."""
    if Q is None:
        return zeros(size, size), ()
    hessian = _symmetric(as_matrix("Q", Q, size, size))
    found, shape = _examine(hessian, sign), "convex" if sign > 0 else "concave"
    if found.direction is not None:
        raise ProblemError(
            f"Q is not {shape}, as sense {'min' if sign > 0 else 'max'!r} needs it to be: "
            + _described(hessian, _steepest(sign * hessian, found.direction), names)
        )
    if not found.decided:
        return hessian, (
            f"Q is too large to prove {shape}. A search found no direction in which it is not; "
            "if there is one, a better point may exist.",
        )
    if not found.exact:
        return hessian, (
            f"Q is {shape} only up to the rounding of its entries to about six digits. It is "
            f"treated as {shape}.",
        )
    return hessian, ()


def _symmetric(Q: Sparse) -> Sparse:
    if is_symmetric(Q):
        return Q
    skew = sp.coo_array(Q - Q.T)
    sizes = np.maximum(largest_in_rows(Q), largest_in_rows(sp.csr_array(Q.T)))
    sizes = np.maximum(sizes, 1e-6 * sizes.max())  # a whole row may be rounding
    around = np.maximum(sizes[skew.row], sizes[skew.col])
    if (fault := first(np.abs(skew.data) > ASYMMETRY * around)) is not None:
        i, j = int(skew.row[fault]), int(skew.col[fault])
        raise ProblemError(
            f"Q is not symmetric: entry ({i}, {j}) is {Q[i, j]:.12g} and ({j}, {i}) is "
            f'{Q[j, i]:.12g}. To list each pair once, use the coo format with "triangle": true'
        )
    return as_matrix("Q", (Q + Q.T) / 2)


def _examine(Q: Sparse, sign: float) -> Curvature:
    """Test the variables that Q touches, in the units that give it a unit diagonal."""
    kept = row_lengths(Q).nonzero()[0]
    if kept.size == 0:
        return Curvature(None)
    touched = Q if kept.size == Q.shape[0] else Q[kept][:, kept]
    signed, starts, rows = sign * touched.diagonal(), touched.indptr[:-1], owners(touched)
    diagonal = np.abs(signed)
    neighbours = np.maximum(diagonal[touched.indices], np.abs(touched.data))
    floors = _LEAST_DIAGONAL * np.maximum.reduceat(neighbours, starts)
    # A small diagonal entry is a matter of units, unless it is too small for its row.
    bounded = np.abs(touched.data) <= 2 * np.sqrt(diagonal[rows] * diagonal[touched.indices])
    plausible = np.logical_and.reduceat(bounded, starts) & (signed > 0)
    scale = np.where(plausible, diagonal, np.maximum(diagonal, floors)) ** -0.5
    entries = sign * touched.data * scale[rows] * scale[touched.indices]
    norms = np.sqrt(np.add.reduceat(np.minimum(entries**2, 1.0), starts))
    found = negative_curvature(with_data(touched, entries), _PRINTED * np.maximum(norms, 1.0))
    if found.direction is None:
        return found
    direction = np.zeros(Q.shape[0])
    direction[kept] = scale * found.direction
    return Curvature(direction)


def _steepest(Q: Sparse, direction: Vector) -> Vector:
    """The lowest Ritz vector of a short Krylov space. The direction may be barely negative."""
    basis = direction[:, None]
    for _ in range(min(8, direction.size - 1)):
        basis = np.linalg.qr(np.column_stack([basis, product(Q, basis[:, -1])]))[0]
    lowest: Vector = basis @ np.linalg.eigh(basis.T @ product(Q, basis))[1][:, 0]
    return lowest if lowest @ (Q @ lowest) < 0 else direction


def _described(Q: Sparse, direction: Vector, names: Sequence[str] | None) -> str:
    largest = np.argsort(-np.abs(direction), kind="stable")[:_NAMED]
    direction = direction / direction[largest[0]]
    entries = ", ".join(
        f"{f'x[{j}]' if names is None else repr(names[j][:40])} = {direction[j]:.3g}"
        for j in largest
        if abs(direction[j]) > 1e-12
    )
    curvature = direction @ (Q @ direction)
    return f"xᵀQx is {curvature:.3g} along a direction whose largest entries are {entries}"
