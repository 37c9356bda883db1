"""A list of symmetric matrices, each held as entries or as a rank-one product."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import (
    Dense,
    Indices,
    Sparse,
    Vector,
    added,
    compressed,
    from_entries,
    owners,
    product,
    row_lengths,
    selected_rows,
    with_data,
    zeros,
)

CHUNK = 1 << 20
"""The numbers in a temporary array, where work is done in pieces to bound memory."""

DENSE_SHARE = 0.1
"""With this share of its entries filled, a matrix multiplies faster as a dense one."""


@dataclass(frozen=True, eq=False)
class MatrixList:
    """Matrix k has `coefficients[k, p]` at `(row[p], col[p])` and at its mirror image, or is
    `weights[k]·aaᵀ` with a = `vectors[k]`. None is both.
    """

    row: Indices
    col: Indices
    """The positions that any matrix uses, sorted, with `row ≤ col`."""
    coefficients: Sparse
    vectors: Sparse
    weights: Vector

    @classmethod
    def of(
        cls, count: int, order: int, index: Indices, row: Indices, col: Indices, data: Vector
    ) -> "MatrixList":
        """From entries with `row ≤ col`. Repeated entries add up."""
        position: Indices
        keys: Indices = row.astype(np.int64) * order + col
        if count == 1 and not np.count_nonzero(keys[1:] <= keys[:-1]):  # as a CSR matrix lists them
            position, indptr = np.arange(keys.size), np.array([0, keys.size])
            coefficients = compressed(data.copy(), position, indptr, (1, keys.size))
        else:
            keys, position = _distinct(keys)
            coefficients = from_entries(data, index, position, (count, keys.size))
        if np.count_nonzero(coefficients.data) < coefficients.data.size:
            coefficients.eliminate_zeros()
        row, col = np.divmod(keys, order)
        return cls(row, col, coefficients, zeros(count, order), np.zeros(count))

    @classmethod
    def joined(cls, lists: Sequence["MatrixList"], order: int) -> "MatrixList":
        if len(lists) == 1:
            return lists[0]
        starts = np.cumsum([0, *(part.count for part in lists)])
        indices, *others = zip(*(part.entries() for part in lists), strict=True)
        index = np.concatenate([k + start for k, start in zip(indices, starts, strict=False)])
        return replace(
            cls.of(int(starts[-1]), order, index, *map(np.concatenate, others)),
            vectors=sp.vstack([part.vectors for part in lists], format="csr"),
            weights=np.concatenate([part.weights for part in lists]),
        )

    @property
    def count(self) -> int:
        return self.weights.size

    @property
    def order(self) -> int:
        return self.vectors.shape[1]

    @property
    def nonzeros(self) -> int:
        return int(self.coefficients.nnz + self.vectors.nnz)

    @cached_property
    def multiplicity(self) -> Vector:
        """How often each position occurs in the full matrix."""
        return np.where(self.row == self.col, 1.0, 2.0)

    @cached_property
    def norms(self) -> Vector:
        """The Frobenius norm of each matrix."""
        index, position = owners(self.coefficients), self.coefficients.indices
        squares = self.multiplicity[position] * self.coefficients.data**2
        norms: Vector = np.sqrt(np.bincount(index, squares, self.count))
        if self.vectors.nnz:
            lengths = np.bincount(owners(self.vectors), self.vectors.data**2, self.count)
            norms += np.abs(self.weights) * lengths
        return norms

    def entries(self) -> tuple[Indices, Indices, Indices, Vector]:
        """The matrix, row, column and value of each entry on or above the diagonal."""
        position = self.coefficients.indices
        index = owners(self.coefficients)
        return index, self.row[position], self.col[position], self.coefficients.data

    def scaled(self, factors: Vector, diagonal: Vector) -> "MatrixList":
        """The matrices `factors[k]·D Aₖ D`, where D is the given diagonal."""
        coefficients, vectors = self.coefficients, self.vectors
        at_position = diagonal[self.row] * diagonal[self.col]
        scales = factors[owners(coefficients)] * at_position[coefficients.indices]
        coefficients = with_data(coefficients, coefficients.data * scales)
        if vectors.nnz:
            vectors = with_data(vectors, vectors.data * diagonal[vectors.indices])
        return MatrixList(self.row, self.col, coefficients, vectors, self.weights * factors)

    def selected(self, kept: Indices) -> "MatrixList":
        """Some of the matrices, without the positions that only the others use."""
        chosen = selected_rows(self.coefficients, kept)
        used = np.bincount(chosen.indices, minlength=self.row.size) > 0
        row, col, numbers = self.row[used], self.col[used], used.cumsum() - 1
        shape = kept.size, row.size
        coefficients = compressed(chosen.data, numbers[chosen.indices], chosen.indptr, shape)
        vectors = selected_rows(self.vectors, kept)
        return MatrixList(row, col, coefficients, vectors, self.weights[kept])

    def combination(self, y: Vector) -> "Combination":
        """Σ yₖAₖ."""
        upper = product(y, self.coefficients)
        off = self.row != self.col
        at = np.concatenate([self.row, self.col[off]]), np.concatenate([self.col, self.row[off]])
        entries = from_entries(np.concatenate([upper, upper[off]]), *at, (self.order, self.order))
        return Combination(entries, self.vectors, self.weights * y)

    def gram(self) -> Sparse:
        """The matrix of all ⟨Aₖ, Aₗ⟩."""
        gram = _products(self.coefficients @ sp.diags_array(np.sqrt(self.multiplicity)))
        if self.vectors.nnz:
            weights = sp.diags_array(self.weights)
            mixed = self._against_vectors() @ weights
            gram = gram + mixed + mixed.T + weights @ _products(self.vectors).power(2) @ weights
        return sp.csr_array(gram)

    @cached_property
    def gram_nonzeros(self) -> float:
        """An upper bound on the nonzeros of `gram`, without forming it."""
        on_index = np.bincount(self.vectors.indices, minlength=self.order).astype(float)
        on_position = np.bincount(self.coefficients.indices, minlength=self.row.size).astype(float)
        pairs = on_index @ on_index + on_position @ (on_position + 2 * on_index[self.row])
        return min(float(pairs), float(self.count) ** 2)

    def _against_vectors(self) -> Sparse:
        """aₗᵀAₖaₗ for each matrix k of entries and each vector l."""
        by_index, columns = self.vectors.T.tocsr(), self.coefficients.tocsc()
        total = sp.csr_array((self.count, self.count))
        step = max(1, CHUNK // int(row_lengths(by_index).max()))
        for start in range(0, self.row.size, step):
            part = slice(start, start + step)
            products = by_index[self.row[part]].multiply(by_index[self.col[part]])
            total = total + columns[:, part] @ sp.diags_array(self.multiplicity[part]) @ products
        return total


@dataclass(frozen=True, eq=False)
class Combination:
    """The symmetric matrix `entries + vectorsᵀ·diag(weights)·vectors`, left in that form."""

    entries: Sparse
    vectors: Sparse
    weights: Vector

    def __matmul__(self, x: Vector) -> Vector:
        image: Vector = np.asarray(self.entries @ x)
        if self.vectors.nnz:
            image += self.vectors.T @ (self.weights * np.asarray(self.vectors @ x).T).T
        return image

    def plus(self, matrix: Sparse) -> "Combination":
        return replace(self, entries=added(self.entries, matrix))

    def restricted(self, indices: Indices) -> "Combination":
        """The principal submatrix on distinct indices."""
        if np.array_equal(indices, np.arange(self.entries.shape[0])):
            return self
        vectors = self.vectors[:, indices]
        kept = np.flatnonzero(row_lengths(vectors))
        return Combination(self.entries[indices][:, indices], vectors[kept], self.weights[kept])

    def dense(self, size: int) -> Dense:
        """The diagonal blocks of this size as a stack, for a matrix that has nothing else."""
        entries, vectors = self.entries, self.vectors
        if entries.shape[0] == size and is_dense(vectors):
            rows = vectors.toarray()
            return np.asarray(entries.toarray() + (rows.T * self.weights) @ rows)[None]
        if vectors.nnz:
            entries = entries + vectors.T @ sp.diags_array(self.weights) @ vectors
        stack = np.zeros((entries.shape[0], size))
        stack[owners(entries), entries.indices % size] = entries.data
        return stack.reshape(-1, size, size)


def is_dense(matrix: Sparse) -> bool:
    return bool(matrix.nnz > DENSE_SHARE * matrix.shape[0] * matrix.shape[1])


def _distinct(keys: Indices) -> tuple[Indices, Indices]:
    """`np.unique` with its inverse, in a third of the time on a few keys."""
    order, new, inverse = keys.argsort(), np.ones(keys.size, bool), np.empty(keys.size, np.int64)
    keys = keys[order]
    new[1:] = keys[1:] != keys[:-1]
    inverse[order] = new.cumsum() - 1
    return keys[new], inverse


def _products(rows: Sparse) -> Sparse:
    """The inner products of all pairs of rows."""
    if is_dense(rows):
        dense = rows.toarray()
        return sp.csr_array(dense @ dense.T)
    return sp.csr_array(rows @ rows.T)
