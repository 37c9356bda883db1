"""The solutions of the six problem types, and trace points."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypeAliasType

from solver_core.options import Device
from solver_core.solution import Status

Number = TypeAliasType(
    "Number", Annotated[float | None, Field(description="Null stands for one that is not finite.")]
)
Numbers = TypeAliasType("Numbers", list[Number])


class Reply(BaseModel):
    """A JSON object in a reply."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class FullBlock(Reply):
    matrix: list[Numbers]


class FactoredBlock(Reply):
    factor: list[Numbers]
    """V, where the block is VVᵀ."""


class DiagonalBlock(Reply):
    diagonal: Numbers


Blocks = TypeAliasType("Blocks", list[FullBlock | FactoredBlock | DiagonalBlock])


class TracePoint(Reply):
    """Each residual is also a member by its own name. `trace_iterates` adds the iterate."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]

    iteration: int
    seconds: float
    method: str
    objective: Number
    residuals: dict[str, Number]
    potential: Number = None
    x: Numbers | None = None
    y: Numbers | None = None
    blocks: Blocks | None = None


class _Common(Reply):
    status: Status
    objective: Number
    residuals: dict[str, Number]
    """Recomputed from the problem as it was sent and the point that is returned."""
    method: str
    """The one that produced the answer."""
    device: Device
    iterations: int
    solve_seconds: float
    warnings: list[str]


class SolutionSummary(_Common):
    """The scalar fields of a solution."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number | str]


class Certificate(Reply):
    """`y` proves that there is no feasible point. `x` or `blocks` is an improving direction."""

    x: Numbers | None = None
    y: Numbers | None = None
    blocks: Blocks | None = None


class LpSolution(_Common):
    x: Numbers
    y: Numbers
    """The objective's rate of change with each row's active bound."""
    reduced_costs: Numbers
    """`c − Aᵀy`."""
    max_violation: Number
    """The worst row, in its own units."""
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    certificate: Certificate | None = None


class BoxSolution(_Common):
    x: Numbers
    certificate: Certificate | None = None


class SimplexSolution(_Common):
    x: Numbers
    lower_bound: Number


class SdpSolution(_Common):
    blocks: Blocks
    y: Numbers
    max_violation: Number = None
    """The worst row, in its own units. Absent for least squares."""
    certificate: Certificate | None = None


class Sensor(Reply):
    position: Numbers | None
    std: Number
    """The root of the trace of `covariance`."""
    flag: Literal["ok", "ambiguous", "underdetermined", "disconnected"]
    covariance: list[Numbers] | None
    alternative: Numbers | None = None
    """The other position of an `ambiguous` sensor that has one mirror image."""


class OutlierRange(Reply):
    index: int
    source: str = Field(alias="from")
    to: str
    distance: Number
    residual: Number
    """Measured less fitted."""


class Relaxation(Reply):
    objective: Number
    lower_bound: Number
    rank: int


class SensorNetworkSolution(_Common):
    sensors: dict[str, Sensor]
    outliers: list[int]
    """Indices into `ranges`."""
    outlier_ranges: list[OutlierRange]
    anchors: dict[str, Numbers]
    dim: Literal[2, 3]
    coordinates: Literal["cartesian", "wgs84"]
    noise: Number = None
    """The standard deviation of a typical range."""
    offset: Number = None
    """With `estimate_offset`: measured = true + offset."""
    offset_std: Number = None
    start: str | None = None
    """Which start gave the fit."""
    relaxation: Relaxation | None = None


class FeasibilitySolution(_Common):
    """`y` if feasible, `x` if infeasible, and both if the solve was stopped."""

    x: Numbers | None = None
    y: Numbers | None = None
    margin: Number = None
    """The smallest eigenvalue of Aᵀy, over ‖y‖."""
    certificate: Certificate | None = None


Solution = TypeAliasType(
    "Solution",
    Annotated[
        LpSolution
        | BoxSolution
        | SimplexSolution
        | SdpSolution
        | SensorNetworkSolution
        | FeasibilitySolution,
        Field(description="The job's `problem_type` says which."),
    ],
)
