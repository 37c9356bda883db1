"""Array types, and the checks that turn a user's arrays into them."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from solver_core.errors import ProblemError

Vector: TypeAlias = NDArray[np.float64]
Dense: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Short: TypeAlias = NDArray[np.int32]
Long: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sp.csr_array[np.float64, tuple[int, int]]
MatrixLike: TypeAlias = Any  # a SciPy sparse matrix, or anything NumPy reads as 2-D

NO_BOUND = 1e20
"""A bound of this size or more is no bound."""

LARGEST = 1e100
"""The largest coefficient taken; beyond it, sums of squared products overflow."""

_FEW = 1000  # entries, up to which NumPy is done before SciPy has checked its arguments
_KNOWN_LAYOUT = vars(sp.csr_array((1, 1))).keys() == {
    "data",
    "indices",
    "indptr",
    "_shape",
    "maxprint",
}


def compressed(data: Vector, indices: Indices, indptr: Indices, shape: tuple[int, int]) -> Sparse:
    """A CSR matrix from arrays that are known to form one.

    SciPy's constructor checks them again, which takes longer than a step on a small problem.
    """
    width = np.int32 if max(*shape, data.size) < 2**31 else np.int64
    indices, indptr = indices.astype(width, copy=False), indptr.astype(width, copy=False)
    if not _KNOWN_LAYOUT:  # a later SciPy may keep other attributes
        return sp.csr_array((data, indices, indptr), shape)
    matrix: Sparse = sp.csr_array.__new__(sp.csr_array)
    vars(matrix).update(
        data=data,
        indices=indices,
        indptr=indptr,
        _shape=(int(shape[0]), int(shape[1])),
        maxprint=50,
    )
    return matrix


def zeros(rows: int, columns: int) -> Sparse:
    none = np.zeros(0, np.int32)
    return compressed(np.zeros(0), none, np.zeros(rows + 1, np.int32), (rows, columns))


def from_entries(data: Vector, row: Indices, col: Indices, shape: tuple[int, int]) -> Sparse:
    """A sorted CSR matrix from entries that lie within its shape. Repeated entries add up."""
    if data.size > _FEW:
        return sp.csr_array((data, (row, col)), shape)
    order = np.lexsort((col, row))
    data, row, col = data[order], row[order], col[order]
    if np.count_nonzero(repeated := (row[1:] == row[:-1]) & (col[1:] == col[:-1])):
        firsts = np.concatenate([[True], ~repeated]).nonzero()[0]
        data, row, col = np.add.reduceat(data, firsts), row[firsts], col[firsts]
    return compressed(data, col, row.searchsorted(np.arange(shape[0] + 1)), shape)


def is_symmetric(matrix: Sparse) -> bool:
    """Whether a sorted square matrix is its own transpose, to the last bit."""
    mirror = transposed(matrix)
    differ = (matrix.indices != mirror.indices) | (matrix.data != mirror.data)
    return not (np.count_nonzero(differ) or np.count_nonzero(matrix.indptr != mirror.indptr))


def added(left: Sparse, right: Sparse) -> Sparse:
    """`left + right`, though entries that cancel may stay as stored zeros."""
    if left.data.size + right.data.size > _FEW:
        return left + right
    data = np.concatenate([left.data, right.data])
    row = np.concatenate([owners(left), owners(right)])
    return from_entries(data, row, np.concatenate([left.indices, right.indices]), left.shape)


def transposed(matrix: Sparse) -> Sparse:
    if matrix.data.size > _FEW:
        return matrix.T.tocsr()
    (rows, columns), order = matrix.shape, matrix.indices.argsort(kind="stable")
    indptr = matrix.indices[order].searchsorted(np.arange(columns + 1))
    return compressed(matrix.data[order], owners(matrix)[order], indptr, (columns, rows))


def selected_rows(matrix: Sparse, rows: Indices) -> Sparse:
    """`matrix[rows]`"""
    if matrix.data.size > _FEW:
        return matrix[rows]
    if matrix.data.size == 0:
        return zeros(rows.size, matrix.shape[1])
    lengths, indptr = row_lengths(matrix)[rows], np.zeros(rows.size + 1, np.int64)
    lengths.cumsum(out=indptr[1:])
    at = np.arange(indptr[-1]) + (matrix.indptr[rows] - indptr[:-1]).repeat(lengths)
    return compressed(matrix.data[at], matrix.indices[at], indptr, (rows.size, matrix.shape[1]))


def product(left: Sparse | Vector, right: Sparse | Vector) -> Vector:
    """`left @ right` for a sparse matrix and a vector, in either order, typed as a vector."""
    by_rows = isinstance(left, np.ndarray) and left.ndim == 1
    if by_rows and isinstance(right, sp.csr_array) and 0 < right.data.size <= _FEW:
        # SciPy would build the transpose.
        terms = np.asarray(left).repeat(row_lengths(right)) * right.data
        return np.asarray(np.bincount(right.indices, terms, right.shape[1]))
    return np.asarray(left @ right)


def with_data(matrix: Sparse, data: Vector) -> Sparse:
    """Other values on the same pattern, which is shared and not copied."""
    return compressed(data, matrix.indices, matrix.indptr, matrix.shape)


def absolute(matrix: Sparse) -> Sparse:
    """The sizes of the entries."""
    return with_data(matrix, np.abs(matrix.data))


def with_scaled_columns(matrix: Sparse, factors: Vector) -> Sparse:
    return with_data(matrix, matrix.data * factors[matrix.indices])


def row_lengths(matrix: Sparse) -> Indices:
    """How many entries each row stores."""
    return matrix.indptr[1:] - matrix.indptr[:-1]


def owners(matrix: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.arange(matrix.shape[0]).repeat(row_lengths(matrix))


def largest_in_rows(matrix: Sparse) -> Vector:
    """The size of each row's largest entry; zero for an empty row."""
    sizes = np.zeros(matrix.shape[0])
    filled = row_lengths(matrix).nonzero()[0]
    sizes[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
    return sizes


def scaled_by(matrix: Sparse, rows: Vector, columns: Vector) -> Sparse:
    """diag(rows)·matrix·diag(columns), on the same pattern."""
    data = matrix.data * columns[matrix.indices]
    data *= rows.repeat(row_lengths(matrix))
    return with_data(matrix, data)


def index_arrays(matrix: Sparse) -> tuple[Short, Short]:
    """`indptr` and `indices` in the one width for which the kernels are compiled."""
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False)


