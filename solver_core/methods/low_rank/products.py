"""The constraint map on a factor: 𝒜(VVᵀ) and (𝒜*y)V, with VVᵀ never formed where it is large."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Vector
from solver_core.backends import Backend
from solver_core.forms.sdp.operator import both_ways
from solver_core.problems.sdp.matrices import DENSE_SHARE, MatrixList

_COLUMNS_AT_ONCE = 8  # one cache line of each row that is gathered


def row_dots(one: Dense, two: Dense) -> Vector:
    dots: Vector = np.einsum("ij,ij->i", one, two)
    return dots


class FactorOperator:
    def __init__(self, A: MatrixList, backend: Backend) -> None:
        weighted = sp.csr_array(A.coefficients @ sp.diags_array(A.multiplicity))
        self._forward, self._backward = both_ways(weighted, backend)
        self._pattern: _Pattern
        if A.row.size > DENSE_SHARE * A.order**2 / 2:
            self._pattern = _FullPattern(A, backend)
        else:
            self._pattern = (
                _CompiledPattern(A) if backend.name == "cpu" else _ArrayPattern(A, backend)
            )
        rows = np.flatnonzero(A.weights)
        self._rows, self._weights = backend.to_device(rows), backend.to_device(A.weights[rows])
        self._vectors = both_ways(A.vectors[rows], backend) if rows.size else None

    def apply(self, V: Dense) -> tuple[Vector, Dense | None]:
        """𝒜(VVᵀ), and the rank-one constraints' aᵀV for `add_adjoint` to use again."""
        activity = self._forward @ self._pattern.sample(V)
        if self._vectors is None:
            return activity, None
        images = self._vectors[0] @ V
        activity[self._rows] += self._weights * row_dots(images, images)
        return activity, images

    def add_adjoint(self, y: Vector, V: Dense, images: Dense | None, out: Dense) -> None:
        """Add (𝒜*y)V to `out`."""
        self._pattern.add_product((self._backward @ y) / 2, V, out)
        if self._vectors is not None and images is not None:
            out += self._vectors[1] @ ((self._weights * y[self._rows])[:, None] * images)


class _Pattern(Protocol):
    """The positions on or above the diagonal that the constraints use."""

    def sample(self, V: Dense) -> Vector:
        """VVᵀ there."""

    def add_product(self, values: Vector, V: Dense, out: Dense) -> None:
        """Add (U + Uᵀ)V to `out`, where U has these values there."""


class _CompiledPattern:
    def __init__(self, A: MatrixList) -> None:
        from solver_core.methods.low_rank import kernels

        self._kernels, self._at = kernels, (A.row.astype(np.uint32), A.col.astype(np.uint32))

    def sample(self, V: Dense) -> Vector:
        return self._kernels.sample(*self._at, V)

    def add_product(self, values: Vector, V: Dense, out: Dense) -> None:
        self._kernels.add_product(*self._at, values, V, out)


class _ArrayPattern:
    """By gathers, a few columns at a time, so that memory stays in proportion to the nonzeros."""

    def __init__(self, A: MatrixList, backend: Backend) -> None:
        self._row, self._col = backend.to_device(A.row), backend.to_device(A.col)
        ones, positions, shape = np.ones(A.row.size), np.arange(A.row.size), (A.order, A.row.size)
        self._to_rows = backend.matrix(sp.csr_array((ones, (A.row, positions)), shape))
        self._to_cols = backend.matrix(sp.csr_array((ones, (A.col, positions)), shape))
        self._xp = backend.xp

    def sample(self, V: Dense) -> Vector:
        entries: Vector = self._xp.zeros(self._row.size)
        for start in range(0, V.shape[1], _COLUMNS_AT_ONCE):
            part = V[:, start : start + _COLUMNS_AT_ONCE]
            entries += row_dots(part[self._row], part[self._col])
        return entries

    def add_product(self, values: Vector, V: Dense, out: Dense) -> None:
        for start in range(0, V.shape[1], _COLUMNS_AT_ONCE):
            columns = slice(start, start + _COLUMNS_AT_ONCE)
            out[:, columns] += self._to_rows @ (values[:, None] * V[:, columns][self._col])
            out[:, columns] += self._to_cols @ (values[:, None] * V[:, columns][self._row])


class _FullPattern:
    """For a pattern that fills so much of the matrix that dense products are faster."""

    def __init__(self, A: MatrixList, backend: Backend) -> None:
        self._at = backend.to_device(A.row * A.order + A.col)
        self._upper = backend.xp.zeros((A.order, A.order))

    def sample(self, V: Dense) -> Vector:
        full: Dense = V @ V.T.copy()  # the copy avoids BLAS's slower symmetric form
        entries: Vector = full.ravel()[self._at]
        return entries

    def add_product(self, values: Vector, V: Dense, out: Dense) -> None:
        self._upper.ravel()[self._at] = values
        out += self._upper @ V + self._upper.T @ V
