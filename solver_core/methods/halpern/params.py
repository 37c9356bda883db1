"""The parameters of `halpern`."""

from pydantic import Field

from solver_core.options import Params


class HalpernParams(Params):
    presolve: bool = Field(default=True, description="Shrink a linear program first.")
    gram: bool | None = Field(
        default=None,
        description="Factor the Gram matrix once and project exactly. Unset, the predicted cost "
        "decides. Semidefinite programs always use it.",
    )
