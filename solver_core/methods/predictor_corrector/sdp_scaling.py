"""The Nesterov–Todd scaling: for each piece an R with R⁻¹XR⁻ᵀ = RᵀSR = Λ, a diagonal matrix.

R is updated from the scaled step, which stays well conditioned when X and S no longer are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.linalg import stacks
from solver_core.problems.sdp.layout import Layout

_QUICK = 10_000  # entries of a stack, up to which its work needs no checkpoint


class StackScaling:
    """That of the pieces of one size. Its methods take and give arrays shaped like `root`."""

    def __init__(self, root: Dense, spectrum: Dense) -> None:
        self.root, self.spectrum = root, spectrum
        """R, shaped (count, size, size), and Λ, shaped (count, size)."""
        self._row = spectrum[:, None, :]
        self._halves = np.sqrt(self._row)

    def point(self) -> Dense:
        """Λ as matrices."""
        return self._row * stacks.identity(self.spectrum.shape[1])

    def metric(self) -> Dense:
        """W = RRᵀ, for which WSW = X."""
        return self.root @ self.root.mT

    def primal(self) -> Dense:
        """X, which this form keeps positive definite."""
        factor = self.root * self._halves
        return factor @ factor.mT

    def unscale_primal(self, x: Dense) -> Dense:
        return self.root @ x @ self.root.mT

    def scale_dual(self, s: Dense) -> Dense:
        scaled = self.root.mT @ s @ self.root
        return 0.5 * (scaled + scaled.mT)

    def correction(self, dx: Dense, ds: Dense, target: float) -> Dense:
        """The H with Λ∘H = target·I − dx∘ds, where ∘ is the symmetrised product."""
        product = dx @ ds
        wanted = 2 * target * stacks.identity(self.spectrum.shape[1]) - (product + product.mT)
        return wanted / (self._row + self._row.mT)

    def approach(self, dx: Dense, ds: Dense) -> float:
        """The reciprocal of the step along scaled directions at which one reaches the boundary."""
        sizes = self._halves * self._halves.mT
        return -min(stacks.least_eigenvalue(dx / sizes), stacks.least_eigenvalue(ds / sizes))

    def toward(self, x: Dense, s: Dense) -> "StackScaling":
        """The scaling at a pair of points that are given in the scaled space."""
        lower = stacks.cholesky(x)
        squares, vectors = stacks.eigh(lower.mT @ s @ lower)
        if np.count_nonzero(squares > 0) < squares.size:
            raise np.linalg.LinAlgError("the step left the cone")
        spectrum = np.sqrt(squares)
        return StackScaling(self.root @ (lower @ vectors) / np.sqrt(spectrum)[:, None, :], spectrum)


@dataclass(frozen=True, eq=False)
class Scaling:
    """That of all stacks, on flat vectors. Each method is the `StackScaling`'s of its name."""

    layout: Layout
    parts: list[StackScaling]
    checkpoint: Callable[[], None]

    @classmethod
    def identity(cls, layout: Layout, checkpoint: Callable[[], None]) -> "Scaling":
        parts = [
            StackScaling(np.eye(own.size)[None].repeat(own.count, 0), np.ones(own.indices.shape))
            for own in layout.stacks
        ]
        return cls(layout, parts, checkpoint)

    @classmethod
    def at(cls, layout: Layout, x: Vector, s: Vector, checkpoint: Callable[[], None]) -> "Scaling":
        return cls.identity(layout, checkpoint).toward(x, s)

    def inverse(self, s: Vector) -> "Scaling":
        """The scaling with the roles of X and S exchanged. Its R is R⁻ᵀ = S R Λ⁻¹."""

        def exchanged(part: StackScaling, S: Dense) -> StackScaling:
            return StackScaling(S @ part.root / part.spectrum[:, None, :], part.spectrum)

        return Scaling(self.layout, self._each(exchanged, s), self.checkpoint)

    def point(self) -> Vector:
        return _flat(self._each(StackScaling.point))

    def metric(self) -> Vector:
        return _flat(self._each(StackScaling.metric))

    def primal(self) -> Vector:
        return _flat(self._each(StackScaling.primal))

    def unscale_primal(self, x: Vector) -> Vector:
        return _flat(self._each(StackScaling.unscale_primal, x))

    def scale_dual(self, s: Vector) -> Vector:
        return _flat(self._each(StackScaling.scale_dual, s))

    def correction(self, target: float, dx: Vector, ds: Vector) -> Vector:
        return _flat(self._each(lambda part, x, s: part.correction(x, s, target), dx, ds))

    def approach(self, dx: Vector, ds: Vector) -> float:
        rates: list[float] = self._each(StackScaling.approach, dx, ds)
        return max(rates)

    def toward(self, x: Vector, s: Vector) -> "Scaling":
        return Scaling(self.layout, self._each(StackScaling.toward, x, s), self.checkpoint)

    def _each(self, method: Callable[..., Any], *vectors: Vector) -> list[Any]:
        first = self.parts[0]
        if len(self.parts) == 1 and first.root.size <= _QUICK:
            return [method(first, *[vector.reshape(first.root.shape) for vector in vectors])]
        results = []
        for part, stack in zip(self.parts, self.layout.stacks, strict=True):
            self.checkpoint()
            results.append(method(part, *map(stack.view, vectors)))
        return results


def _flat(parts: list[Dense]) -> Vector:
    return parts[0].ravel() if len(parts) == 1 else np.concatenate(parts, axis=None)
