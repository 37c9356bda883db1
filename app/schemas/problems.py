"""The problem types on the wire. The solver core checks that their parts fit together."""

from dataclasses import replace
from itertools import chain
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import TypeAliasType

from app.faults import FieldError, mismatch
from app.schemas.base import RequestModel
from app.schemas.cones import Cones
from app.schemas.constraints import ConeBlocks, Groups, SdpBlocks
from app.schemas.matrices import Matrix
from app.schemas.network import (
    Anchors,
    Box,
    Calibrate,
    ColumnNames,
    Differences,
    Guesses,
    Heights,
    Motion,
    PathLossConstants,
    Ranges,
    Signals,
)
from app.schemas.vectors import Array, LowerBound, UpperBound, Vector, VectorOrNumber
from solver_core.arrays import MatrixLike
from solver_core.formats.text import code_page_warnings
from solver_core.problems import Problem, box, feasibility, simplex
from solver_core.problems.conic import ConicProgram
from solver_core.problems.lp import LinearProgram
from solver_core.problems.qp import QuadraticProgram
from solver_core.problems.sdp import SemidefiniteProgram
from solver_core.problems.sensor_network import SensorNetwork

_Names = Annotated[list[str], Field(fail_fast=True)]


class _Objective(RequestModel):
    offset: float = 0.0
    """A constant term of the objective."""
    sense: Literal["min", "max"] = "min"


class _Rows(_Objective):
    b: VectorOrNumber | None = None
    """Short for equal `row_lower` and `row_upper`."""
    row_lower: LowerBound = None
    row_upper: UpperBound = None


class _Polyhedron(_Rows):
    A: Matrix | None = None
    lower: LowerBound = 0.0
    """0 if absent; null is no bound."""
    upper: UpperBound = None
    row_names: _Names | None = None
    column_names: _Names | None = None

    def given(self) -> dict[str, Any]:
        names = chain(self.row_names or (), self.column_names or ())
        return super().given() | {"warnings": code_page_warnings(names)}


class LpProblem(_Polyhedron):
    """Optimise `c·x + offset` with `row_lower ≤ A x ≤ row_upper` and `lower ≤ x ≤ upper`."""

    type: Literal["lp"]
    c: Vector

    def build(self) -> Problem:
        return LinearProgram.create(**self.given())


class QpProblem(_Polyhedron):
    """Optimise `½ xᵀQx + c·x + offset` within the rows and bounds of an `lp`."""

    type: Literal["qp"]
    Q: Matrix
    """Symmetric. Positive semidefinite for `min`, and negative semidefinite for `max`."""
    c: Vector | None = None
    """Zero if absent."""

    def build(self) -> Problem:
        return QuadraticProgram.create(**self.given() | {"c": _cost(self.c, self.Q)})


class ConicProblem(_Objective):
    """Optimise `½ xᵀQx + c·x + offset` with `s = b − A x` in a product of cones."""

    type: Literal["conic"]
    Q: Matrix | None = None
    """Symmetric. Positive semidefinite for `min`, and negative semidefinite for `max`."""
    c: Vector | None = None
    """Zero if absent."""
    A: Matrix | None = None
    b: VectorOrNumber | None = None
    """Zero if absent."""
    cones: Cones
    """They take the rows in order."""

    def build(self) -> Problem:
        b = np.full(self.cones.rows, self.b) if isinstance(self.b, float) else self.b
        settled: dict[str, Any] = {"c": _cost(self.c, self.Q, self.A), "b": b}
        return ConicProgram.create(**self.given() | settled)


def _cost(c: Array | None, *matrices: MatrixLike | None) -> Array:
    """`c`, or else a zero for each column of the first matrix that has columns."""
    if c is not None:
        return c
    for matrix in matrices:
        if matrix is not None and matrix.shape[-1] > 0:
            return np.zeros(matrix.shape[-1])
    raise FieldError(["problem", "c"], "missing", "a cost for each variable")


class _Quadratic(RequestModel):
    A: Matrix | None = None
    b: VectorOrNumber | None = None
    Q: Matrix | None = None
    """May be indefinite. Only its symmetric part counts."""
    c: Vector | None = None


class BoxProblem(_Quadratic):
    """Minimise `½‖A x − b‖² + ½ xᵀQx + c·x + l1·‖x‖₁` with `lower ≤ x ≤ upper`."""

    type: Literal["box"]
    l1: float = Field(default=0.0, ge=0)
    lower: LowerBound = None
    upper: UpperBound = None

    def build(self) -> Problem:
        return box.BoxProblem.create(**self.given())


