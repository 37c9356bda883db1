"""The keyword arguments that solves share. The server holds their defaults and checks them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from numpy.typing import ArrayLike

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


class NetworkSettings(TypedDict, total=False):
    """All of a sensor network but its anchors and ranges."""

    dim: int | None
    loss: Literal["squared", "robust", "log"] | None
    estimate_offset: bool | None
    initial: Mapping[Any, ArrayLike | None] | None
    fixed_height: Mapping[Any, float] | None
    coordinates: Literal["cartesian", "wgs84"] | None


class LocalizeOptions(NetworkSettings, Options, total=False):
    """What `localize` takes."""
