"""The parameters of `halpern`."""

from pydantic import Field

from solver_core.options import LpParams


class HalpernParams(LpParams):
    gram: bool = Field(
        default=False,
        description="For a linear program, factor the Gram matrix once and project exactly: fewer "
        "steps, each dearer. Semidefinite programs always do.",
    )