class SimplexProblem(_Quadratic):
    """Minimise `½‖A x − b‖² + ½ xᵀQx + c·x` with `x ≥ 0` and `Σx = 1`."""

    type: Literal["simplex"]

    def build(self) -> Problem:
        return simplex.SimplexProblem.create(**self.given())


class SdpProblem(_Rows):
    """Optimise `⟨C, X⟩ + offset` with `row_lower ≤ ⟨Aₖ, X⟩ ≤ row_upper`, over block-diagonal X."""

    type: Literal["sdp"]
    objective: Literal["linear", "least_squares"] = "linear"
    """`least_squares` takes no `C`, and minimises `½‖𝒜(X) − b‖²`."""
    blocks: SdpBlocks | None = None
    """One PSD block if absent."""
    C: Matrix | None = None
    A: Groups | None = None
    """One group of constraints or a list of groups, numbered in order."""

    def build(self) -> Problem:
        return SemidefiniteProgram.create(**self.given())


class _NetworkModel(RequestModel):
    dim: Literal[2, 3] | None = None
    """That of the anchors if absent, and 2 if there are none."""
    loss: Literal["squared", "robust", "log"] = "squared"
    estimate_offset: bool = False
    """Fit one bias that all ranges share."""
    initial: Guesses | None = None
    """Positions to start from, by id."""
    fixed_height: Heights | None = None
    """Known z by id, in 3-D."""
    coordinates: Literal["cartesian", "wgs84"] = "cartesian"
    """`wgs84` is latitude, longitude and, in 3-D, height, with ranges in metres."""
    path_loss: PathLossConstants | None = None
    bounds: Box | None = None
    calibrate: Calibrate | None = None
    """The biases of the ranges to fit. `auto` fits those that the data support."""
    motion: Motion = "auto"
    """How sensors move between times. Under `auto`, one that the data show at rest stays so."""


class NetworkSettings(_NetworkModel):
    """All of a sensor network that its files do not say."""

    columns: ColumnNames | None = None
    """A role, such as `distance` or `ranges.time`, and its column's title or number from 1. Null
    says that no column has the role."""
    units: dict[str, str] | None = None
    """A role and its column's unit, such as `mm`, `ms` or, for dates, `dmy`."""
    sheets: dict[str, str] | None = None
    """`anchors`, `ranges`, `differences` or `signals`, and the workbook's sheet that holds them."""


class SensorNetworkProblem(_NetworkModel):
    """Find positions from ranges, differences of arrival and signal strengths, in 2-D or 3-D."""

    type: Literal["sensor_network"]
    anchors: Anchors | None = None
    """Known positions by id. Every other id in the measurements is a sensor."""
    ranges: Ranges | None = None
    """Required unless there are `differences` or `signals`."""
    differences: Differences | None = None
    signals: Signals | None = None

    @model_validator(mode="after")
    def _has_measurements(self) -> Self:
        if self.ranges is None and self.differences is None and self.signals is None:
            raise mismatch("missing", "ranges, differences or signals", "ranges")
        return self

    def build(self) -> Problem:
        given = {name: value for name, value in self.given().items() if value is not None}
        network = SensorNetwork.create(**given)
        garbled = code_page_warnings(network.sensor_ids + network.anchor_ids)
        return replace(network, warnings=(*network.warnings, *garbled)) if garbled else network


class FeasibilityProblem(RequestModel):
    """Find y with `Aᵀy` interior to a cone, or else a normalised x in the cone with `A x = 0`."""

    type: Literal["feasibility"]
    A: Matrix
    blocks: ConeBlocks | None = None
    """One `nonneg` block if absent."""

    def build(self) -> Problem:
        return feasibility.FeasibilityProblem.create(**self.given())


AnyProblem = (
    LpProblem
    | QpProblem
    | ConicProblem
    | BoxProblem
    | SimplexProblem
    | SdpProblem
    | SensorNetworkProblem
    | FeasibilityProblem
)
ProblemForm = TypeAliasType("ProblemForm", Annotated[AnyProblem, Field(discriminator="type")])
PROBLEMS: dict[str, type[AnyProblem]] = {
    "lp": LpProblem,
    "qp": QpProblem,
    "conic": ConicProblem,
    "box": BoxProblem,
    "simplex": SimplexProblem,
    "sdp": SdpProblem,
    "sensor_network": SensorNetworkProblem,
    "feasibility": FeasibilityProblem,
}
