"""Sparse Cholesky factorisation of positive semidefinite and quasi-definite matrices, on the host.

It is our own because the methods need three things at once that no library with wheels gives: the
cost before paying it, dependent rows passed over, and a cancel that takes effect half way.

    analysis = analyse(M)         # .flops and .nonzeros are known from here on
    factor = analysis.factor(M)   # and again for any matrix within M's pattern
    x = factor.solve(b)

The compiled kernels are imported on first use, so that importing this module loads no Numba.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import (
    Indices,
    Long,
    Short,
    Sparse,
    Vector,
    compressed,
    index_arrays,
    row_lengths,
    transposed,
)
from solver_core.errors import TooLargeError
from solver_core.linalg.orderings import ORDERINGS, Orderings, crowded_last

if TYPE_CHECKING:
    from solver_core.linalg.panels import Panels
    from solver_core.linalg.simplicial import RowLists

PIVOT_FLOOR = 1e-11
"""What rounding leaves of a dependent row's diagonal entry, with room for errors that add up."""

_WORK_BETWEEN_CHECKPOINTS = 2_000_000_000  # multiplications: a few tenths of a second
_SIMPLICIAL = 40  # multiplications for an entry of the factor, under which supernodes do not pay
_LITTLE_FILL = 0.8  # of both triangles; no ordering can bring a factor below half of them
_BYTES_AN_ENTRY = 20  # a factor and the one that replaces it, with the zeros that pad their panels


@dataclass(frozen=True, eq=False)
class Cholesky:
    """L Lᵀ = M[order][:, order], with the rows that depend on earlier ones left out."""

    panels: "Panels"
    dependent: int
    """How many pivots were lost. Zero proves the matrix positive definite, up to rounding."""

    @property
    def order(self) -> Indices:
        return self.panels.order

    def solve(self, b: Vector) -> Vector:
        """A solution of M x = b, where there is one. Dependent unknowns are zero."""
        return self.panels @ b

    def lower(self) -> Sparse:
        """L as a sparse matrix. A dependent row has a huge diagonal entry and an empty column."""
        L, size = self.panels, self.order.size
        owner = _owners(L.starts)
        heights = np.diff(L.row_starts)[owner]
        indptr = np.concatenate([[0], np.cumsum(heights)])
        rows = L.rows[np.arange(indptr[-1]) + np.repeat(L.row_starts[owner] - indptr[:-1], heights)]
        lower: Sparse = sp.tril(sp.csc_array((L.values, rows, indptr), (size, size)), format="csr")
        lower.eliminate_zeros()
        return lower


