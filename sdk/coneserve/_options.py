"""The keyword arguments that solves share. The server holds their defaults and checks them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from coneserve._jobs import JobHandle


class Options(TypedDict, total=False):
    """How to solve a problem. `None` leaves an option at its default."""

    method: str | None
    tolerance: float | None
    time_limit: float | None
    max_iterations: int | None
    device: Literal["auto", "cpu", "cuda"] | None
    warm_start: "str | JobHandle | Mapping[str, Any] | None"
    """A solution, a job, a job's id, or a dict of `x` and `y`."""
    trace_every: int | None
    trace_iterates: bool | None
    seed: int | None
    params: Mapping[str, Any] | None


class ReadingSettings(TypedDict, total=False):
    """What the server cannot tell from the titles of a file's or a data frame's columns."""

    columns: Mapping[str, str | int | None] | None
    """From a role, such as `distance`, to a column's title or its number from 1."""
    units: Mapping[str, str] | None
    """From a role to its column's unit, such as `mm`."""
    sheets: Mapping[str, str] | None
    """From `anchors` or a kind of measurement to the name of its sheet in a workbook."""


class NetworkSettings(ReadingSettings, total=False):
    """All of a sensor network but its anchors and measurements."""

    dim: int | None
    loss: Literal["squared", "robust", "log"] | None
    estimate_offset: bool | None
    initial: Mapping[Any, ArrayLike | None] | None
    fixed_height: Mapping[Any, float] | None
    coordinates: Literal["cartesian", "wgs84"] | None
    path_loss: Mapping[str, float | None] | None
    """`power_at_1m` and `exponent`. One that is not given is fitted."""
    bounds: Mapping[str, Any] | Sequence[Any] | NDArray[Any] | None
    """The box that every sensor lies in: `lower` and `upper`, as a dict or a pair."""
    calibrate: str | Sequence[str] | None
    """`auto`, or any of `offset`, `scale` and `anchor_offsets`."""
    motion: Literal["auto", "static"] | Mapping[str, float] | None
    """A dict gives the `acceleration_std` of the constant-velocity model."""


class LocalizeOptions(NetworkSettings, Options, total=False):
    """What `localize` takes."""
