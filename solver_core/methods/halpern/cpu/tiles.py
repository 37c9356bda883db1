"""A layout for matrices whose entries are scattered over more of a vector than the cache holds.

Row by row, nearly every entry of such a matrix misses the cache. So the entries of a tile of many
rows are put in the order of their columns: the vector is then read once from end to end, and what
is scattered is the tile's sums, which fit.
"""

import numpy as np
from numpy.typing import NDArray

from solver_core.backends.cpu.jit import kernel
from solver_core.backends.cpu.matrix import Unsigned

Single = NDArray[np.float32]
Places = NDArray[np.uint16]

ROWS = 1 << 15  # a tile's sums stay in the cache, and a row's place in it fits 16 bits
_BAND = 1 << 12  # columns, within which the order no longer matters
_CACHE_LINE = 16  # single-precision values in 64 bytes
_CACHED_LINES = 1 << 14  # a megabyte, as a core has to itself
_WINDOW = 4 * _CACHED_LINES  # entries: enough to flush the cache if they are scattered


@kernel
def scattered(indices: Unsigned, columns: int) -> bool:
    """Whether a typical run of entries reads more lines of the vector than stay in the cache."""
    if columns < _CACHED_LINES * _CACHE_LINE:
        return False
    windows, read = indices.size // _WINDOW, 0
    last_reader = np.full(columns // _CACHE_LINE + 1, -1)
    for entry in range(windows * _WINDOW):
        line, window = indices[entry] // _CACHE_LINE, entry // _WINDOW
        read += last_reader[line] != window
        last_reader[line] = window
    return read > windows * _CACHED_LINES


@kernel
def arrange(
    indptr: Unsigned, indices: Unsigned, data: Single, columns: int, places: Places
) -> None:
    """Reorder each tile's entries in place, and write their rows within it to `places`.

    Empty `places` leave the matrix as it is.
    """
    rows = indptr.size - 1 if places.size else 0
    for head in range(0, rows, ROWS):
        tail = min(head + ROWS, rows)
        first, last = np.int64(indptr[head]), np.int64(indptr[tail])
        old_indices, old_data = indices[first:last].copy(), data[first:last].copy()
        free = np.zeros(columns // _BAND + 1, np.int64)
        for column in old_indices:
            free[column // _BAND] += 1
        start = first
        for band in range(free.size):
            free[band], start = start, start + free[band]
        for row in range(head, tail):
            for entry in range(indptr[row] - first, indptr[row + 1] - first):
                band = old_indices[entry] // _BAND
                at, free[band] = free[band], free[band] + 1
                indices[at], data[at], places[at] = old_indices[entry], old_data[entry], row - head
