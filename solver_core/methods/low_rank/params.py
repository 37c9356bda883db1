"""The parameters of `low_rank`."""

from pydantic import Field

from solver_core.options import Params


class LowRankParams(Params):
    rank: int | None = Field(
        default=None,
        ge=1,
        description="The columns of V at the start; they grow as needed. Unset, about 2 ln n, "
        "and more for very large n.",
    )
