"""The parts of a sensor network on the wire: positions by id, measurements and their model."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    PositiveInt,
    ValidationInfo,
)
from typing_extensions import TypeAliasType

from app.faults import describe, mismatch, one_of
from app.schemas.base import RequestModel
from app.schemas.vectors import (
    LowerBound,
    PackedVector,
    UpperBound,
    Vector,
    VectorForm,
    VectorOrNumber,
    is_number,
    numbers,
    same_length,
    vector,
)

_IDS = {str, int}
_AN_ID = "an id: a string or an integer"
_A_RANGE = "[from, to, distance] or [from, to, distance, sigma]"

Id = TypeAliasType(
    "Id", Annotated[str | int, Field(description="An integer stands for its decimal string.")]
)


def _ids(value: Any) -> Sequence[Any]:
    if isinstance(value, dict):
        value = PackedVector.model_validate(value).unpack()
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list):
        raise mismatch(describe(value), "a list of ids")
    if (index := _first_of_wrong_type(value, _IDS)) is not None:
        raise mismatch(describe(value[index]), _AN_ID, index)
    return value


def _sigmas(value: Any) -> Any:
    if is_number(value):
        return value
    if isinstance(value, list) and None in value:
        vector([1.0 if entry is None else entry for entry in value])
        return value
    return vector(value)


_Ids = Annotated[Any, PlainValidator(_ids, json_schema_input_type=list[Id] | PackedVector)]
_Sigmas = Annotated[
    Any, PlainValidator(_sigmas, json_schema_input_type=float | list[float | None] | VectorForm)
]


class _Columns(RequestModel):
    measured: ClassVar[str]
    """The column whose length the others must have."""

    time: VectorOrNumber | None = None
    """Seconds from any origin and in any order, or one time for all."""

    def build(self) -> dict[str, Any]:
        fields = type(self).model_fields
        columns = {fields[name].alias or name: value for name, value in self if value is not None}
        vectors = {name: value for name, value in columns.items() if not is_number(value)}
        same_length(len(columns[self.measured]), f"as many as {self.measured}", **vectors)
        return columns


class RangeColumns(_Columns):
    """Ranges, with one entry for each in every column."""

    measured = "distance"

    source: _Ids = Field(alias="from")
    to: _Ids
    distance: Vector
    sigma: _Sigmas | None = None
    """Standard deviations, or one for all. A null takes the median of the others."""


class DifferenceColumns(_Columns):
    """Time differences of arrival (TDoA) as lengths, with one entry for each in every column."""

    measured = "difference"

    tag: _Ids
    anchor: _Ids
    reference: _Ids
    difference: Vector
    """The tag's distance to `anchor`, less its distance to `reference`."""
    sigma: _Sigmas | None = None
    """Standard deviations, or one for all. A null takes the median of the others."""


class SignalColumns(_Columns):
    """Received signal strengths, with one entry for each in every column."""

    measured = "rssi"

    source: _Ids = Field(alias="from")
    to: _Ids
    rssi: Vector
    """In dBm."""


class PathLoss(RequestModel):
    """`rssi = power_at_1m − 10 · exponent · log10(distance)`. A constant not given is fitted."""

    power_at_1m: float | None = None
    """In dBm."""
    exponent: float | None = Field(default=None, gt=0)


def _corner(value: Any) -> Any:
    if not (value is None or isinstance(value, list | dict)):
        raise mismatch(describe(value), "a list with a number or null for each coordinate")
    return value


_CORNER = BeforeValidator(
    _corner,
    json_schema_input_type=list[float | Literal["inf", "-inf"] | None] | PackedVector | None,
)


class Bounds(RequestModel):
    """The box that every sensor lies in, in the problem's coordinates."""

    lower: Annotated[LowerBound, _CORNER] = None
    upper: Annotated[UpperBound, _CORNER] = None


class ConstantVelocity(RequestModel):
    """A sensor keeps its velocity from one time to the next, but for a random acceleration."""

    acceleration_std: float = Field(gt=0)
    """In length per second squared, averaged over one second."""


_Calibrated = Literal["offset", "scale", "anchor_offsets"]


