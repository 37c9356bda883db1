"""The solutions of the problem types, and trace points."""

from typing import Annotated, Any, Literal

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

    # Most replies are only described, so their validators are not built at every start.
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, defer_build=True)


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


class QpSolution(LpSolution):
    reduced_costs: Numbers
    """`Qx + c − Aᵀy`."""


class ConicSolution(_Common):
    x: Numbers
    s: Numbers
    """The point of the cones that is nearest to `b − A x`."""
    y: Numbers
    """In the dual cones, with `Qx + c + Aᵀy = 0`. For `max`, `−Qx − c + Aᵀy = 0`."""
    max_violation: Number
    """The largest entry of `b − A x − s` in size."""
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


Flag = TypeAliasType(
    "Flag",
    Annotated[
        Literal["ok", "ambiguous", "underdetermined", "inconsistent", "disconnected"],
        Field(
            description="`ok`: the truth is in the 95% region of the covariance 95 times in 100. "
            "`ambiguous`: another position fits as well. `underdetermined`: it can move freely. "
            "`inconsistent`: no position explains its measurements. "
            "`disconnected`: it has no path to an anchor."
        ),
    ],
)


class Sensor(Reply):
    """For a sensor with a track, the track's last entry."""

    position: Numbers | None
    std: Number
    """The root of the trace of `covariance`."""
    flag: Flag
    covariance: list[Numbers] | None
    alternative: Numbers | None = None
    """The other position of an `ambiguous` sensor that has one mirror image."""


class Track(Reply):
    """Columns with an entry for each time at which the sensor was measured.

    For `wgs84`, velocities and covariances are in metres east, north and up.
    """

    time: list[float]
    """Seconds, ascending."""
    position: list[Numbers]
    velocity: list[Numbers]
    std: Numbers
    covariance: list[list[Numbers]]
    flag: list[Flag]
    acceleration_std: Number
    """Of the motion model, as given or fitted. It is 0 for a sensor fitted at rest."""


class Estimate(Reply):
    value: Number
    std: Number
    """0 for a constant that the request gave."""


class Calibration(Reply):
    """A measured range is `scale` times the true one, plus `offset` and its anchor's offset."""

    offset: Estimate | None = None
    scale: Estimate | None = None
    anchor_offsets: dict[str, Estimate] | None = None
    power_at_1m: Estimate | None = None
    """In dBm."""
    exponent: Estimate | None = None
    """Of the path loss."""
    anchor_gains: dict[str, Estimate] | None = None
    """In dB."""


class _Outlier(Reply):
    index: int
    """Its place among the request's measurements of its kind."""
    residual: Number
    """Measured less fitted."""
    time: float | None = None


class OutlierRange(_Outlier):
    source: str = Field(alias="from")
    to: str
    distance: Number


class OutlierDifference(_Outlier):
    tag: str
    anchor: str
    reference: str
    difference: Number


class OutlierSignal(_Outlier):
    source: str = Field(alias="from")
    to: str
    rssi: Number


class SensorBounds(Reply):
    """The box that every sensor lies in. Null is no bound."""

    lower: list[float | None]
    upper: list[float | None]


class ColumnReading(Reply):
    """How one column of an uploaded file was read."""

    file: str
    column: str | int
    role: str | None
    unit: str | None


class Relaxation(Reply):
    objective: Number
    lower_bound: Number
    rank: int


class SensorNetworkSolution(_Common):
    sensors: dict[str, Sensor]
    tracks: dict[str, Track] | None = None
    """Present when some measurement has a time."""
    calibration: Calibration | None = None
    outliers: list[int]
    """Indices into `ranges`."""
    outlier_ranges: list[OutlierRange]
    outlier_differences: list[OutlierDifference] | None = None
    outlier_signals: list[OutlierSignal] | None = None
    anchors: dict[str, Numbers]
    bounds: SensorBounds | None = None
    columns: list[ColumnReading] | None = None
    dim: Literal[2, 3]
    coordinates: Literal["cartesian", "wgs84"]
    noise: Number = None
    """The standard deviation of a typical range."""
    difference_noise: Number = None
    """The same of a difference."""
    signal_noise: Number = None
    """The same of a signal strength, in dB."""
    offset: Number = None
    """With `estimate_offset`: measured = true + offset."""
    offset_std: Number = None
    start: str | None = None
    """Which start gave the fit."""
    relaxation: Relaxation | None = None
    history: dict[Literal["ranges", "differences", "signals"], dict[str, Any]] | None = None
    """Each sensor's latest measurements, as columns, from which a `warm_start` continues."""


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
        | QpSolution
        | ConicSolution
        | BoxSolution
        | SimplexSolution
        | SdpSolution
        | SensorNetworkSolution
        | FeasibilitySolution,
        Field(description="The job's `problem_type` says which."),
    ],
)
