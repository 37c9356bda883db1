"""What all request objects share: strict types, no unknown fields, and bounded declared sizes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from app.faults import describe, first_error, mismatch, one_of
from app.settings import Limits, limit_name

FREE_DIMENSION = 1_000_000
"""A size that any request may declare, since a vector that long takes only 8 MB. A larger size
needs a request of at least as many bytes."""


@dataclass
class SizeBudget:
    """The sizes that one request may declare, so that a tiny one cannot cause a huge allocation."""

    limits: Limits
    request_bytes: int
    declared: int = 0

    @property
    def dimension(self) -> int:
        return min(self.limits.max_dimension, max(FREE_DIMENSION, self.request_bytes))

    def declare(self, size: int) -> int:
        self.check(size, describe(size))
        self.declared += size
        if self.declared > (total := 10 * max(FREE_DIMENSION, self.request_bytes)):
            raise mismatch(
                f"{size}, which brings the declared sizes to {self.declared} in all",
                f"at most {total}, the limit on their sum in a request of this length; "
                "send many sparse matrices as one coo group",
            )
        return size

    def check(self, size: int, found: str) -> None:
        if size > (largest := self.limits.max_dimension):
            limit = limit_name("max_dimension")
            raise mismatch(found, f"at most {largest}, the limit on a dimension ({limit})")
        if size > self.dimension:
            raise mismatch(
                found,
                f"at most {self.dimension}, the limit on a dimension that is declared in a "
                f"request of only {self.request_bytes} bytes",
            )


class RequestModel(BaseModel):
    """A JSON object in a request."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )

    @classmethod
    def read(cls, value: Any, budget: SizeBudget, *root: str) -> Self:
        """Validate a JSON value that lies at `root` in the request. Raises `ProblemError`."""
        try:
            return cls.model_validate(value, context=budget)
        except ValidationError as error:
            raise first_error(error, *root) from None

    def given(self) -> dict[str, Any]:
        """The fields that the request set. The rest are left to the solver core's defaults."""
        return {name: getattr(self, name) for name in self.model_fields_set - {"type", "format"}}

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        names = _field_names(cls)
        for name in value:
            if name not in names:
                raise mismatch("an unknown field", one_of(names, name), name)
        return {name: _int_if_whole(member) for name, member in value.items()}


Model = TypeVar("Model", bound=RequestModel)


def tagged(tag: str, models: Mapping[str, type[Model]], value: Any, info: ValidationInfo) -> Model:
    """Validate an object as the one model that its tag names, so only that one's faults show."""
    if not isinstance(value, dict):
        raise mismatch(describe(value), f'an object with a "{tag}"')
    name = value.get(tag)
    if not (isinstance(name, str) and name in models):
        found = describe(name) if tag in value else "missing"
        raise mismatch(found, one_of(list(models), name if isinstance(name, str) else ""), tag)
    return models[name].model_validate(value, context=info.context)


def budget_of(info: ValidationInfo) -> SizeBudget:
    assert isinstance(info.context, SizeBudget)
    return info.context


@cache
def _field_names(model: type[BaseModel]) -> tuple[str, ...]:
    return tuple(field.alias or name for name, field in model.model_fields.items())


def _int_if_whole(value: Any) -> Any:
    """JSON has one kind of number, so 1e6 is a whole number too."""
    return (
        int(value) if type(value) is float and value.is_integer() and abs(value) < 2**63 else value
    )


def _declared(size: int, info: ValidationInfo) -> int:
    return budget_of(info).declare(size)


Dimension = Annotated[int, Field(ge=0), BeforeValidator(_int_if_whole), AfterValidator(_declared)]
