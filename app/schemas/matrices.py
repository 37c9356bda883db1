"""Matrices on the wire, read into NumPy arrays and SciPy COO arrays."""

from typing import Annotated, Any, Literal

import numpy as np
import scipy.sparse as sp
from pydantic import Field, PlainValidator, ValidationInfo
from typing_extensions import TypeAliasType

from app.faults import describe, mismatch
from app.schemas.base import Dimension, RequestModel, tagged
from app.schemas.vectors import Array, Vector, finite, indices, numbers, same_length
from solver_core.arrays import MatrixLike
from solver_core.problems.sdp import mirrored

_Shape = Annotated[list[Dimension], Field(min_length=2, max_length=2, fail_fast=True)]


class DenseMatrix(RequestModel):
    """All entries, row after row."""

    format: Literal["dense"]
    shape: _Shape
    data: Vector

    def build(self) -> MatrixLike:
        rows, columns = self.shape
        same_length(rows * columns, f"for the shape {rows} × {columns}", data=self.data)
        return self.data.astype(np.float64, copy=False).reshape(rows, columns)


class CooMatrix(RequestModel):
    """Entries by row and column, counted from 0. Repeated entries add up."""

    format: Literal["coo"]
    shape: _Shape
    row: Vector
    col: Vector
    data: Vector
    triangle: bool = False
    """The matrix is symmetric, and each off-diagonal pair is listed once."""

    def build(self) -> MatrixLike:
        rows, columns = self.shape
        same_length(len(self.data), "as many as data", row=self.row, col=self.col)
        places = indices(self.row, rows, "row"), indices(self.col, columns, "col")
        entries = self.data.astype(np.float64, copy=False)
        matrix = sp.coo_array((entries, places), shape=(rows, columns))
        return mirrored("the matrix", matrix) if self.triangle else matrix


def _rows(value: list[Any]) -> Array:
    if not value:
        return np.empty(0)  # no rows, and as many columns as the problem has
    rows = [numbers(row, k) for k, row in enumerate(value)]
    for k, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise mismatch(describe(row), f"{len(rows[0])}, as in the first row", k)
    return finite(np.array(rows, dtype=np.float64))


_FORMATS: dict[str, type[DenseMatrix | CooMatrix]] = {"dense": DenseMatrix, "coo": CooMatrix}


def _matrix(value: Any, info: ValidationInfo) -> MatrixLike:
    if isinstance(value, list):
        return _rows(value)
    if not isinstance(value, dict):
        raise mismatch(describe(value), 'a list of rows, or an object with a "format"')
    return tagged("format", _FORMATS, value, info).build()


MatrixForm = TypeAliasType(
    "MatrixForm",
    Annotated[
        list[list[float]] | DenseMatrix | CooMatrix,
        Field(title="Matrix", description="A list of rows, or a dense or sparse object."),
    ],
)
Matrix = Annotated[MatrixLike, PlainValidator(_matrix, json_schema_input_type=MatrixForm)]
