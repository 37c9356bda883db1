"""What a solve returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class Status(StrEnum):
    OPTIMAL = "optimal"
    STATIONARY = "stationary"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible_or_unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    CANCELLED = "cancelled"
    NUMERICAL_ERROR = "numerical_error"


def worst(residuals: dict[str, float]) -> float:
    """The largest residual; infinite if there is none, or if one is not a number."""
    values = residuals.values()
    return math.inf if any(map(math.isnan, values)) else max(values, default=math.inf)


@dataclass(frozen=True)
class Verdict:
    """What a problem's checker makes of a point, from the user's own data.

    `status` is None when the point proves nothing. `fields` are the problem type's own solution
    fields (`x`, `y`, `certificate`, ...), shaped as on the wire, with NumPy arrays for lists of
    numbers. `INFEASIBLE_OR_UNBOUNDED` does not end a solve while the method can go on.
    """

    status: Status | None
    objective: float | None
    residuals: dict[str, float]
    fields: dict[str, Any]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Solution:
    status: Status
    objective: float | None
    residuals: dict[str, float]
    method: str
    device: str
    iterations: int
    solve_seconds: float
    warnings: tuple[str, ...] = ()
    fields: dict[str, Any] = field(default_factory=dict)

    def scalars(self) -> dict[str, Any]:
        """The wire form without the arrays."""
        common = {name: value for name, value in vars(self).items() if name != "fields"}
        own = {k: v for k, v in self.fields.items() if isinstance(v, int | float | str)}
        return common | own

    def document(self) -> dict[str, Any]:
        """The whole wire form. Arrays stay NumPy arrays, and numbers may be infinite."""
        return self.scalars() | self.fields
