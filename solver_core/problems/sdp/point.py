"""Values of the block-diagonal matrix X."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np

from solver_core.arrays import (
    Dense,
    Indices,
    Vector,
    as_vector,
    compressed,
    owners,
    row_lengths,
    selected_rows,
)
from solver_core.cones import Block
from solver_core.cones.psd import positive_factor
from solver_core.errors import ProblemError
from solver_core.linalg import stacks
from solver_core.problems.sdp.matrices import CHUNK, MatrixList, is_dense

BlockValue: TypeAlias = dict[Literal["matrix", "factor", "diagonal"], Dense]
"""One block, as on the wire: its `matrix`, a `factor` V with X = VVᵀ, or its `diagonal`."""


@dataclass(frozen=True, eq=False)
class SdpPoint:
    """A primal and a dual point, with any rays that may prove there is no optimum.

    `y` belongs to the problem written as a minimisation; the checker turns it into the user's
    sense. For least squares the checker sets y = b − 𝒜(X) itself, so it may be left out.
    """

    blocks: Sequence[BlockValue]
    y: Vector | None = None
    primal_rays: tuple[Sequence[BlockValue], ...] = ()
    dual_rays: tuple[Vector, ...] = ()


def block_starts(blocks: Sequence[Block]) -> Indices:
    """Where each block starts, then the order of X."""
    return np.array([0, *(block.size for block in blocks)]).cumsum()


def values_at(value: BlockValue, row: Indices, col: Indices) -> Vector:
    """Some entries of a block."""
    if "matrix" in value:
        return value["matrix"][row, col]
    if "diagonal" in value:
        return np.where(row == col, value["diagonal"][row], 0.0)
    factor, found = value["factor"], np.empty(row.size)
    step = max(1, CHUNK // (16 * max(1, factor.shape[1])))
    for start in range(0, row.size, step):
        part = slice(start, start + step)
        found[part] = np.einsum("ij,ij->i", factor[row[part]], factor[col[part]])
    return found


def inner_products(matrices: MatrixList, values: Sequence[BlockValue]) -> Vector:
    """⟨Aₖ, X⟩ for each matrix of the list."""
    starts = np.array([0, *(len(array) for value in values for array in value.values())]).cumsum()
    cuts = matrices.row.searchsorted(starts)
    sampled = [
        values_at(value, matrices.row[low:high] - start, matrices.col[low:high] - start)
        for value, start, low, high in zip(values, starts, cuts, cuts[1:], strict=False)
    ]
    products = np.asarray(matrices.coefficients @ (matrices.multiplicity * np.concatenate(sampled)))
    if matrices.vectors.nnz == 0:
        return products
    factored = row_lengths(matrices.vectors).nonzero()[0]
    leading = matrices.vectors.indices[matrices.vectors.indptr[factored]]
    homes = np.searchsorted(starts, leading, side="right") - 1
    for home in np.unique(homes):
        rows = factored[homes == home]
        own = selected_rows(matrices.vectors, rows)
        shape = rows.size, starts[home + 1] - starts[home]
        vectors = compressed(own.data, own.indices - starts[home], own.indptr, shape)
        products[rows] += matrices.weights[rows] * _quadratic_forms(vectors, values[home])
    return products


def _quadratic_forms(vectors: Any, value: BlockValue) -> Vector:
    ((form, array),) = value.items()
    if form == "diagonal":
        return np.asarray(vectors.power(2) @ array)
    forms, step = np.empty(vectors.shape[0]), max(1, CHUNK // max(1, array.shape[1]))
    for start in range(0, forms.size, step):
        part = vectors if forms.size <= step else vectors[start : start + step]
        images, index = (part.toarray() if is_dense(part) else part) @ array, owners(part)
        forms[start : start + step] = (
            np.einsum("ij,ij->i", images, images)
            if form == "factor"
            else np.bincount(index, part.data * images[index, part.indices], part.shape[0])
        )
    return forms


def into_cone(value: BlockValue) -> BlockValue:
    """The block itself if it is positive semidefinite up to rounding, else its projection."""
    ((form, array),) = value.items()
    if not np.isfinite(array).all():
        array = np.zeros_like(array)
    if form != "matrix":
        return {form: np.maximum(array, 0.0) if form == "diagonal" else array}
    matrix = (array + array.T) / 2
    try:
        stacks.cholesky((matrix + np.diag(1e-12 * np.abs(matrix.diagonal()) + 1e-300))[None])
    except np.linalg.LinAlgError:
        factor = as_factor({"matrix": matrix})
        matrix = factor @ factor.T
    return {"matrix": matrix}


def as_factor(value: BlockValue) -> Dense:
    """A V with VVᵀ the projection of a block on the PSD cone, its heaviest columns first."""
    if "factor" in value:
        return value["factor"]
    matrix = value["matrix"] if "matrix" in value else np.diag(value["diagonal"])
    return np.ascontiguousarray(positive_factor(matrix)[:, ::-1])


def read_start(start: Mapping[str, Any], blocks: Sequence[Block]) -> list[BlockValue] | None:
    """The X of a warm start: an earlier solution's `blocks`, or all of X, row by row, as `x`."""
    if (given := start.get("blocks")) is not None:
        if len(given) != len(blocks):
            raise ProblemError(f"warm_start has {len(given)} blocks; expected {len(blocks)}")
        return [
            _read_block(f"warm_start.blocks[{k}]", value, block.size)
            for k, (value, block) in enumerate(zip(given, blocks, strict=True))
        ]
    if (x := start.get("x")) is None:
        return None
    starts = block_starts(blocks)
    order = int(starts[-1])
    whole = as_vector("warm_start.x", _dense(x).ravel(), order**2).reshape(order, order)
    parts = (whole[low:high, low:high] for low, high in pairwise(starts))
    return [{"matrix": (part + part.T) / 2} for part in parts]


def _read_block(name: str, value: Any, size: int) -> BlockValue:
    if not isinstance(value, Mapping) or set(value) not in ({"matrix"}, {"factor"}, {"diagonal"}):
        raise ProblemError(f"{name} must hold one of matrix, factor and diagonal")
    ((form, given),) = value.items()
    array = _dense(given)
    columns = {"matrix": (size,), "factor": array.shape[1:2] or (1,), "diagonal": ()}[form]
    if array.shape != (size, *columns):
        raise ProblemError(f"{name}.{form} has shape {array.shape}; expected {(size, *columns)}")
    as_vector(f"{name}.{form}", array.ravel())
    return {form: (array + array.T) / 2 if form == "matrix" else array}


def _dense(values: Any) -> Dense:
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values, dtype=np.float64)