class Analysis:
    """An elimination order for a symmetric pattern, and what factoring in that order costs."""

    def __init__(self, pattern: Sparse, order: Indices) -> None:
        from solver_core.linalg import elimination

        self._pattern = index_arrays(pattern)
        order = order.astype(np.int64)
        tree = elimination.elimination_tree(*self._pattern, order, _inverse(order))
        rank = elimination.postorder_ranks(tree)
        by_rank = _inverse(rank)
        self.order = order[by_rank]
        self.position = _inverse(self.order)
        self._parent = np.where(tree >= 0, rank[tree], -1)[by_rank]
        self._counts = elimination.column_counts(
            *self._pattern, self.order, self.position, self._parent
        )
        self.nonzeros = int(self._counts.sum())
        self.flops = float(np.square(self._counts, dtype=np.float64).sum())
        self.simplicial = self.flops <= min(_SIMPLICIAL * self.nonzeros, _WORK_BETWEEN_CHECKPOINTS)
        """Whether each supernode is one column. It may be changed before the first `factor`."""

    @property
    def memory(self) -> float:
        """The bytes that factoring takes."""
        return float(_BYTES_AN_ENTRY * self.nonzeros)

    def require_memory(self, limit: float, advice: str) -> None:
        """The fill is known only now, after the job was admitted, so the limit applies again."""
        if self.memory > limit:
            raise TooLargeError(
                f"the method needs a factor of {self.nonzeros:,} entries, above the solver memory "
                f"limit; {advice}"
            )

    def factor(
        self,
        matrix: Sparse,
        checkpoint: Callable[[], None] = lambda: None,
        pivot_floor: float = PIVOT_FLOOR,
        signs: Vector | None = None,
    ) -> Cholesky:
        """Factor a symmetric matrix whose entries lie within the analysed pattern or the diagonal.

        A pivot that has shrunk to `pivot_floor` times its diagonal entry, or below, marks its row
        as dependent. Entries of a row that come before it in the order are not read.

        A quasi-definite matrix comes with the `signs` of its diagonal. Its pivots have those signs
        in every order (Vanderbei), so it needs no pivoting either.
        """
        from solver_core.linalg import panels, simplicial

        _, _, rows, value_starts = self._layout
        ordered = np.ones(self.order.size) if signs is None else signs[self.order]
        L = panels.Panels(self.order, *self._layout, np.zeros(value_starts[-1]), ordered)
        entries = (*index_arrays(matrix), matrix.data.astype(np.float64, copy=False))
        rule = float(pivot_floor), signs is not None
        if not self.simplicial:
            return Cholesky(L, self._factor_supernodes(entries, L, *rule, checkpoint))
        checkpoint()
        pattern = self.order, self.position, self._row_lists
        columns = value_starts, rows, L.values
        return Cholesky(L, simplicial.factor_columns(entries, *pattern, columns, ordered, *rule))

    def _factor_supernodes(
        self,
        entries: tuple[Short, Short, Vector],
        L: "Panels",
        pivot_floor: float,
        quasi_definite: bool,
        checkpoint: Callable[[], None],
    ) -> int:
        from solver_core.linalg import panels

        count, (owner, tallest, widest) = L.starts.size - 1, self._extent
        work = panels.Workspace(
            position=self.position,
            owner=owner,
            waiting=np.full(count, -1),
            following=np.empty(count, np.int64),
            used=np.zeros(count, np.int64),
            local=np.empty(self.order.size, np.int64),
            update=np.empty(tallest * widest),
            batch=np.empty((tallest + 1) * panels.BATCH),
            signed=np.empty(widest * max(widest, panels.BATCH)),
            squares=np.zeros(self.order.size * quasi_definite),
            pivot_floor=pivot_floor,
        )
        node = dependent = 0
        while node < count:
            checkpoint()
            node, lost = panels.factor_supernodes(
                *entries, L, work, node, _WORK_BETWEEN_CHECKPOINTS
            )
            dependent += lost
        return dependent

    @cached_property
    def _row_lists(self) -> "RowLists":
        from solver_core.linalg.simplicial import RowLists

        _, starts, rows, _ = self._layout
        places: Any = np.arange(rows.size, dtype=np.int32)
        shape = self.order.size, self.order.size
        by_rows: Any = transposed(compressed(places, rows, starts, shape))
        return RowLists(*index_arrays(by_rows), by_rows.data)

    @cached_property
    def _extent(self) -> tuple[Long, int, int]:
        """Each column's supernode, and the greatest height and width of a panel."""
        starts, row_starts, _, _ = self._layout
        tallest, widest = (int(np.diff(ends).max(initial=0)) for ends in (row_starts, starts))
        return _owners(starts), tallest, widest

    @cached_property
    def _layout(self) -> tuple[Long, Long, Short, Long]:
        from solver_core.linalg import elimination

        starts = (
            np.arange(self.order.size + 1)
            if self.simplicial
            else elimination.supernode_starts(self._parent, self._counts)
        )
        widths = np.diff(starts)
        heights = widths - 1 + self._counts[starts[1:] - 1]
        row_starts = np.concatenate([[0], np.cumsum(heights)])
        rows = np.empty(row_starts[-1], np.int32)
        tree = (self.order, self.position, self._parent, _owners(starts))
        elimination.supernode_rows(*self._pattern, *tree, row_starts, rows)
        return starts, row_starts, rows, np.concatenate([[0], np.cumsum(heights * widths)])


def analyse(
    pattern: Sparse, orderings: Orderings = ORDERINGS, best: Analysis | None = None
) -> Analysis:
    """Order a symmetric CSR matrix (both triangles stored) and count its factor.

    The orderings go from cheap to dear, and each is tried only if the `best` so far leaves enough
    work to repay it.
    """
    best = best or Analysis(pattern, np.argsort(row_lengths(pattern), kind="stable"))
    for ordering, worthwhile in orderings:
        if best.flops > worthwhile * pattern.nnz and best.nonzeros > _LITTLE_FILL * pattern.nnz:
            found = Analysis(pattern, crowded_last(pattern, ordering))
            best = min(best, found, key=lambda analysis: analysis.flops)
    return best


def no_factor() -> Cholesky:
    """An empty factor, which keeps compiled code to one signature when nothing is factored."""
    empty: Sparse = sp.csr_array((0, 0))
    return analyse(empty).factor(empty)


def _inverse(permutation: Long) -> Long:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(permutation.size)
    return inverse


def _owners(starts: Long) -> Long:
    return np.arange(starts.size - 1).repeat(starts[1:] - starts[:-1])
