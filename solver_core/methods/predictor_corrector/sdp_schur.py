"""The Schur complement Mₖₗ = ⟨Aₖ, W Aₗ W⟩, built by sparsity and rank, and its factorisation.

Sparse constraints go through one compiled kernel, dense ones through matrix products, and rank-one
ones as (aₖᵀWaₗ)². M is sparse when many small pieces each meet few constraints. A small
problem needs none of that, and has `SmallSchur`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cholesky, lapack, solve_triangular

from solver_core.arrays import Dense, Indices, Sparse, Vector, owners
from solver_core.forms.sdp.operator import vectors_by_stack
from solver_core.forms.sdp.standard import SdpForm
from solver_core.linalg import stacks
from solver_core.linalg.cholesky import analyse
from solver_core.method import Context
from solver_core.methods.predictor_corrector.sdp_scaling import Scaling
from solver_core.methods.predictor_corrector.sdp_schur_cost import schur_pattern
from solver_core.methods.predictor_corrector.sdp_terms import arrange, pairs
from solver_core.problems.sdp.layout import Layout, Stack
from solver_core.problems.sdp.matrices import CHUNK, MatrixList, is_dense

Solve = Callable[[Vector], Vector]

_PANEL = 512  # rows at a time: enough for BLAS to run at full speed, with a checkpoint between
_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6)
"""Shares of its diagonal that are added to M, in turn, until it factors."""


class ScaledRows(NamedTuple):
    """The constraints in the scaled space, Ãₖ = RᵀAₖR, as `least_change` takes them."""

    apply: Callable[[Vector], Vector]
    lift: Callable[[Vector], tuple[Vector, float]]
    solve: Solve
    """With M, which is their Gram matrix."""


class SmallSchur:
    """For constraints that are held as whole matrices on a single piece. It forms every Ãₖ."""

    def __init__(self, rows: Dense) -> None:
        self._rows = rows

    def factor(self, scaling: Scaling) -> ScaledRows:
        (part,), shape = scaling.parts, self._rows.shape
        matrices = self._rows.reshape(shape[0], *part.root.shape[1:])
        scaled = part.scale_dual(matrices).reshape(shape)

        def lift(y: Vector) -> tuple[Vector, float]:
            image = y.dot(scaled)
            return image, float(image.dot(image))

        return ScaledRows(scaled.dot, lift, _dense_solver(scaled.dot(scaled.T), scaling.checkpoint))


class Schur:
    def __init__(self, form: SdpForm, context: Context) -> None:
        from solver_core.methods.predictor_corrector.sdp_kernel import add_products, workspace

        A, layout, self._operator = form.A, form.layout, form.operator
        self._count, self._checkpoint = A.count, context.checkpoint
        self._add_products, self._scratch = add_products, workspace(layout.largest)
        index, row, col, data = A.entries()
        pattern = schur_pattern(A, layout)
        sparse = pattern is not None
        self._products: list[_DenseProducts | _RankOneProducts] = [
            _RankOneProducts(A, layout, *group) for group in vectors_by_stack(A, layout)
        ]
        by_kernel, sizes = np.ones(row.size, bool), layout.piece_sizes[layout.piece[row]]
        for stack in () if sparse else layout.stacks:
            here = sizes == stack.size
            rows, local = np.unique(index[here], return_inverse=True)
            if local.size > 0.15 * rows.size * stack.count * stack.size**2:
                entries = local, row[here], col[here], data[here]
                self._products.append(_DenseProducts(layout, stack, rows, *entries))
                by_kernel &= ~here
        self._terms = arrange(
            layout, index[by_kernel], row[by_kernel], col[by_kernel], data[by_kernel]
        )
        self._pairs = pairs(self._terms) if sparse else None
        if pattern is not None:
            self._analysis = analyse(pattern)
            self._analysis.require_memory(context.memory_limit, "try low_rank")

    def factor(self, scaling: Scaling) -> ScaledRows:
        def apply(x: Vector) -> Vector:
            return self._operator.apply(scaling.unscale_primal(x))

        def lift(y: Vector) -> tuple[Vector, float]:
            image = scaling.scale_dual(self._operator.adjoint(y))
            return image, float(image @ image)

        return ScaledRows(apply, lift, self._solver(scaling))

    def _solver(self, scaling: Scaling) -> Solve:
        metric = scaling.metric()
        if self._pairs is not None:
            values = np.zeros(self._pairs[0].size)
            self._add_terms(metric, values, 0)
            return self._analysis.factor(
                self._assembled(values, *self._pairs), self._checkpoint, 1e-17
            ).solve
        M = np.zeros((self._count, self._count))
        self._add_terms(metric, M.ravel(), self._count)
        for products in self._products:
            products.add(M, scaling, metric, self._checkpoint)
        return _dense_solver(M, self._checkpoint)

    def _add_terms(self, metric: Vector, out: Vector, stride: int) -> None:
        term = 0
        while term < self._terms.end.size:
            self._checkpoint()
            term = self._add_products(self._terms, metric, self._scratch, out, stride, term)

    def _assembled(self, values: Vector, row: Indices, col: Indices) -> Sparse:
        half = sp.csr_array((values, (row, col)), (self._count, self._count))
        diagonal = half.diagonal()
        return sp.csr_array(half + half.T + sp.diags_array(_shift(diagonal, 1e-14) - diagonal))


class _DenseProducts:
    """The constraints on one stack as full matrices: Mₖₗ = ⟨RᵀAₖR, RᵀAₗR⟩."""

    def __init__(
        self,
        layout: Layout,
        stack: Stack,
        rows: Indices,
        index: Indices,
        row: Indices,
        col: Indices,
        data: Vector,
    ) -> None:
        self._number, self._rows = layout.stacks.index(stack), rows
        flat = np.zeros((rows.size, stack.count * stack.size**2))
        for at in (layout.position(row, col), layout.position(col, row)):
            flat[index, at - stack.offset] = data
        self._matrices = flat.reshape(rows.size, stack.count, stack.size, stack.size)
        self._triangle = np.triu_indices(stack.size)

    def add(
        self, M: Dense, scaling: Scaling, metric: Vector, checkpoint: Callable[[], None]
    ) -> None:
        root, (row, col) = scaling.parts[self._number].root, self._triangle
        weights = np.where(row == col, 1.0, np.sqrt(2))
        scaled = np.empty((self._rows.size, root.shape[0], row.size))
        step = max(1, CHUNK // root.size)
        for start in range(0, self._rows.size, step):
            checkpoint()
            part = root.mT @ self._matrices[start : start + step] @ root
            scaled[start : start + step] = part[:, :, row, col] * weights
        flat = scaled.reshape(self._rows.size, -1)
        for start in range(0, self._rows.size, _PANEL):
            checkpoint()
            at = np.ix_(self._rows[start : start + _PANEL], self._rows[start:])
            M[at] += flat[start : start + _PANEL] @ flat[start:].T


class _RankOneProducts:
    """The rank-one constraints on one stack, against each other and against the entries there."""

    def __init__(
        self, A: MatrixList, layout: Layout, stack: Stack, rows: Indices, vectors: Sparse
    ) -> None:
        self._stack, self._rows, self._weights = stack, rows, A.weights[rows]
        self._vectors = vectors.toarray() if is_dense(vectors) else vectors
        tall = np.full(A.order, -1)
        tall[stack.indices.ravel()] = np.arange(stack.indices.size)
        here = np.flatnonzero(tall[A.row] >= 0)
        self._row, self._col = tall[A.row[here]], tall[A.col[here]]
        entries = sp.csr_array(A.coefficients[:, here] @ sp.diags_array(A.multiplicity[here]))
        self._others = np.unique(owners(entries))
        self._entries = entries[self._others]
        self._home = vectors.indices[vectors.indptr[:-1]] // stack.size

    def add(
        self, M: Dense, scaling: Scaling, metric: Vector, checkpoint: Callable[[], None]
    ) -> None:
        stack = self._stack
        images = np.asarray(self._vectors @ stack.view(metric).reshape(-1, stack.size))
        step = max(1, 4 * CHUNK // max(self._row.size, stack.indices.size, self._rows.size))
        for start in range(0, self._rows.size, step):
            checkpoint()
            part = slice(start, start + step)
            rows, weights = self._rows[part], self._weights[part]
            columns = np.zeros((stack.count, stack.size, rows.size))  # each is Wa
            columns[self._home[part], :, np.arange(rows.size)] = images[part]
            tall = columns.reshape(-1, rows.size)
            M[np.ix_(self._rows, rows)] += (
                self._weights[:, None] * (self._vectors @ tall) ** 2 * weights
            )
            mixed = self._entries @ (tall[self._row] * tall[self._col]) * weights
            M[np.ix_(self._others, rows)] += mixed
            M[np.ix_(rows, self._others)] += mixed.T


def _dense_solver(M: Dense, checkpoint: Callable[[], None]) -> Solve:
    """Reads the upper triangle of M."""
    if M.size == 0:
        return np.copy
    diagonal = M.diagonal().copy()
    for share in _SHIFTS:
        M.flat[:: len(M) + 1] = diagonal + _shift(diagonal, share)
        try:
            upper = _cholesky_by_panels(M, checkpoint)
        except np.linalg.LinAlgError:
            continue
        return lambda b: lapack.dpotrs(upper.T, b, 1)[0]
    raise np.linalg.LinAlgError("the Schur complement is not positive definite")


def _cholesky_by_panels(M: Dense, checkpoint: Callable[[], None]) -> Dense:
    """U with UᵀU = M. LAPACK's own routine cannot be cancelled half way."""
    if len(M) <= _PANEL:
        return np.transpose(stacks.cholesky(M.T[None])[0])
    upper = np.zeros(M.shape)
    for start in range(0, M.shape[0], _PANEL):
        checkpoint()
        stop = start + _PANEL
        panel = M[start:stop, start:] - upper[:start, start:stop].T @ upper[:start, start:]
        corner = upper[start:stop, start:stop] = cholesky(panel[:, :_PANEL], check_finite=False)
        upper[start:stop, stop:] = solve_triangular(
            corner, panel[:, _PANEL:], trans="T", check_finite=False
        )
    return upper


def _shift(diagonal: Vector, share: float) -> Vector:
    return share * np.where(diagonal > 0, diagonal, 1.0)
