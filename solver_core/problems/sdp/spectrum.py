"""How far a symmetric matrix is from positive semidefinite: the norm ‖S₋‖ of its negative part.

Small pieces are decomposed. A large one is never made dense, and gets an upper bound instead.
"""

from collections.abc import Callable, Iterator

import numpy as np

from solver_core.arrays import Dense, Indices, norm
from solver_core.linalg.spectrum import NegativePart, bound_negative_part, independent_generator
from solver_core.problems.sdp.layout import Layout
from solver_core.problems.sdp.matrices import CHUNK, Combination

_WHOLE = 64  # up to this order, the pieces are cut sooner from a dense matrix than a sparse one
_ALWAYS_DENSE = 600  # up to this order, a dense decomposition is as quick as Lanczos
_DENSE_IF_FILLED = 2500  # and up to this one, if the matrix is too full for cheap products


def negative_part(
    S: Combination,
    layout: Layout,
    enough: float,
    checkpoint: Callable[[], None] = lambda: None,
    rng: np.random.Generator | None = None,
) -> NegativePart:
    """A large piece is left as soon as it is clear on which side of `enough` the norm lies.

    A method that steers by this must pass its own `rng`, so that the checker's stays independent.
    """
    if not (np.isfinite(S.entries.data).all() and np.isfinite(S.weights).all()):
        return NegativePart(np.inf, -np.inf)
    squares, lowest, order = 0.0, 0.0, S.entries.shape[0]
    whole = S.dense(order)[0] if order <= _WHOLE else None
    for pieces in _batches(layout):
        checkpoint()
        if whole is not None:
            found = _decomposed(whole[pieces[:, :, None], pieces[:, None, :]])
        else:
            part, size = S.restricted(pieces.ravel()), pieces.shape[1]
            filled = part.entries.nnz + part.vectors.nnz > 0.02 * pieces.size * size
            if size <= (_DENSE_IF_FILLED if filled else _ALWAYS_DENSE):
                found = _decomposed(part.dense(size))
            else:
                found = lanczos_bound(part, np.sqrt(pieces.size / order) * enough, checkpoint, rng)
        squares, lowest = squares + found.norm**2, min(lowest, found.lowest)
    return NegativePart(float(np.sqrt(squares)), lowest)


def _decomposed(stack: Dense) -> NegativePart:
    negative = np.minimum(np.linalg.eigvalsh(stack), 0.0)
    return NegativePart(norm(negative), float(negative.min()))


def _batches(layout: Layout) -> Iterator[Indices]:
    """Pieces of one size, no more at a time than are cheap to hold dense."""
    for stack in layout.stacks:
        step = max(1, 4 * CHUNK // stack.size**2)
        yield from (stack.indices[start : start + step] for start in range(0, stack.count, step))


def lanczos_bound(
    S: Combination,
    enough: float,
    checkpoint: Callable[[], None] = lambda: None,
    rng: np.random.Generator | None = None,
) -> NegativePart:
    parts = (array for M in (S.entries, S.vectors) for array in (M.data, M.indices, M.indptr))
    rng = rng or independent_generator(S.weights, *parts)
    z, entries = rng.standard_normal(S.entries.shape[0]), S.entries.nnz + 2 * S.vectors.nnz
    return bound_negative_part(S.__matmul__, z, entries, enough, checkpoint)