def norm(array: Dense) -> float:
    """The Euclidean or Frobenius norm of an array on either device."""
    flat = array.ravel()
    return math.sqrt(float(flat.dot(flat)))


def finite(values: Vector) -> Vector:
    """The values, with zero for each that is infinite or not a number."""
    return np.where(np.isfinite(values), values, 0.0)


def clipped(values: Vector | float, lower: Vector, upper: Vector) -> Vector:
    """`np.clip`, which takes several times as long on a short vector."""
    return np.minimum(np.maximum(values, lower), upper)


def first(mask: Mask) -> int | None:
    """The first index at which `mask` holds."""
    return int(mask.argmax()) if np.count_nonzero(mask) else None


def as_vector(name: str, values: ArrayLike, size: int | None = None) -> Vector:
    """`values` as a finite vector, of `size` entries if that is given."""
    vector = _sized(name, values, size)
    if (index := first(~(np.abs(vector) <= LARGEST))) is not None:
        raise _not_finite(f"{name}[{index}]", vector[index])
    return vector


def as_matrix(
    name: str, values: MatrixLike, rows: int | None = None, columns: int | None = None
) -> Sparse:
    """`values` as a finite CSR matrix: sorted, with repeated entries summed and no stored zeros."""
    if not sp.issparse(values):
        values = np.asarray(values, dtype=np.float64)
        if values.shape == (0,):
            values = values.reshape(0, columns or 0)
    if values.ndim != 2:
        raise ProblemError(f"{name} has {values.ndim} dimensions; expected a matrix")
    for found, expected, noun in zip(
        values.shape, (rows, columns), ("rows", "columns"), strict=True
    ):
        if expected is not None and found != expected:
            raise ProblemError(f"{name} has {found} {noun}; expected {expected}")
    matrix = _from_dense(values) if isinstance(values, np.ndarray) else _from_sparse(values)
    if (entry := first(~(np.abs(matrix.data) <= LARGEST))) is not None:
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise _not_finite(f"{name}[{row}][{matrix.indices[entry]}]", matrix.data[entry])
    return matrix


