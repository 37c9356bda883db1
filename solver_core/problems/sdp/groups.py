"""The three ways to write constraints, and the checks on what was written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from solver_core.arrays import (
    Indices,
    MatrixLike,
    Sparse,
    Vector,
    as_matrix,
    as_vector,
    compressed,
    first,
    owners,
    row_lengths,
)
from solver_core.errors import ProblemError
from solver_core.problems.sdp.matrices import MatrixList

_ASYMMETRY = 1e-9
"""Mirror entries may differ by this share of their matrix's norm, as rounding makes them do."""


@dataclass(frozen=True, eq=False)
class DenseGroup:
    """One whole matrix for each constraint. Any of them may be a SciPy sparse matrix."""

    matrices: Sequence[MatrixLike]

    def read(self, name: str, order: int | None) -> MatrixList:
        if len(self.matrices) == 0:
            return no_matrices(order or 0)
        matrices = []
        for k, values in enumerate(self.matrices):
            matrices.append(as_square(f"{name}.matrices[{k}]", values, order))
            order = matrices[0].shape[0]
        return from_matrices(matrices, lambda k: f"{name}.matrices[{k}]")


@dataclass(frozen=True, eq=False)
class CooGroup:
    """`count` matrices of order `size`: matrix `index[e]` has `data[e]` at `row[e]`, `col[e]`."""

    count: int
    size: int
    index: ArrayLike
    row: ArrayLike
    col: ArrayLike
    data: ArrayLike
    triangle: bool = False
    """Each pair of mirror entries is listed once, on either side of the diagonal."""

    def read(self, name: str, order: int | None) -> MatrixList:
        if self.count < 0:
            raise ProblemError(f"{name}.count is {self.count}; expected 0 or more")
        if self.size < 1 or order not in (None, self.size):
            raise ProblemError(f"{name}.size is {self.size}; expected {order or '1 or more'}")
        data = as_vector(f"{name}.data", self.data)
        index = _as_indices(f"{name}.index", self.index, data.size, self.count)
        row = _as_indices(f"{name}.row", self.row, data.size, self.size)
        col = _as_indices(f"{name}.col", self.col, data.size, self.size)
        fold = _from_triangles if self.triangle else _from_both_triangles
        listed = _Listed(self.count, self.size, index, row, col, data)
        return fold(listed, lambda k: f"matrix {k} of {name}")


@dataclass(frozen=True, eq=False)
class RankOneGroup:
    """Matrix k is `weights[k]·aaᵀ`, where a is row k of `vectors`. The weights default to 1."""

    vectors: MatrixLike
    weights: ArrayLike | None = None

    def read(self, name: str, order: int | None) -> MatrixList:
        vectors = as_matrix(f"{name}.vectors", self.vectors, None, order)
        count, order = vectors.shape
        given = np.ones(count) if self.weights is None else self.weights
        weights = as_vector(f"{name}.weights", given, count)
        lengths = row_lengths(vectors)
        sizes = np.abs(weights) * np.bincount(owners(vectors), vectors.data**2, count)
        as_vector(f"the norm of {name}", sizes)
        # A vector with one nonzero is one diagonal entry, and methods look for those.
        single = np.flatnonzero(lengths == 1)
        at, value = vectors.indices[vectors.indptr[single]], vectors.data[vectors.indptr[single]]
        diagonal = MatrixList.of(count, order, single, at, at, weights[single] * value**2)
        kept = (lengths > 1) & (weights != 0)
        if not kept.all():
            stays, indptr = kept.repeat(lengths), np.concatenate([[0], (kept * lengths).cumsum()])
            vectors = compressed(vectors.data[stays], vectors.indices[stays], indptr, vectors.shape)
        return replace(diagonal, vectors=vectors, weights=np.where(kept, weights, 0.0))


Group: TypeAlias = DenseGroup | CooGroup | RankOneGroup


def mirrored(name: str, triangle: MatrixLike) -> Sparse:
    """The symmetric matrix of which `triangle` lists each off-diagonal pair once."""
    listed = _Listed.of([as_square(name, triangle, None)])
    return _from_triangles(listed, lambda k: name).combination(np.ones(1)).entries


