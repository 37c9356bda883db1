"""The constraint map 𝒜 and its adjoint on the device, for X held as a flat vector."""

import numpy as np

from solver_core.arrays import Dense, Indices, Sparse, Vector, owners, row_lengths, transposed
from solver_core.backends import Backend, LinearMap
from solver_core.problems.sdp.layout import Layout, Stack
from solver_core.problems.sdp.matrices import MatrixList, is_dense


class Operator:
    """A rank-one constraint costs one product Xa; aaᵀ is never formed."""

    def __init__(self, A: MatrixList, layout: Layout, backend: Backend) -> None:
        self._xp, self._length = backend.xp, layout.length
        self._upper = backend.to_device(layout.position(A.row, A.col))
        self._lower = backend.to_device(layout.position(A.col, A.row))
        self._halves = backend.to_device(A.multiplicity / 2)
        self._forward, self._backward = both_ways(A.coefficients, backend)
        self._rank_ones = [
            _RankOnes(stack, rows, vectors, A.weights[rows], backend)
            for stack, rows, vectors in vectors_by_stack(A, layout)
        ]

    def apply(self, x: Vector) -> Vector:
        """𝒜(X). X need not be symmetric: its symmetric part counts."""
        products: Vector = self._forward @ (self._halves * (x[self._upper] + x[self._lower]))
        for group in self._rank_ones:
            products[group.rows] += group.apply(group.stack.view(x))
        return products

    def adjoint(self, y: Vector) -> Vector:
        """Σ yₖAₖ."""
        x: Vector = self._xp.zeros(self._length)
        x[self._upper] = x[self._lower] = self._backward @ y
        for group in self._rank_ones:
            x[group.stack.span] += group.adjoint(y[group.rows]).ravel()
        return x


class DenseOperator:
    """The same for a small X that is held as a single piece. Row k of `matrix` is all of Aₖ."""

    def __init__(self, A: MatrixList, backend: Backend) -> None:
        whole, (index, row, col, data) = np.zeros((A.count, A.order, A.order)), A.entries()
        whole[index, row, col] = whole[index, col, row] = data
        if A.vectors.nnz:
            vectors = A.vectors.toarray()
            whole += vectors[:, :, None] * vectors[:, None, :] * A.weights[:, None, None]
        self.matrix: Dense = backend.to_device(whole.reshape(A.count, A.order**2))

    def apply(self, x: Vector) -> Vector:
        products: Vector = self.matrix.dot(x)
        return products

    def adjoint(self, y: Vector) -> Vector:
        x: Vector = y.dot(self.matrix)
        return x


def operator_memory(A: MatrixList, layout: Layout) -> float:
    """About the most bytes that an `Operator` holds at once, its results aside."""
    return 80.0 * A.nonzeros + 32.0 * int(np.count_nonzero(A.weights)) * layout.largest


def vectors_by_stack(A: MatrixList, layout: Layout) -> list[tuple[Stack, Indices, Sparse]]:
    """For each stack with rank-one constraints: which they are, and their vectors on its rows."""
    found: list[tuple[Stack, Indices, Sparse]] = []
    for stack in layout.stacks if A.vectors.nnz else ():
        vectors = A.vectors[:, stack.indices.ravel()]
        if (rows := np.flatnonzero(row_lengths(vectors))).size:
            found.append((stack, rows, vectors[rows]))
    return found


def both_ways(matrix: Sparse, backend: Backend) -> tuple[LinearMap, LinearMap]:
    """A matrix and its transpose on the device, dense if that multiplies faster."""
    if matrix.nnz == 0 or not is_dense(matrix):
        return backend.matrix(matrix), backend.matrix(transposed(matrix))
    dense = backend.to_device(matrix.toarray())
    return dense, dense.T


class _RankOnes:
    """The rank-one constraints on one stack, whose pieces are read as one tall matrix."""

    def __init__(
        self, stack: Stack, rows: Indices, vectors: Sparse, weights: Vector, backend: Backend
    ) -> None:
        self.stack, self.rows = stack, backend.to_device(rows)
        self._forward, self._backward = both_ways(vectors, backend)
        weighted, index = np.zeros((rows.size, stack.size)), owners(vectors)
        weighted[index, vectors.indices % stack.size] = weights[index] * vectors.data
        self._weighted = backend.to_device(weighted)

    def apply(self, pieces: Dense) -> Vector:
        images = self._forward @ pieces.reshape(-1, self.stack.size)
        products: Vector = (images * self._weighted).sum(axis=1)
        return products

    def adjoint(self, y: Vector) -> Dense:
        total: Dense = self._backward @ (y[:, None] * self._weighted)
        return total
