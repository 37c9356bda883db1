"""How a problem names its cones."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from solver_core.cones.cone import Cone
from solver_core.cones.nonneg import Nonneg
from solver_core.cones.product import Product
from solver_core.cones.psd import Psd
from solver_core.cones.soc import SecondOrder
from solver_core.errors import ProblemError

_CONES: dict[str, Callable[[int], Cone]] = {"nonneg": Nonneg, "soc": SecondOrder, "psd": Psd}


@dataclass(frozen=True)
class Block:
    """One factor of a product cone. The size of a `psd` block is the order of its matrix."""

    cone: Literal["nonneg", "soc", "psd"]
    size: int

    def build(self) -> Cone:
        return _CONES[self.cone](self.size)


def product_of(runs: Iterable[tuple[Block, int]]) -> Product:
    """The product of blocks, each repeated so many times. Half-lines make an orthant."""
    return Product(
        Nonneg(block.size * count)
        if block.cone == "nonneg" or block.size == 1
        else (Psd if block.cone == "psd" else SecondOrder)(block.size, count)
        for block, count in runs
    )


def as_blocks(
    blocks: Iterable[Block | Mapping[str, Any]], allowed: Sequence[str] = tuple(_CONES)
) -> tuple[Block, ...]:
    """Checked blocks, from `Block`s or from their wire form."""
    checked = []
    for index, block in enumerate(blocks):
        fields = vars(block) if isinstance(block, Block) else block
        if not isinstance(fields, Mapping) or set(fields) != {"cone", "size"}:
            raise ProblemError(f"blocks[{index}] must have the fields cone and size, and no other")
        cone, size = fields["cone"], fields["size"]
        if cone not in allowed:
            raise ProblemError(
                f"blocks[{index}].cone is {str(cone)[:20]!r}; expected {' or '.join(allowed)}"
            )
        if not isinstance(size, Integral) or int(size) < 1:
            raise ProblemError(
                f"blocks[{index}].size is {str(size)[:20]}; expected a whole number, at least 1"
            )
        checked.append(Block(cone, int(size)))
    if not checked:
        raise ProblemError("blocks is empty; expected at least one block")
    return tuple(checked)
