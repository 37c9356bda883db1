"""The semidefinite program, and the checks that its parts fit together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from solver_core.arrays import (
    MatrixLike,
    Sparse,
    Vector,
    as_row_bounds,
    as_vector,
    first,
    is_symmetric,
    owners,
    row_lengths,
    zeros,
)
from solver_core.cones import Block, as_blocks
from solver_core.errors import ProblemError
from solver_core.problems.bounds import bound_sizes
from solver_core.problems.sdp.groups import Group, as_square, from_matrices, no_matrices
from solver_core.problems.sdp.layout import Layout
from solver_core.problems.sdp.matrices import MatrixList
from solver_core.problems.sdp.point import BlockValue, SdpPoint, block_starts, read_start
from solver_core.problems.sdp.scaling import index_scales
from solver_core.solution import Verdict


@dataclass(frozen=True, eq=False)
class SemidefiniteProgram:
    """Optimise `⟨C, X⟩ + offset` with `row_lower ≤ 𝒜(X) ≤ row_upper`, over block-diagonal X ⪰ 0.

    With the `least_squares` objective, minimise `½‖𝒜(X) − b‖² + offset` over the same X. Then C is
    zero and both row bounds hold b.
    """

    kind: ClassVar[str] = "sdp"

    blocks: tuple[Block, ...]
    C: Sparse
    A: MatrixList
    row_lower: Vector
    row_upper: Vector
    offset: float = 0.0
    sense: Literal["min", "max"] = "min"
    objective: Literal["linear", "least_squares"] = "linear"
    warnings: tuple[str, ...] = ()

    @classmethod
    def create(
        cls,
        C: MatrixLike | None = None,
        A: Group | Sequence[Group] | None = None,
        *,
        b: ArrayLike | None = None,
        row_lower: ArrayLike | None = None,
        row_upper: ArrayLike | None = None,
        blocks: Sequence[Block] | None = None,
        offset: float = 0.0,
        sense: Literal["min", "max"] = "min",
        objective: Literal["linear", "least_squares"] = "linear",
        warnings: Sequence[str] = (),
    ) -> "SemidefiniteProgram":
        _check_objective(objective, sense, has_cost=C is not None, has_target=b is not None)
        blocks = None if blocks is None else as_blocks(blocks, ("psd", "nonneg"))
        order = None if blocks is None else sum(block.size for block in blocks)
        parts: dict[str, MatrixList] = {}
        if C is not None:
            cost = as_square("C", C, order)
            parts["C"] = from_matrices([cost], lambda k: "C")
            order = parts["C"].order
        named = {"A": A} if isinstance(A, Group) else {f"A[{k}]": g for k, g in enumerate(A or ())}
        for name, group in named.items():
            parts[name] = group.read(name, order)
            order = parts[name].order or order
        if not order:
            raise ProblemError("the order of X is unknown; give C, A or blocks")
        blocks = (Block("psd", order),) if blocks is None else tuple(blocks)
        for name, part in parts.items():
            _check_within(blocks, part, (name if name == "C" else f"matrix {{}} of {name}").format)

        groups = [parts[name] for name in named if parts[name].count]
        matrices = MatrixList.joined(groups or [no_matrices(order)], order)
        if matrices.count and b is None and row_lower is None and row_upper is None:
            warnings = (*warnings, "A constrains nothing: give b, row_lower or row_upper.")
        if C is None:
            cost = zeros(order, order)
        elif not is_symmetric(cost):
            cost = parts["C"].combination(np.ones(1)).entries
        return cls(
            blocks,
            cost,
            matrices,
            *as_row_bounds(b, row_lower, row_upper, matrices.count),
            float(as_vector("offset", [offset])[0]),
            sense,
            objective,
            tuple(warnings),
        )

    @property
    def order(self) -> int:
        return self.A.order

    @property
    def size(self) -> int:
        return int(self.C.nnz + self.A.nonzeros + self.A.count + self.layout.length)

    @property
    def sign(self) -> float:
        """What turns the objective into one to minimise."""
        return 1.0 if self.sense == "min" else -1.0

    @property
    def least_squares(self) -> bool:
        return self.objective == "least_squares"

    @property
    def full_length(self) -> int:
        """The numbers in X when every PSD block is written as a matrix."""
        return sum(block.size ** (2 if block.cone == "psd" else 1) for block in self.blocks)

    @cached_property
    def bound_sizes(self) -> Vector:
        """The size of each row's larger finite bound: the `b` of the primal residual."""
        return bound_sizes(self.row_lower, self.row_upper)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.C, self.A)

    @cached_property
    def cost(self) -> MatrixList:
        """C as a list of one matrix."""
        row, col = owners(self.C), self.C.indices
        kept = row <= col
        index = np.zeros(np.count_nonzero(kept), np.int64)
        return MatrixList.of(1, self.order, index, row[kept], col[kept], self.C.data[kept])

    @cached_property
    def index_scales(self) -> Vector:
        """The diagonal D of the units in which certificates are judged."""
        return index_scales(self.A)

    @cached_property
    def equilibrated(self) -> MatrixList:
        """The matrices D Aₖ D."""
        return self.A.scaled(np.ones(self.A.count), self.index_scales)

    def start(self, start: Mapping[str, Any] | None) -> tuple[list[BlockValue] | None, Vector]:
        """A warm start's blocks, if it has any, and its y for the problem as a minimisation."""
        given = (start or {}).get("y")
        rows = self.A.count
        y = np.zeros(rows) if given is None else as_vector("warm_start.y", given, rows)
        return read_start(start or {}, self.blocks), self.sign * y

    def origin(self) -> SdpPoint:
        return SdpPoint(
            [
                {"factor": np.zeros((block.size, 1))}
                if block.cone == "psd"
                else {"diagonal": np.zeros(block.size)}
                for block in self.blocks
            ]
        )

    def check(self, point: SdpPoint, tolerance: float) -> Verdict:
        from solver_core.problems.sdp.check import check

        return check(self, point, tolerance)

    def check_start(self, start: Mapping[str, Any]) -> None:
        if all(start.get(name) is None for name in ("blocks", "x", "y")):
            raise ProblemError("warm_start has none of blocks, x and y")
        self.start(start)