def as_square(name: str, values: MatrixLike, order: int | None) -> Sparse:
    matrix = as_matrix(name, values, order, order)
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        rows, columns = matrix.shape
        raise ProblemError(f"{name} is {rows}×{columns}; expected a square matrix, 1×1 or larger")
    return matrix


def from_matrices(matrices: Sequence[Sparse], label: Callable[[int], str]) -> MatrixList:
    """Square matrices of one order, which must be symmetric. `label` names the k-th."""
    listed = _Listed.of(matrices)
    index, row, col, data = listed.index, listed.row, listed.col, listed.data
    mirror, upper = np.lexsort((row, col, index)), row <= col
    if np.count_nonzero((row != col[mirror]) | (col != row[mirror]) | (data != data[mirror])):
        return _from_both_triangles(listed, label)
    entries = index[upper], row[upper], col[upper], data[upper]
    return MatrixList.of(listed.count, listed.order, *entries)


def no_matrices(order: int) -> MatrixList:
    none = np.zeros(0, np.int64)
    return MatrixList.of(0, order, none, none, none, np.zeros(0))


@dataclass(frozen=True, eq=False)
class _Listed:
    """Entries as the user listed them."""

    count: int
    order: int
    index: Indices
    row: Indices
    col: Indices
    data: Vector

    @classmethod
    def of(cls, matrices: Sequence[Sparse]) -> "_Listed":
        return cls(
            len(matrices),
            matrices[0].shape[0],
            np.arange(len(matrices)).repeat([matrix.data.size for matrix in matrices]),
            np.concatenate([owners(matrix) for matrix in matrices]),
            np.concatenate([matrix.indices for matrix in matrices]),
            np.concatenate([matrix.data for matrix in matrices]),
        )

    def folded(self, data: Vector) -> MatrixList:
        """These positions moved on or above the diagonal, with other values."""
        upper = np.minimum(self.row, self.col), np.maximum(self.row, self.col)
        return MatrixList.of(self.count, self.order, self.index, *upper, data)


def _from_both_triangles(listed: _Listed, label: Callable[[int], str]) -> MatrixList:
    side = np.sign(listed.col - listed.row)
    mean = listed.folded(np.where(side == 0, 1.0, 0.5) * listed.data)
    index, row, col, difference = listed.folded(side * listed.data).entries()
    if (fault := first(np.abs(difference) > _ASYMMETRY * mean.norms[index])) is not None:
        k, i, j = index[fault], row[fault], col[fault]
        above, below = (
            listed.data[(listed.index == k) & (listed.row == r) & (listed.col == c)].sum()
            for r, c in ((i, j), (j, i))
        )
        raise ProblemError(
            f"{label(k)} is not symmetric: entry ({i}, {j}) is {above:.12g} and ({j}, {i}) is "
            f'{below:.12g}. To list each pair once, use the coo format with "triangle": true'
        )
    return mean


def _from_triangles(listed: _Listed, label: Callable[[int], str]) -> MatrixList:
    above, below = listed.row < listed.col, listed.row > listed.col
    if above.any() and below.any():
        upper, lower = (listed.folded(np.abs(listed.data) * side) for side in (above, below))
        both = sp.csr_array(upper.coefficients.multiply(lower.coefficients))
        if both.nnz:
            i, j = upper.row[both.indices[0]], upper.col[both.indices[0]]
            raise ProblemError(
                f'{label(owners(both)[0])} has "triangle": true but lists both ({i}, {j}) and '
                f"({j}, {i}); list each pair once, or leave triangle out"
            )
    return listed.folded(listed.data)


def _as_indices(name: str, values: ArrayLike, size: int, limit: int) -> Indices:
    numbers = as_vector(name, values, size)
    if (at := first((numbers < 0) | (numbers >= limit) | (numbers % 1 != 0))) is not None:
        raise ProblemError(
            f"{name}[{at}] is {numbers[at]:.15g}; expected a whole number from 0 to {limit - 1}"
        )
    return numbers.astype(np.int64)
