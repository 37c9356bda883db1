"""One frozen dataclass per problem type. Each is the only judge of its own answers."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

from solver_core.solution import Verdict


class Problem(Protocol):
    """What the driver, the queue and the API need of a problem.

    A problem is made by its `create` class method, which takes the fields of the wire format as
    NumPy and SciPy values and raises `ProblemError`. Its dataclass fields are what the store
    keeps: scalars, strings, arrays, CSR matrices, tuples and other such dataclasses.
    """

    kind: ClassVar[str]
    """The `type` on the wire."""

    @property
    def size(self) -> int:
        """About how many numbers a step touches. It decides between CPU and GPU."""

    def origin(self) -> Any:
        """The point to report if a solve is stopped before its first step."""

    def check(self, point: Any, tolerance: float) -> Verdict:
        """Judge a point, of this problem type's own point class."""

    def check_start(self, start: Mapping[str, Any]) -> None:
        """Raise `ProblemError` if a warm start does not fit this problem."""