def _calibrate(value: Any) -> str | list[str]:
    names = get_args(_Calibrated)
    if isinstance(value, str) and value == "auto":
        return value
    if not isinstance(value, list):
        raise mismatch(describe(value), f'"auto", or a list out of {", ".join(names)}')
    for index, name in enumerate(value):
        if not (isinstance(name, str) and name in names):
            raise mismatch(describe(name), one_of(names, describe(name)), index)
    return value


def _motion(value: Any) -> str | dict[str, Any]:
    if isinstance(value, dict):
        return ConstantVelocity.model_validate(value).given()
    if isinstance(value, str) and value in ("auto", "static"):
        return value
    raise mismatch(describe(value), '"auto", "static" or {"acceleration_std": a number}')


def _first_of_wrong_type(column: Sequence[Any], kinds: set[type]) -> int | None:
    """The first entry that is of none of these types."""
    if set(map(type, column)) <= kinds:
        return None
    return next(k for k, entry in enumerate(column) if type(entry) not in kinds)


def _ranges(value: Any, info: ValidationInfo) -> dict[str, Any]:
    if isinstance(value, dict):
        return RangeColumns.model_validate(value, context=info.context).build()
    if not isinstance(value, list):
        raise mismatch(describe(value), f"a list of {_A_RANGE}, or an object of columns")
    for index, row in enumerate(value):
        if type(row) is not list or len(row) not in (3, 4):
            raise mismatch(describe(row), _A_RANGE, index)
    columns = {
        "from": [row[0] for row in value],
        "to": [row[1] for row in value],
        "distance": [row[2] for row in value],
        "sigma": [row[3] if len(row) == 4 else None for row in value],
    }
    rules: list[tuple[set[type], str]] = [
        (_IDS, _AN_ID),
        (_IDS, _AN_ID),
        ({int, float}, "a distance"),
        ({int, float, type(None)}, "a standard deviation"),
    ]
    for place, (column, (kinds, expected)) in enumerate(zip(columns.values(), rules, strict=True)):
        if (wrong := _first_of_wrong_type(column, kinds)) is not None:
            raise mismatch(describe(column[wrong]), expected, wrong, place)
    return columns


def _positions(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise mismatch(describe(value), "an object from ids to positions")
    for name, point in value.items():
        if point is not None:
            numbers(point, name)
    return value


def _heights(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise mismatch(describe(value), "an object from ids to heights")
    for name, height in value.items():
        if not (height is None or is_number(height)):
            raise mismatch(describe(height), "a number", name)
    return value


def _column_names(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise mismatch(describe(value), "an object from roles to columns")
    for role, column in value.items():
        if not (column is None or type(column) is str or (type(column) is int and column > 0)):
            raise mismatch(describe(column), "a column's title, its number from 1, or null", role)
    return value


_Position = Annotated[list[float], Field(min_length=2, max_length=3)]
RangeRow = TypeAliasType(
    "RangeRow",
    Annotated[
        tuple[Id, Id, float] | tuple[Id, Id, float, float | None],
        Field(description="From, to, distance, and optionally its standard deviation."),
    ],
)

Ranges = Annotated[
    dict[str, Any], PlainValidator(_ranges, json_schema_input_type=list[RangeRow] | RangeColumns)
]
Differences = Annotated[DifferenceColumns, AfterValidator(DifferenceColumns.build)]
Signals = Annotated[SignalColumns, AfterValidator(SignalColumns.build)]
PathLossConstants = Annotated[PathLoss, AfterValidator(PathLoss.given)]
Box = Annotated[Bounds, AfterValidator(Bounds.given)]
Calibrate = Annotated[
    Any, PlainValidator(_calibrate, json_schema_input_type=Literal["auto"] | list[_Calibrated])
]
Motion = Annotated[
    Any,
    PlainValidator(_motion, json_schema_input_type=Literal["auto", "static"] | ConstantVelocity),
]
Anchors = Annotated[
    dict[str, Any], PlainValidator(_positions, json_schema_input_type=dict[str, _Position])
]
Guesses = Annotated[
    dict[str, Any], PlainValidator(_positions, json_schema_input_type=dict[str, _Position | None])
]
ColumnNames = Annotated[
    dict[str, Any],
    PlainValidator(_column_names, json_schema_input_type=dict[str, str | PositiveInt | None]),
]
Heights = Annotated[
    dict[str, Any], PlainValidator(_heights, json_schema_input_type=dict[str, float | None])
]
