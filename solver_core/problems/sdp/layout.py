"""X as one flat vector, for the methods that hold it in full.

A block splits into the pieces that no matrix of the problem connects: entries between two pieces
affect nothing, and zero suits them. Pieces of one size form a stack, so that a thousand small
blocks cost one batched call. The dot product of two flat vectors is the trace inner product.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from solver_core.arrays import Dense, Indices, Sparse, Vector, from_entries, owners
from solver_core.cones import Block, Product, product_of
from solver_core.problems.sdp.matrices import MatrixList
from solver_core.problems.sdp.point import BlockValue, block_starts, values_at

_FEW_NODES = 64  # up to here, dense products find a graph's components before SciPy has begun


@dataclass(frozen=True, eq=False)
class Stack:
    """The pieces of one size. Nonnegative variables are pieces of size 1."""

    indices: Indices
    """Row p lists the rows of X that make up piece p."""
    offset: int

    @property
    def count(self) -> int:
        return int(self.indices.shape[0])

    @property
    def size(self) -> int:
        return int(self.indices.shape[1])

    @cached_property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.count * self.size**2)

    @cached_property
    def _shape(self) -> tuple[int, int, int]:
        return self.count, self.size, self.size

    def view(self, x: Vector) -> Dense:
        """This stack's part of a flat vector, shaped (count, size, size). Not a copy."""
        return x[self.span].reshape(self._shape)


@dataclass(frozen=True, eq=False)
class Layout:
    stacks: tuple[Stack, ...]
    """By increasing size."""

    @classmethod
    def of(cls, C: Sparse, A: MatrixList) -> "Layout":
        leading = A.vectors.indices[A.vectors.indptr[owners(A.vectors)]]
        tails = np.concatenate([owners(C), A.row, leading])
        heads = np.concatenate([C.indices, A.col, A.vectors.indices])
        piece = _components(tails, heads, A.order)
        if A.order <= _FEW_NODES and not np.count_nonzero(piece):
            return cls.whole(A.order)
        piece_size = np.bincount(piece)[piece]
        ordered, rows_by_size = np.lexsort((piece, piece_size)), np.bincount(piece_size)
        stacks, start, offset = [], 0, 0
        for size in rows_by_size.nonzero()[0].tolist():
            rows = int(rows_by_size[size])
            stacks.append(Stack(ordered[start : start + rows].reshape(-1, size), offset))
            start, offset = start + rows, offset + rows * size
        return cls(tuple(stacks))

    @staticmethod
    @lru_cache(maxsize=64)
    def whole(order: int) -> "Layout":
        """A single piece, whatever the matrices connect. For small orders, since it is kept."""
        return Layout((Stack(np.arange(order)[None], 0),))

    @property
    def length(self) -> int:
        """Of the flat vector."""
        return int(self.stacks[-1].span.stop)

    @property
    def largest(self) -> int:
        """The size of the largest piece."""
        return self.stacks[-1].size

    @property
    def cubes(self) -> float:
        """The sum of the cubed piece sizes, to which the cost of an eigendecomposition is tied."""
        return sum(stack.count * float(stack.size) ** 3 for stack in self.stacks)

    def views(self, x: Vector) -> list[Dense]:
        return [stack.view(x) for stack in self.stacks]

    def position(self, row: Indices, col: Indices) -> Indices:
        """Where entries within pieces lie in the flat vector."""
        return self._row_starts[row] + self.place[col]

    @cached_property
    def cone(self) -> Product:
        """The cone in which the flat vector lies. It has one factor for each stack."""
        return product_of((Block("psd", stack.size), stack.count) for stack in self.stacks)

    def flatten(self, matrix: Sparse) -> Vector:
        """A sparse matrix whose entries lie within pieces, such as C."""
        x = np.zeros(self.length)
        x[self.position(owners(matrix), matrix.indices)] = matrix.data
        return x

    def pack(self, values: Sequence[BlockValue], blocks: Sequence[Block]) -> Vector:
        """The flat vector of X, on the host. Entries between pieces are dropped."""
        x = np.zeros(self.length)
        for value, (start, row, col) in zip(values, self._entries(blocks), strict=True):
            x[self.position(row, col)] = values_at(value, row - start, col - start)
        return x

    def unpack(self, x: Vector, blocks: Sequence[Block]) -> list[BlockValue]:
        """The blocks of X from a flat vector on the host."""
        values: list[BlockValue] = []
        for block, (start, row, col) in zip(blocks, self._entries(blocks), strict=True):
            found = x[self.position(row, col)]
            if block.cone == "nonneg":
                values.append({"diagonal": found})
            else:
                matrix = np.zeros((block.size, block.size))
                matrix[row - start, col - start] = found
                values.append({"matrix": matrix})
        return values

    def _entries(self, blocks: Sequence[Block]) -> Iterator[tuple[int, Indices, Indices]]:
        """Each block's start, and the rows and columns of its entries that lie within pieces."""
        for block, start in zip(blocks, block_starts(blocks), strict=False):
            if block.cone == "nonneg":
                row = col = np.arange(block.size)
            else:
                piece = self.piece[start : start + block.size]
                row, col = np.nonzero(piece[:, None] == piece)
            yield start, row + start, col + start

    @cached_property
    def piece_sizes(self) -> Indices:
        """Pieces are numbered in the order of the flat vector."""
        return np.concatenate([np.full(stack.count, stack.size) for stack in self.stacks])

    @cached_property
    def piece(self) -> Indices:
        """For each row of X, its piece."""
        return np.repeat(np.arange(self.piece_sizes.size), self.piece_sizes)[self._rank]

    @cached_property
    def place(self) -> Indices:
        """For each row of X, its number within its piece."""
        return self._rank - (np.cumsum(self.piece_sizes) - self.piece_sizes)[self.piece]

    @cached_property
    def _row_starts(self) -> Indices:
        """For each row of X, where it starts in the flat vector."""
        lengths = np.repeat(self.piece_sizes, self.piece_sizes)
        return (np.cumsum(lengths) - lengths)[self._rank]

    @cached_property
    def _rank(self) -> Indices:
        """For each row of X, how many rows come before it in the flat vector."""
        return np.argsort(np.concatenate([stack.indices.ravel() for stack in self.stacks]))


def _components(tails: Indices, heads: Indices, nodes: int) -> Indices:
    """A label for each node's connected component. They rise with the components' first nodes."""
    if nodes > _FEW_NODES:
        graph = from_entries(np.ones(tails.size), tails, heads, (nodes, nodes))
        return np.asarray(connected_components(graph, directed=False)[1])
    reached = np.eye(nodes)
    reached[tails, heads] = reached[heads, tails] = 1.0
    for _ in range(nodes.bit_length()):  # each squaring doubles the length of the paths
        reached = np.sign(reached.dot(reached))
    return np.asarray(reached.argmax(axis=1))
