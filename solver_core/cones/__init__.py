"""The cones: one file each behind `Cone`, and their `Product` behind the same."""

from solver_core.cones.block import Block, as_blocks, product_of
from solver_core.cones.cone import Cone
from solver_core.cones.nonneg import Nonneg
from solver_core.cones.product import Product
from solver_core.cones.psd import Psd
from solver_core.cones.soc import SecondOrder

__all__ = ["Block", "Cone", "Nonneg", "Product", "Psd", "SecondOrder", "as_blocks", "product_of"]
