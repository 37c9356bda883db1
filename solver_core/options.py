"""Every option's meaning and default."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Device = Literal["cpu", "cuda"]


class Params(BaseModel):
    """Base of a method's own parameters."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class LpParams(Params):
    presolve: bool = Field(default=True, description="Shrink a linear program first.")


class PaperParams(Params):
    """Parameters that the methods of the papers share."""

    step: Literal["practical", "theory"] = Field(
        default="practical",
        description="`practical` adds line search, momentum and restarts; "
        "`theory` is the printed rule, for which the theorem holds.",
    )
    gram: bool | None = Field(
        default=None,
        description="Factor the Gram matrix once. Unset, the method decides by the predicted cost.",
    )


class Settings(BaseModel):
    """The options that read the same in Python and on the wire."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: str = Field(default="auto", description="A name from `GET /methods`.")
    tolerance: float = Field(
        default=1e-6, gt=0, lt=1, description="The largest relative residual that counts as solved."
    )
    time_limit: float = Field(default=300.0, gt=0, description="Seconds, set-up included.")
    max_iterations: int | None = Field(
        default=None, ge=0, le=2**53, description="Stop after this many steps."
    )
    device: Literal["auto", "cpu", "cuda"] = Field(
        default="auto", description="`cuda` never runs on the CPU; `auto` chooses by size."
    )
    trace_every: int | None = Field(
        default=None,
        ge=1,
        le=2**53,
        description="Steps between trace points. Unset, they thin out as the solve goes on.",
    )
    trace_iterates: bool = Field(
        default=False, description="Record the iterates in the trace, until its budget is spent."
    )
    seed: int = Field(default=0, ge=0, le=2**53, description="Seeds every random choice.")
    params: dict[str, Any] = Field(
        default_factory=dict, description="The method's own parameters; see `GET /methods`."
    )


class Options(Settings):
    """How to solve a problem."""

    warm_start: dict[str, Any] | None = Field(
        default=None, description="Where to start: `x` and `y`, or an earlier solution's fields."
    )
