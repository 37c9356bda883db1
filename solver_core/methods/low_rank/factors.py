"""Where V comes from, how it grows, and how it becomes the blocks of an answer.

All blocks share one V of N rows. A nonnegative variable is the squared length of its row.
"""

import math
from collections.abc import Callable

import numpy as np

from solver_core.arrays import Dense
from solver_core.problems.sdp import BlockValue, SemidefiniteProgram
from solver_core.problems.sdp.matrices import Combination
from solver_core.problems.sdp.point import as_factor, block_starts

_MOST_DEGREE = 400  # products, about one round's worth; the descent finishes what is left


def enough_rank(problem: SemidefiniteProgram) -> int:
    """Some optimal X has less than this rank in every piece (Barvinok, Pataki), or is full."""
    return max(2, min(problem.layout.largest + 1, math.isqrt(2 * problem.A.count) + 2))


def first_rank(problem: SemidefiniteProgram, wanted: int | None = None) -> int:
    """About 2 ln n. Beyond some thousands, the rank of an optimum outgrows the logarithm."""
    largest = problem.layout.largest
    usual = math.ceil(max(2 * math.log(largest + 1), 0.9 * largest ** (1 / 3)))
    return min(wanted or usual, enough_rank(problem))


def from_blocks(
    problem: SemidefiniteProgram, values: list[BlockValue], rng: np.random.Generator
) -> Dense:
    """A V for a warm start, with a little noise: a zero row or column would never move."""
    factors = []
    for block, value in zip(problem.blocks, values, strict=True):
        if block.cone == "nonneg" and "diagonal" in value:
            factors.append(np.sqrt(np.maximum(value["diagonal"], 0.0))[:, None])
        else:
            factor = as_factor(value)
            weights = np.square(factor).sum(axis=0)
            factors.append(factor[:, weights > 1e-9 * weights.max(initial=0.0)])
    rank = min(max(2, *(factor.shape[1] for factor in factors)), enough_rank(problem))
    V = np.zeros((problem.order, rank))
    for factor, start in zip(factors, block_starts(problem.blocks), strict=False):
        V[start : start + factor.shape[0], : factor.shape[1]] = factor[:, :rank]
    noisy: Dense = V + 1e-8 * np.abs(V).max() * rng.standard_normal(V.shape)
    return noisy


def to_blocks(problem: SemidefiniteProgram, V: Dense) -> list[BlockValue]:
    values: list[BlockValue] = []
    for block, start in zip(problem.blocks, block_starts(problem.blocks), strict=False):
        rows = V[start : start + block.size]
        if block.cone == "nonneg":
            values.append({"diagonal": np.square(rows).sum(axis=1)})
        else:
            wide = block.size < V.shape[1]
            values.append({"factor": np.linalg.qr(rows.T).R.T.copy() if wide else rows})
    return values


def descent_columns(
    S: Combination,
    lowest: float,
    count: int,
    rng: np.random.Generator,
    checkpoint: Callable[[], None],
) -> Dense:
    """Columns of total length 1 that lie mostly along the negative eigenvectors of S.

    Random ones are filtered by the Chebyshev polynomial that stays small on [0, ‖S‖].
    """
    vectors = abs(S.vectors)
    row_sums = abs(S.entries).sum(axis=1) + (np.abs(S.weights) * vectors.sum(axis=1)) @ vectors
    half = float(row_sums.max()) / 2
    ratio = 1 + 2 * half / -lowest
    # Enough for the negative eigenvectors to outweigh all the others together in ⟨S, ·⟩.
    gain = 5 * math.sqrt(S.entries.shape[0] * ratio)
    degree = min(_MOST_DEGREE, math.ceil(math.sqrt(ratio) * math.log(gain) / 2))
    previous = rng.standard_normal((S.entries.shape[0], count))
    current = S @ previous / half - previous
    for _ in range(degree):
        checkpoint()
        previous, current = current, 2 * (S @ current / half - current) - previous
        size = np.linalg.norm(current)
        previous, current = previous / size, current / size
    return current
