"""A sparse matrix that `@` applies alike from Python and from compiled code."""

import operator
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from solver_core.arrays import Dense, Sparse, Vector, index_arrays
from solver_core.backends.cpu.jit import kernel

Unsigned = NDArray[np.uint32]
Reals = NDArray[np.floating[Any]]


class Matrix(NamedTuple):
    """CSR with unsigned indices, which spare Numba its test for negative ones."""

    indptr: Unsigned
    indices: Unsigned
    data: Reals

    @classmethod
    def of(cls, matrix: Sparse) -> "Matrix":
        matrix = matrix.tocsr()
        indptr, indices = index_arrays(matrix)
        data = np.ascontiguousarray(matrix.data, dtype=np.float64)
        return cls(indptr.view(np.uint32), indices.view(np.uint32), data)

    def __matmul__(self, x: Vector) -> Vector:
        return (_times_vector if x.ndim == 1 else _times_columns)(self, np.ascontiguousarray(x))


@kernel
def multiply(matrix: Matrix, x: Reals, start: int | np.int64, out: Reals) -> None:
    """The rows of `matrix @ x` from `start` on, as many as fill `out`, in its precision."""
    indptr, indices, data = matrix.indptr[start:], matrix.indices, matrix.data
    entry, one, two = np.uint64(indptr[0]), np.uint64(1), np.uint64(2)
    zero = out.dtype.type(0)
    for row in range(out.size):
        end, even, odd = np.uint64(indptr[row + 1]), zero, zero
        while entry + one < end:  # two sums, so that one addition need not wait for the last
            even += data[entry] * x[indices[entry]]
            odd += data[entry + one] * x[indices[entry + one]]
            entry += two
        if entry < end:
            even += data[entry] * x[indices[entry]]
        entry, out[row] = end, even + odd


@kernel
def _times_vector(matrix: Matrix, x: Vector) -> Vector:
    result = np.empty(matrix.indptr.size - 1)
    multiply(matrix, x, np.int64(0), result)  # a literal 0 would compile a second copy
    return result


@kernel
def _times_columns(matrix: Matrix, x: Dense) -> Dense:
    indptr, indices, data = matrix
    result = np.zeros((indptr.size - 1, x.shape[1]))
    for row in range(result.shape[0]):
        for entry in range(indptr[row], indptr[row + 1]):
            value, source = data[entry], indices[entry]
            for column in range(x.shape[1]):
                result[row, column] += value * x[source, column]
    return result


@overload(operator.matmul, strict=False)  # type: ignore[untyped-decorator]
def _compiled_matmul(linear_map: Any, x: Any) -> Any:
    if getattr(linear_map, "instance_class", None) is not Matrix:
        return None
    product = _times_vector if x.ndim == 1 else _times_columns
    return lambda linear_map, x: product(linear_map, x)
