"""How far a symmetric matrix is from positive semidefinite: the norm ‖S₋‖ of its negative part.

Small pieces are decomposed. A large one is never made dense: Lanczos's recurrence from a Gaussian
vector z gives an upper bound, which holds whether or not any eigenvalue has converged.

Let M(t) be the squared length of z within the eigenvectors whose eigenvalues are at most t. Then
M(λₖ) is chi-squared with k degrees of freedom, so it exceeds a known quantile qₖ for every k but
for a chance of `_RISK`. The Chebyshev–Markov–Stieltjes inequalities bound M from above by the
Lanczos coefficients. Wherever that bound is below qₖ, λₖ lies further right.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal
from scipy.special import gammaincinv

from solver_core.arrays import Indices, Vector
from solver_core.problems.sdp.layout import Layout
from solver_core.problems.sdp.matrices import CHUNK, Combination

_RISK = 1e-6
_ALWAYS_DENSE = 600
_DENSE_IF_FILLED = 2500
_MOST_STEPS = 20_000
_MOST_WORK = 4e9
"""Entries visited in one run of Lanczos. Past it the bound is still true, but not tight."""


@dataclass(frozen=True)
class NegativePart:
    norm: float
    """Exact for small pieces, an upper bound for large ones."""
    lowest: float
    """The lowest eigenvalue seen, or 0."""


def negative_part(
    S: Combination, layout: Layout, enough: float, checkpoint: Callable[[], None] = lambda: None
) -> NegativePart:
    """A large piece is left as soon as it is clear on which side of `enough` the norm lies."""
    if not (np.isfinite(S.entries.data).all() and np.isfinite(S.weights).all()):
        return NegativePart(np.inf, -np.inf)
    squares, lowest = 0.0, 0.0
    for pieces in _batches(layout):
        checkpoint()
        part, size = S.restricted(pieces.ravel()), pieces.shape[1]
        filled = part.entries.nnz + part.vectors.nnz > 0.02 * pieces.size * size
        if size <= (_DENSE_IF_FILLED if filled else _ALWAYS_DENSE):
            negative = np.minimum(np.linalg.eigvalsh(part.dense(size)), 0.0)
            found = NegativePart(float(np.linalg.norm(negative)), float(negative.min()))
        else:
            share = np.sqrt(pieces.size / S.entries.shape[0])
            found = lanczos_bound(part, share * enough, checkpoint)
        squares, lowest = squares + found.norm**2, min(lowest, found.lowest)
    return NegativePart(float(np.sqrt(squares)), lowest)


def _batches(layout: Layout) -> Iterator[Indices]:
    """Pieces of one size, no more at a time than are cheap to hold dense."""
    for stack in layout.stacks:
        step = max(1, 4 * CHUNK // stack.size**2)
        yield from (stack.indices[start : start + step] for start in range(0, stack.count, step))


def lanczos_bound(
    S: Combination, enough: float, checkpoint: Callable[[], None] = lambda: None
) -> NegativePart:
    order = S.entries.shape[0]
    z = np.random.default_rng(order).standard_normal(order)
    quantiles = _quantiles(order) / (z @ z)
    most = min(_MOST_STEPS, _MOST_WORK / (S.entries.nnz + 2 * S.vectors.nnz + 6 * order))
    current, previous = z / np.linalg.norm(z), np.zeros(order)
    alphas: list[float] = []
    betas = [0.0]
    steps, earlier = 60, np.inf
    while True:
        exhausted = False
        while len(alphas) < steps and not exhausted:
            checkpoint()
            image = S @ current - betas[-1] * previous
            alphas.append(float(image @ current))
            image -= alphas[-1] * current
            betas.append(float(np.linalg.norm(image)))
            exhausted = betas[-1] <= 1e-15 * (abs(alphas[-1]) + betas[-2])
            previous, current = current, image / (betas[-1] or 1.0)
        found = _bound(np.array(alphas), np.array(betas[1:]), quantiles)
        settled = found.norm > 0.9 * earlier or -found.lowest > max(enough, 0.05 * found.norm)
        if found.norm <= enough or settled or exhausted or steps >= most:
            return found
        steps, earlier = int(1.5 * steps), found.norm


def _quantiles(order: int) -> Vector:
    """qₖ for k = 1 … order, with risks that add up to less than `_RISK`."""
    k = np.arange(1.0, order + 1)
    risks = _RISK / (k * (k + 1))
    quantiles: Vector = k - 2 * np.sqrt(-k * np.log(risks))  # Laurent and Massart's tail bound
    quantiles[:500] = 2 * gammaincinv(k[:500] / 2, risks[:500])
    return np.maximum.accumulate(quantiles)


def _bound(alphas: Vector, betas: Vector, quantiles: Vector) -> NegativePart:
    """The bound from one tridiagonal matrix. Masses are shares of the start vector's."""
    scale = np.abs(alphas).max() + 2 * betas.max()
    if scale == 0:
        return NegativePart(0.0, 0.0)
    alphas, betas = alphas / scale, betas / scale
    below = eigvalsh_tridiagonal(alphas, betas[:-1], select="v", select_range=(-2.0, 0.0)).size
    wanted = (0, min(below, alphas.size - 1))
    nodes, vectors = eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=wanted)
    weights = np.append(np.cumsum(vectors[0] ** 2), 1.0)

    # Left of the first node, the mass up to t is at most 1/Σpⱼ(t)² (the Christoffel function).
    edge = min(nodes[0], 0.0)
    points = edge - np.geomspace(1e8, 1e-16, 600)
    before, value, total = np.zeros_like(points), np.ones_like(points), np.ones_like(points)
    for alpha, beta, last_beta in zip(alphas, betas, [0.0, *betas], strict=False):
        following = ((points - alpha) * value - last_beta * before) / max(beta, 1e-30)
        before, value = value, np.where(total > 1e60, 0.0, following)
        total += np.minimum(np.abs(value), 1e40) ** 2

    # Left of node j, it is at most the quadrature weights up to and with that node's.
    points = np.concatenate([points, nodes[:below], [0.0]])
    masses = np.maximum.accumulate(np.concatenate([1 / total, weights[: below + 1]]))
    floors = points[np.maximum(np.searchsorted(masses, quantiles) - 1, 0)]
    return NegativePart(scale * float(np.linalg.norm(floors)), scale * float(edge))
