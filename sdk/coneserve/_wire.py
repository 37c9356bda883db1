"""Requests as JSON, with arrays in base64. SciPy's types are duck-typed, never imported."""

import base64
import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from coneserve._errors import InputError

Matrix: TypeAlias = Any
"""A SciPy sparse matrix, anything that NumPy reads as two-dimensional, or the wire form."""

_DTYPES = ("float64", "float32", "int32", "int64")
_BY_ID = ("anchors", "initial", "fixed_height")
_SPARSE_BELOW = 0.25
"""The share of nonzeros under which a NumPy matrix is sent by its entries. An entry takes twice
the bytes of a dense number, so below this share the request is less than half the size."""


def dumps(document: Mapping[str, Any]) -> bytes:
    try:
        return json.dumps(_without_dok(document), default=_encoded, separators=(",", ":")).encode()
    except (TypeError, ValueError) as error:
        raise InputError(f"the request cannot be written as JSON: {error}") from None


def with_plain_settings(problem: Mapping[str, Any]) -> dict[str, Any]:
    """The problem with a sensor network's positions, bounds and calibration in their wire forms."""
    plain: dict[str, Any] = {
        name: {str(key): _listed(value) for key, value in problem[name].items()}
        for name in _BY_ID
        if hasattr(problem.get(name), "items")
    }
    bounds, calibrate = problem.get("bounds"), problem.get("calibrate")
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 2:
        plain["bounds"] = {"lower": _listed(bounds[0]), "upper": _listed(bounds[1])}
    if isinstance(calibrate, str) and calibrate != "auto":
        plain["calibrate"] = [calibrate]
    return {**problem, **plain}


def _listed(value: Any) -> Any:
    return np.asarray(value, object).tolist()


def is_sparse(matrix: Matrix) -> bool:
    return hasattr(matrix, "tocoo")


def entries(matrix: Matrix) -> dict[str, NDArray[Any]]:
    """The `row`, `col` and `data` of a matrix's nonzeros."""
    if is_sparse(matrix):
        coo = matrix.tocoo()
        return {"row": coo.row, "col": coo.col, "data": coo.data}
    row, col = np.nonzero(matrix)
    return {"row": row.astype(np.int32), "col": col.astype(np.int32), "data": matrix[row, col]}


def _without_dok(value: Any) -> Any:
    """SciPy's DOK matrices are dicts, which `json` would write as empty objects."""
    if is_sparse(value):
        return value.tocoo()
    if isinstance(value, dict):
        return {key: _without_dok(member) for key, member in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return list(map(_without_dok, value))
    return value


def _encoded(value: Any) -> Any:
    """One step towards JSON for a value that `json` does not know."""
    if isinstance(value, Mapping):
        return dict(value)
    if is_sparse(value):
        return _coo(value) if value.ndim == 2 else value.toarray()
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise TypeError("found complex numbers; expected real ones")
    if array.dtype.kind not in "biuf":
        if array.ndim == 0 and array.item() is value:
            raise TypeError(f"found a {type(value).__name__}; expected numbers, arrays or text")
        return array.tolist()
    if array.ndim == 0:
        return float(array) if array.dtype.kind == "f" else array.item()
    if array.ndim == 1:
        return _packed(array)
    if array.ndim > 2:
        return list(array)
    if np.count_nonzero(array) < _SPARSE_BELOW * array.size:
        return _coo(array)
    return {"format": "dense", "shape": array.shape, "data": array.ravel()}


def _coo(matrix: Matrix) -> dict[str, Any]:
    return {"format": "coo", "shape": matrix.shape, **entries(matrix)}


def _packed(vector: NDArray[Any]) -> dict[str, str]:
    name = vector.dtype.name
    if name not in _DTYPES:
        name = "int64" if np.can_cast(vector.dtype, np.int64) else "float64"
    content = np.ascontiguousarray(vector, np.dtype(name).newbyteorder("<"))
    return {"dtype": name, "base64": base64.b64encode(content.data).decode()}
