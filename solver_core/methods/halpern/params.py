"""The parameters of `halpern`."""

from pydantic import Field

from solver_core.options import LpParams


class HalpernParams(LpParams):
    gram: bool | None = Field(
        default=None,
        description="Factor the Gram matrix once and project exactly. Unset, the predicted cost "
        "decides. Semidefinite programs always use it.",
    )
