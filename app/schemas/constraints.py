"""Blocks of a cone, and the three ways to write the constraints of a semidefinite program."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, ValidationInfo
from typing_extensions import TypeAliasType

from app.schemas.base import Dimension, RequestModel, budget_of, tagged
from app.schemas.matrices import Matrix
from app.schemas.vectors import Vector
from solver_core.cones import Block
from solver_core.problems import sdp


class SdpBlock(RequestModel):
    """A diagonal block of X: a PSD matrix of this order, or this many nonnegative numbers."""

    cone: Literal["psd", "nonneg"]
    size: Dimension


class ConeBlock(RequestModel):
    """One factor of a product cone. The size of a `psd` block is its order."""

    cone: Literal["nonneg", "soc", "psd"]
    size: Dimension


def _blocks(blocks: list[SdpBlock] | list[ConeBlock], info: ValidationInfo) -> list[Block]:
    total = sum(block.size for block in blocks)
    budget_of(info).check(total, f"of size {total} in all")
    return [Block(block.cone, block.size) for block in blocks]


SdpBlocks = Annotated[list[SdpBlock], Field(min_length=1, fail_fast=True), AfterValidator(_blocks)]
ConeBlocks = Annotated[
    list[ConeBlock], Field(min_length=1, fail_fast=True), AfterValidator(_blocks)
]


class DenseGroup(RequestModel):
    """One symmetric matrix for each constraint."""

    format: Literal["dense"]
    matrices: list[Matrix] = Field(fail_fast=True)

    def build(self) -> sdp.Group:
        return sdp.DenseGroup(**self.given())


class CooGroup(RequestModel):
    """`count` matrices of order `size`: matrix `index[e]` has `data[e]` at `row[e]`, `col[e]`."""

    format: Literal["coo"]
    count: Dimension
    size: Dimension
    index: Vector
    row: Vector
    col: Vector
    data: Vector
    triangle: bool = False
    """Each off-diagonal pair is listed once."""

    def build(self) -> sdp.Group:
        return sdp.CooGroup(**self.given())


class RankOneGroup(RequestModel):
    """Matrix k is `weights[k]·aaᵀ`, where a is row k of `vectors`."""

    format: Literal["rank_one"]
    vectors: Matrix
    weights: Vector | None = None
    """All 1 if absent."""

    def build(self) -> sdp.Group:
        return sdp.RankOneGroup(**self.given())


_FORMATS: dict[str, type[DenseGroup | CooGroup | RankOneGroup]] = {
    "dense": DenseGroup,
    "coo": CooGroup,
    "rank_one": RankOneGroup,
}


def _group(value: Any, info: ValidationInfo) -> sdp.Group:
    return tagged("format", _FORMATS, value, info).build()


_GROUP_LIST: TypeAdapter[list[sdp.Group]] = TypeAdapter(
    Annotated[list[Annotated[Any, PlainValidator(_group)]], Field(fail_fast=True)]
)


def _groups(value: Any, info: ValidationInfo) -> sdp.Group | list[sdp.Group]:
    if isinstance(value, list):
        return _GROUP_LIST.validate_python(value, context=info.context)
    return _group(value, info)


ConstraintGroup = TypeAliasType(
    "ConstraintGroup",
    Annotated[DenseGroup | CooGroup | RankOneGroup, Field(discriminator="format")],
)
Groups = Annotated[
    Any, PlainValidator(_groups, json_schema_input_type=ConstraintGroup | list[ConstraintGroup])
]
