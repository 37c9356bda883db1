"""The parameters of the potential methods."""

from pydantic import Field

from solver_core.options import LpParams, PaperParams


class PotentialParams(PaperParams, LpParams):
    rescale: bool = Field(
        default=True,
        description="Let the practical step on a linear program restart in new units, which "
        "factors the Gram matrix again. If false, it is factored once.",
    )


class ProxParams(PotentialParams):
    accelerated: bool | None = Field(
        default=None,
        description="Add momentum. Unset, the practical step does and the theory step does not.",
    )
