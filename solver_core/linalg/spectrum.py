"""The two ends of a symmetric operator's spectrum, by the Lanczos recurrence."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, lapack
from scipy.special import gammaincinv

from solver_core.arrays import Vector, norm
from solver_core.method import Context

Operator = Callable[[Vector], Vector]

_RISK = 1e-6  # the chance, over the random start, that the bound on the negative part is wrong
_MOST_STEPS = 20_000  # beyond this, analysing the tridiagonal matrix outweighs the products
_MOST_WORK = 4e9  # entries visited, which takes seconds; the bound is then true but not tight


def lanczos(
    apply: Operator, start: Vector, checkpoint: Callable[[], None]
) -> Iterator[tuple[float, float]]:
    """The tridiagonal matrix's diagonal and off-diagonal entries, until the Krylov space ends."""
    current, previous, beta = start / norm(start), 0.0 * start, 0.0
    while True:
        checkpoint()
        image = apply(current) - beta * previous
        alpha = float(image @ current)
        image -= alpha * current
        size, beta = abs(alpha) + beta, norm(image)
        yield alpha, beta
        if not beta > 1e-15 * size:
            return
        previous, current = current, image / beta


def largest_eigenvalue(
    apply: Operator,
    start: Vector,
    tolerance: float = 1e-3,
    checkpoint: Callable[[], None] = lambda: None,
) -> float:
    """An estimate from below, for a random `start`.

    It stops when its last rise, times the steps taken, is under `tolerance` of it. That is about
    what is left to gain, even where the spectrum has no gap.
    """
    alphas: list[float] = []
    betas: list[float] = []
    estimate = 0.0
    for alpha, beta in islice(lanczos(apply, start, checkpoint), min(start.size, 300)):
        alphas.append(alpha)
        before, estimate = estimate, float(lapack.dsterf(alphas, betas or [0.0])[0][-1])
        if len(alphas) >= 8 and len(alphas) * (estimate - before) <= tolerance * abs(estimate):
            break
        betas.append(beta)
    return estimate


def lipschitz_constant(
    hessian_times: Operator,
    size: int,
    context: Context,
    tolerance: float = 1e-3,
    on_host: bool = False,
) -> float:
    """The largest eigenvalue, with a margin because Lanczos comes from below.

    If no eigenvalue is positive then any constant is valid, and this returns 1.
    """
    start = np.random.default_rng(context.seed).standard_normal(size)
    start = start if on_host else context.backend.to_device(start)
    largest = largest_eigenvalue(hessian_times, start, tolerance, context.checkpoint)
    return (1 + max(0.01, 2 * tolerance)) * largest if largest > 0 else 1.0


@dataclass(frozen=True)
class NegativePart:
    norm: float
    """The Euclidean norm of the negative eigenvalues, or an upper bound on it."""
    lowest: float
    """The lowest eigenvalue seen, or 0."""


def independent_generator(*data: NDArray[Any]) -> np.random.Generator:
    """Random numbers for a check, seeded by a hash of the numbers under test.

    The same matrix always gets the same verdict. Yet nobody can fit a matrix to the start vector,
    and so hide an eigenvalue from it, because any change to the matrix draws another vector.
    """
    digest = hashlib.blake2b(digest_size=16)
    for values in data:
        digest.update(np.ascontiguousarray(values).data)
    return np.random.default_rng(int.from_bytes(digest.digest()))


def bound_negative_part(
    apply: Operator, z: Vector, entries: int, enough: float, checkpoint: Callable[[], None]
) -> NegativePart:
    """An upper bound that holds whether or not any eigenvalue has converged.

    `z` is a Gaussian vector that is independent of the operator, and a product visits `entries`
    numbers. The search ends as soon as it is clear on which side of `enough` the norm lies.

    Let M(t) be the squared length of z within the eigenvectors whose eigenvalues are at most t.
    Then M(λₖ) is chi-squared with k degrees of freedom, so it exceeds a known quantile qₖ for every
    k, but for a chance of `_RISK`. The Chebyshev–Markov–Stieltjes inequalities bound M from above
    by the Lanczos coefficients. Wherever that bound is below qₖ, λₖ lies further right.
    """
    quantiles = _quantiles(z.size) / (z @ z)
    most = min(_MOST_STEPS, _MOST_WORK / (entries + 6 * z.size))
    recurrence = lanczos(apply, z, checkpoint)
    coefficients: list[tuple[float, float]] = []
    steps, earlier = 60, np.inf
    while True:
        coefficients += islice(recurrence, steps - len(coefficients))
        alphas, betas = np.array(coefficients).T
        found = _bound(alphas, betas, quantiles)
        settled = found.norm > 0.9 * earlier or -found.lowest > max(enough, 0.05 * found.norm)
        if found.norm <= enough or settled or len(coefficients) < steps or steps >= most:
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
