"""What the two submitting routes take."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from app.faults import describe, mismatch
from app.schemas.base import RequestModel, tagged
from app.schemas.problems import PROBLEMS, AnyProblem, ProblemForm
from app.schemas.vectors import Vector
from solver_core.options import Settings

FORM_FIELDS = ("file", "anchors", "ranges", "differences", "signals", "problem", "options")
"""The parts that `POST /solve/file` knows."""


class StartingPoint(RequestModel):
    """A primal point, a dual point, or both."""

    x: Vector | None = None
    y: Vector | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> "StartingPoint":
        if self.x is None and self.y is None:
            raise mismatch("empty", "x, y or both")
        return self


def _warm_start(value: Any) -> str | dict[str, Any] | None:
    if isinstance(value, dict):
        return StartingPoint.model_validate(value).given()
    if value is None or (isinstance(value, str) and value):
        return value
    raise mismatch(describe(value), 'a job id, or {"x", "y"}')


def _problem(value: Any, info: ValidationInfo) -> AnyProblem:
    return tagged("type", PROBLEMS, value, info)


class SolveOptions(Settings, RequestModel):
    """How to solve the problem."""

    warm_start: Annotated[
        str | dict[str, Any] | None,
        PlainValidator(_warm_start, json_schema_input_type=str | StartingPoint | None),
    ] = Field(default=None, description="The id of one of your jobs with a solution, or a point.")


class SolveRequest(RequestModel):
    """A problem, and how to solve it."""

    problem: Annotated[AnyProblem, PlainValidator(_problem, json_schema_input_type=ProblemForm)]
    options: SolveOptions | None = None
