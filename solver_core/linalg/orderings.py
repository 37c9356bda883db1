"""Elimination orders that keep a Cholesky factor sparse."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from solver_core.arrays import Indices, Short, Sparse, owners, row_lengths

Ordering = Callable[[Short, Short], Indices]
"""Orders a graph with no loops, given as `indptr` and `indices`."""

Orderings = tuple[tuple[Ordering, float], ...]
"""Each with the multiplications for an entry of the matrix above which it repays its own time."""


def minimum_degree(indptr: Short, indices: Short) -> Indices:
    from solver_core.linalg import minimum_degree

    return minimum_degree.minimum_degree(indptr, indices)


def nested_dissection(indptr: Short, indices: Short) -> Indices:
    import pymetis

    index_type = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(indptr.astype(index_type), indices.astype(index_type))
    return np.asarray(pymetis.nested_dissection(graph)[0])


_DISSECTION = ((nested_dissection, 1500),) if find_spec("pymetis") else ()  # no wheel for ARM Linux

ORDERINGS: Orderings = ((minimum_degree, 20), *_DISSECTION)
"""For the forty or so factorisations of a linear program or a network."""


def crowded_last(pattern: Sparse, ordering: Ordering) -> Indices:
    """The order of a symmetric pattern. Very long rows would slow the search, so they go last."""
    degrees, rows = row_lengths(pattern), owners(pattern)
    crowded = degrees > max(10 * np.sqrt(degrees.size), 10 * degrees.mean())
    kept, number = np.flatnonzero(~crowded), np.cumsum(~crowded, dtype=np.int32) - 1
    edges = (rows != pattern.indices) & ~crowded[rows] & ~crowded[pattern.indices]
    if edges.any():
        indptr = np.zeros(kept.size + 1, np.int32)
        np.cumsum(np.bincount(rows[edges], minlength=degrees.size)[kept], out=indptr[1:])
        kept = kept[ordering(indptr, number[pattern.indices[edges]])]
    return np.concatenate([kept, np.flatnonzero(crowded)])