def as_bounds(
    names: tuple[str, str], lower: ArrayLike | None, upper: ArrayLike | None, size: int
) -> tuple[Vector, Vector]:
    """Two bound vectors with ±inf for no bound. Each may be one number, or None for no bounds."""
    low, high = _bound(names[0], lower, size, -np.inf), _bound(names[1], upper, size, np.inf)
    if (index := first(low > high)) is not None:
        raise ProblemError(
            f"{names[0]}[{index}] is {low[index]:g}, above {names[1]}[{index}], which is "
            f"{high[index]:g}; no point lies between them"
        )
    return low, high


def as_row_bounds(
    b: ArrayLike | None, row_lower: ArrayLike | None, row_upper: ArrayLike | None, rows: int
) -> tuple[Vector, Vector]:
    """The bounds of `rows` constraints, where `b` is short for equal bounds."""
    if b is None:
        return as_bounds(("row_lower", "row_upper"), row_lower, row_upper, rows)
    if row_lower is not None or row_upper is not None:
        raise ProblemError("b is short for equal row_lower and row_upper; give one or the other")
    return as_bounds(("b", "b"), b, b, rows)


def starting_vectors(
    warm_start: Mapping[str, Any] | None, columns: int, rows: int
) -> tuple[Vector, Vector]:
    """The x and y of a warm start. What it does not give is zero."""
    x, y = ((warm_start or {}).get(name) for name in "xy")
    if warm_start is not None and x is None and y is None:
        raise ProblemError("warm_start has neither x nor y")
    return (
        np.zeros(columns) if x is None else as_vector("warm_start.x", x, columns),
        np.zeros(rows) if y is None else as_vector("warm_start.y", y, rows),
    )


def _from_dense(dense: Dense) -> Sparse:
    """SciPy's own conversion goes through COO, at twice the time and memory."""
    stored, indptr = dense != 0, np.zeros(dense.shape[0] + 1, np.int64)
    stored.sum(axis=1).cumsum(out=indptr[1:])
    columns = (stored * np.arange(dense.shape[1], dtype=np.int32))[stored]
    return compressed(dense[stored], columns, indptr, (dense.shape[0], dense.shape[1]))


def _from_sparse(values: MatrixLike) -> Sparse:
    matrix: Sparse = sp.csr_array(values.tocsr(), dtype=np.float64)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    matrix.indices, matrix.indptr = sp.safely_cast_index_arrays(matrix, np.int32)
    return matrix


def _bound(name: str, values: ArrayLike | None, size: int, absent: float) -> Vector:
    if values is None:
        return np.full(size, absent)
    bound = np.asarray(values, dtype=np.float64)
    bound = bound.repeat(size) if bound.ndim == 0 else _sized(name, bound, size)
    outward = bound if absent > 0 else -bound
    if (index := first(~(outward > -NO_BOUND))) is None:
        return np.where(outward >= NO_BOUND, absent, bound)
    if np.isnan(bound[index]):
        raise ProblemError(f"{name}[{index}] is NaN; expected a number, or no bound")
    raise ProblemError(f"{name}[{index}] is {bound[index]:g}, which no finite point satisfies")


def _sized(name: str, values: ArrayLike, size: int | None) -> Vector:
    vector = np.asarray(values, dtype=np.float64)
    if vector.ndim != 1:
        raise ProblemError(f"{name} has {vector.ndim} dimensions; expected a vector")
    if size is not None and vector.size != size:
        raise ProblemError(f"{name} has {vector.size} entries; expected {size}")
    return vector if vector.flags.carray else vector.copy()


def _not_finite(place: str, value: float) -> ProblemError:
    return ProblemError(f"{place} is {value:g}; expected a finite number, at most {LARGEST:g}")