def _check_objective(objective: str, sense: str, has_cost: bool, has_target: bool) -> None:
    if sense not in ("min", "max"):
        raise ProblemError("sense must be 'min' or 'max'")
    if objective not in ("linear", "least_squares"):
        raise ProblemError("objective must be 'linear' or 'least_squares'")
    if objective == "least_squares":
        if has_cost:
            raise ProblemError("C is given, but the least_squares objective takes none")
        if not has_target:
            raise ProblemError("b is missing; the least_squares objective fits 𝒜(X) to it")
        if sense == "max":
            raise ProblemError("sense is 'max', but the least_squares objective is minimised")


def _check_within(blocks: Sequence[Block], part: MatrixList, label: Callable[[int], str]) -> None:
    """Refuse an entry that X does not have: it would be ignored, and is surely a mistake."""
    if len(blocks) == 1 and blocks[0].cone == "psd":
        return
    vectors = part.vectors
    factored = row_lengths(vectors).nonzero()[0]
    index, row, col, _ = part.entries()
    index = np.concatenate([index, factored])
    row = np.concatenate([row, vectors.indices[vectors.indptr[factored]]])
    col = np.concatenate([col, vectors.indices[vectors.indptr[factored + 1] - 1]])
    starts = block_starts(blocks)
    home = np.searchsorted(starts, row, side="right") - 1
    diagonal = np.array([block.cone == "nonneg" for block in blocks])[home]
    if (fault := first((col >= starts[home + 1]) | (diagonal & (row != col)))) is not None:
        k = home[fault]
        raise ProblemError(
            f"{label(index[fault])} has an entry at ({row[fault]}, {col[fault]}), outside the "
            f"blocks: block {k} covers {'only the diagonal of ' if diagonal[fault] else ''}"
            f"rows and columns {starts[k]} to {starts[k + 1] - 1}"
        )
