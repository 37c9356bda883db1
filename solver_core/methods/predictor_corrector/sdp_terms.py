"""The constraints' entries, arranged for the Schur complement's kernel.

A term is what one constraint holds within one piece, written as U + Uᵀ with as few nonzero rows of
U as a greedy choice gives. An arrow matrix then costs one row, not all of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Indices, Vector
from solver_core.problems.sdp.layout import Layout


class Terms(NamedTuple):
    """Sorted by piece, and within a piece with the most entries first."""

    constraint: NDArray[np.int64]
    offset: NDArray[np.int64]
    """Where the term's piece starts in the flat vector."""
    size: NDArray[np.int64]
    """Of the term's piece."""
    end: NDArray[np.int64]
    """One past the last term of the same piece."""
    listed: NDArray[np.int64]
    """In the list of all products, that of term t with term u is at `listed[t] + u`."""
    starts: NDArray[np.uint64]
    """Where each term's entries start. They are sorted by row."""
    row: NDArray[np.uint32]
    col: NDArray[np.uint32]
    value: Vector


def arrange(layout: Layout, index: Indices, row: Indices, col: Indices, data: Vector) -> Terms:
    """From the entries on or above the diagonal of the constraints numbered `index`."""
    order = layout.piece.size
    ends = np.concatenate([index * order + row, index * order + col])
    _, which, degrees = np.unique(ends, return_inverse=True, return_counts=True)
    swap = degrees[which[row.size :]] > degrees[which[: row.size]]
    row, col = np.where(swap, col, row), np.where(swap, row, col)

    piece = layout.piece[row]
    _, term, lengths = np.unique(index * order + piece, return_inverse=True, return_counts=True)
    by_term = np.lexsort((row, term, -lengths[term], piece))
    index, row, col, term = index[by_term], row[by_term], col[by_term], term[by_term]
    first = np.flatnonzero(np.diff(term, prepend=-1))
    piece, size = layout.piece[row[first]], layout.piece_sizes[layout.piece[row[first]]]
    end = np.searchsorted(piece, piece, side="right")
    return Terms(
        constraint=index[first].astype(np.int64),
        offset=(np.cumsum(layout.piece_sizes**2) - layout.piece_sizes**2)[piece],
        size=size.astype(np.int64),
        end=end,
        listed=np.cumsum(end - np.arange(end.size)) - end,
        starts=np.append(first, row.size).astype(np.uint64),
        row=layout.place[row].astype(np.uint32),
        col=layout.place[col].astype(np.uint32),
        value=np.where(row == col, 0.5, 1.0) * data[by_term],
    )


def pairs(terms: Terms) -> tuple[Indices, Indices]:
    """The two constraints of each product in the list of all products."""
    counts = terms.end - np.arange(terms.end.size)
    partner = np.arange(counts.sum()) - np.repeat(terms.listed, counts)
    return np.repeat(terms.constraint, counts), terms.constraint[partner]
