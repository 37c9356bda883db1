"""What a reduction is, and the pieces that reductions share.

A reduction turns a minimisation into a smaller one and says how to carry answers back. It depends
on no optimality: any point comes back with the same objectives and no larger violations, so it
serves inexact first-order answers too. A contradiction is left in place for the method to prove.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solver_core.arrays import Indices, Mask, Sparse, Vector, product, with_data
from solver_core.problems.lp import LinearProgram

ROUNDING = 1e-13
"""What is left of a sum is taken for zero when it is this small beside its terms."""

Undo = Callable[[Vector, bool], Vector]
"""Carries x or y back. The flag marks a ray, for which bounds or costs count as zero."""


def unchanged(values: Vector, ray: bool) -> Vector:
    return values


@dataclass(frozen=True)
class Reduction:
    problem: LinearProgram
    primal: Undo = unchanged
    dual: Undo = unchanged


@dataclass(frozen=True)
class Tightening:
    """Bounds after candidates have narrowed them, and which candidate set each (or -1)."""

    lower: Vector
    upper: Vector
    lower_source: Indices
    upper_source: Indices
    taken: Mask
    """False for the candidates of a target whose bounds would cross."""

    @classmethod
    def of(
        cls, lower: Vector, upper: Vector, targets: Indices, bounds: tuple[Vector, Vector]
    ) -> "Tightening":
        low, high = lower.copy(), upper.copy()
        np.maximum.at(low, targets, bounds[0])
        np.minimum.at(high, targets, bounds[1])
        crossed = difference(low, high) > 0
        taken = ~crossed[targets]
        sources = np.full((2, lower.size), -1)
        for source, old, new, bound in zip(
            sources, (lower, upper), (low, high), bounds, strict=True
        ):
            winners = np.flatnonzero(taken & (bound == new[targets]) & (bound != old[targets]))
            source[targets[winners]] = winners
        low = np.where(difference(low, high) == 0, np.clip(high, lower, upper), low)
        high = np.maximum(low, high)
        low[crossed], high[crossed] = lower[crossed], upper[crossed]
        return cls(low, high, sources[0], sources[1], taken)

    def blame(self, targets: Indices, multipliers: Vector) -> Vector:
        """For each candidate, its target's multiplier if that presses on the bound it set."""
        pressed = np.where(multipliers > 0, self.lower_source[targets], self.upper_source[targets])
        return np.where(pressed == np.arange(targets.size), multipliers, 0.0)


def difference(left: Vector, right: Vector, terms: Vector | float = 0.0) -> Vector:
    """left − right, with zero where only rounding remains."""
    result = left - right
    noise = ROUNDING * np.maximum(np.minimum(np.abs(left), np.abs(right)), terms)
    return np.where(np.abs(result) < noise, 0.0, result)


def divided(lower: Vector, upper: Vector, divisor: Vector) -> tuple[Vector, Vector]:
    """Intervals divided by numbers of either sign."""
    ends = lower / divisor, upper / divisor
    return np.minimum(*ends), np.maximum(*ends)


def all_but(indices: Indices, size: int) -> Mask:
    kept = np.ones(size, dtype=bool)
    kept[indices] = False
    return kept


def spread(values: Vector, kept: Mask) -> Vector:
    """`values` at the kept places, and zero elsewhere."""
    whole = np.zeros(kept.size)
    whole[kept] = values
    return whole


def with_rows(lp: LinearProgram, kept: Mask) -> LinearProgram:
    A = lp.A[np.flatnonzero(kept)]
    bounds = lp.row_lower[kept], lp.row_upper[kept]
    return replace(lp, A=A, row_lower=bounds[0], row_upper=bounds[1], row_names=None)


def with_columns(lp: LinearProgram, kept: Mask) -> LinearProgram:
    A = lp.A[:, np.flatnonzero(kept)]
    return replace(
        lp, A=A, c=lp.c[kept], lower=lp.lower[kept], upper=lp.upper[kept], column_names=None
    )


def shifted(lp: LinearProgram, x: Vector) -> LinearProgram:
    """The problem with x's share moved into the row bounds and the offset."""
    if not x.any():
        return lp
    share, terms = product(lp.A, x), abs(lp.A) @ np.abs(x)
    return replace(
        lp,
        row_lower=difference(lp.row_lower, share, terms),
        row_upper=difference(lp.row_upper, share, terms),
        offset=lp.offset + float(lp.c @ x),
    )


def reduced_costs(lp: LinearProgram, columns: Indices) -> Undo:
    """The function from y to c − Aᵀy on these columns, holding on to no others."""
    distinct, place = np.unique(columns, return_inverse=True)
    cost, block = lp.c[distinct], lp.A[:, distinct]
    return lambda y, ray: ((0.0 if ray else cost) - product(y, block))[place]


def signed_parts(A: Sparse) -> tuple[Sparse, Sparse]:
    """The positive and the negative entries, each on the whole pattern."""
    positive, negative = np.maximum(A.data, 0.0), np.minimum(A.data, 0.0)
    return with_data(A, positive), with_data(A, negative)
