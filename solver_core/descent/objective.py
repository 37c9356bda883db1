"""f(x) = ½‖Ax − b‖² + ½xᵀQx + c·x on the device, with the Gram preconditioners of CME307."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Mask, Sparse, Vector, transposed, zeros
from solver_core.backends import Backend, LinearMap, portable
from solver_core.linalg.cholesky import no_factor
from solver_core.linalg.compact import is_small
from solver_core.linalg.gram import WeightedGram
from solver_core.method import Context
from solver_core.problems.quadratic import Quadratic

PLAIN, BY_ROWS, WITHOUT_FREE = range(3)
"""How the residual r = Ax − b is weighed: as it is; by (AAᵀ)⁻¹ (§4); or after removing the part
that the unbounded variables can fit, which is the dual feasibility problem of §1."""

_DENSE_SHARE = 0.4  # from this share of its entries on, a matrix multiplies faster through BLAS
_SKIPPING_PAYS = 0.7  # of the columns; with more in use, the plain product is as fast

_no_factor = cache(no_factor)


class Operand(NamedTuple):
    """A matrix in the form that multiplies fastest."""

    forward: LinearMap
    backward: LinearMap
    dense: Dense
    """The transpose if the matrix is small or mostly filled, and then the two maps are empty."""
    by_columns: bool
    """On the CPU, where `backward` is CSR, the columns that do not count are passed over."""


class Objective(NamedTuple):
    A: Operand
    b: Vector
    Q: Operand
    c: Vector
    has_Q: bool
    inverse: LinearMap
    """Of the Gram matrix that `weighing` calls for."""
    weighing: int = PLAIN


def on_device(problem: Quadratic, backend: Backend) -> Objective:
    return Objective(
        _operand(problem.A, backend, symmetric=False),
        backend.to_device(problem.b),
        _operand(problem.Q, backend, symmetric=True),
        backend.to_device(problem.c),
        problem.Q.nnz > 0,
        backend.inverse(_no_factor()),
    )


def preconditioned(
    f: Objective,
    A: Sparse,
    inverse_metric: Vector,
    free: Mask,
    wanted: bool | None,
    context: Context,
) -> Objective:
    """Least squares with a Gram matrix factored once, or f itself where that does not pay.

    Unless the `free` variables are eliminated, the Hessian becomes a projection in the metric
    that the steps are taken in.
    """
    rows, columns = A.shape
    if A.nnz == 0 or (wanted is None and rows >= columns):
        return f
    if 0 < np.count_nonzero(free) < rows:
        weighing, root = WITHOUT_FREE, sp.diags_array(free.astype(float)) @ A.T
    else:
        weighing, root = BY_ROWS, A @ sp.diags_array(np.sqrt(inverse_metric))
    if (gram := WeightedGram.plan(sp.csr_array(root), wanted, context)) is None:
        return f
    return f._replace(inverse=context.backend.inverse(gram.factor()), weighing=weighing)


def homogeneous(f: Objective) -> Objective:
    """½xᵀHx, whose gradient is the product with f's Hessian."""
    return f._replace(b=np.zeros_like(f.b), c=np.zeros_like(f.c))


def _operand(matrix: Sparse, backend: Backend, symmetric: bool) -> Operand:
    dense, entries = np.empty((0, 0)), matrix.shape[0] * matrix.shape[1]
    if entries and (is_small(matrix) or matrix.nnz > _DENSE_SHARE * entries):
        dense, matrix, symmetric = matrix.toarray().T, zeros(0, 0), True
    forward = backend.matrix(matrix)
    backward = forward if symmetric else backend.matrix(transposed(matrix))
    return Operand(forward, backward, backend.to_device(dense), backend.name == "cpu")


@portable
def times(M: Operand, x: Vector) -> Vector:
    if M.by_columns and _is_mostly_zero(x):
        return _combine_columns(M, x)
    return x @ M.dense if M.dense.size else M.forward @ x


@portable
def transposed_times(M: Operand, y: Vector, wanted: Vector) -> Vector:
    """Mᵀy, at least in the entries where `wanted` is not zero. An empty `wanted` asks for all."""
    if M.by_columns and _is_mostly_zero(wanted):
        return _dot_columns(M, y, wanted)
    return M.dense @ y if M.dense.size else M.backward @ y


@portable
def _is_mostly_zero(x: Vector) -> bool:
    nonzeros = 0
    for index in range(x.size):
        nonzeros += int(x[index] != 0)
    return nonzeros < _SKIPPING_PAYS * x.size


@portable
def _combine_columns(M: Any, x: Vector) -> Vector:
    indptr, indices, data, dense = M.backward.indptr, M.backward.indices, M.backward.data, M.dense
    result = np.zeros(dense.shape[1] + M.forward.indptr.size - 1)  # one of the two is empty
    for column in range(x.size):
        weight = x[column]
        if weight != 0 and dense.size:
            for row in range(result.size):
                result[row] += weight * dense[column, row]
        elif weight != 0:
            for entry in range(indptr[column], indptr[column + 1]):
                result[indices[entry]] += weight * data[entry]
    return result


@portable
def _dot_columns(M: Any, y: Vector, wanted: Vector) -> Vector:
    indptr, indices, data, dense = M.backward.indptr, M.backward.indices, M.backward.data, M.dense
    result = np.zeros(wanted.size)
    for column in range(wanted.size):
        if wanted[column] != 0 and dense.size:
            result[column] = dense[column] @ y
        elif wanted[column] != 0:
            total = 0.0
            for entry in range(indptr[column], indptr[column + 1]):
                total += data[entry] * y[indices[entry]]
            result[column] = total
    return result


@portable
def weigh(f: Objective, residual: Vector) -> Vector:
    if f.weighing == BY_ROWS:
        return f.inverse @ residual
    if f.weighing == WITHOUT_FREE:
        return residual - times(f.A, f.inverse @ transposed_times(f.A, residual, f.c[:0]))
    return residual


@portable
def images(f: Objective, move: Vector) -> tuple[Vector, Vector]:
    """Ad and Qd: the first half of a product with the Hessian, and enough for the curvature."""
    return times(f.A, move), times(f.Q, move) if f.has_Q else move[:0]


@portable
def curvature_along(f: Objective, move: Vector, image: Vector, Qd: Vector) -> float:
    return float(image @ weigh(f, image) + (move @ Qd if f.has_Q else 0.0))


@portable
def pull_back(f: Objective, image: Vector, Qd: Vector, wanted: Vector) -> Vector:
    """The second half of a product with the Hessian, at least in the `wanted` entries."""
    product = transposed_times(f.A, weigh(f, image), wanted)
    return product + Qd if f.has_Q else product


@portable
def hessian_times(f: Objective, move: Vector) -> Vector:
    image, Qd = images(f, move)
    return pull_back(f, image, Qd, move[:0])


@portable
def evaluate(f: Objective, x: Vector) -> tuple[float, Vector]:
    """f and its gradient."""
    image, Qx = images(f, x)
    residual = image - f.b
    value = curvature_along(f, x, residual, Qx) / 2 + float(f.c @ x)
    return value, pull_back(f, residual, Qx, x[:0]) + f.c
