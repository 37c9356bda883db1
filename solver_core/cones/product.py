"""A product of cones, whose points are those of its factors end to end."""

from collections.abc import Iterable, Iterator

import numpy as np

from solver_core.arrays import Dense, Indices, Vector
from solver_core.backends import portable
from solver_core.cones import psd, soc
from solver_core.cones.cone import Cone

_NONNEG, _SOC, _PSD = range(3)


class Product(Cone):
    def __init__(self, cones: Iterable[Cone]) -> None:
        self.cones = tuple(cones)
        self._starts = np.cumsum([0, *(cone.dimension for cone in self.cones)])

    @property
    def dimension(self) -> int:
        return int(self._starts[-1])

    @property
    def rank(self) -> int:
        return sum(cone.rank for cone in self.cones)

    def parts(self) -> Iterator[tuple[Cone, slice]]:
        """Each factor with its entries."""
        return zip(self.cones, map(slice, self._starts[:-1], self._starts[1:]), strict=True)

    def identity(self) -> Vector:
        return np.concatenate([cone.identity() for cone in self.cones])

    def project(self, x: Vector) -> Vector:
        return np.concatenate([cone.project(x[part]) for cone, part in self.parts()])

    def smallest_eigenvalue(self, x: Vector) -> float:
        return min(cone.smallest_eigenvalue(x[part]) for cone, part in self.parts())

    def step_to_boundary(self, x: Vector, direction: Vector) -> float:
        return min(cone.step_to_boundary(x[part], direction[part]) for cone, part in self.parts())

    def balance(self, sizes: Vector) -> Vector:
        return np.concatenate([cone.balance(sizes[part]) for cone, part in self.parts()])

    def stretch(self, target: Vector, points: Dense) -> Dense:
        parts = [cone.stretch(target[part], points[:, part]) for cone, part in self.parts()]
        return np.concatenate(parts, axis=1)

    def drop(self, x: Vector, level: float) -> Vector:
        return np.concatenate([cone.drop(x[part], level) for cone, part in self.parts()])

    def layout(self) -> Indices:
        """The product as portable code reads it, always on the host.

        Row k holds the kind of factor k, its first entry and its first eigenvalue. A last row
        holds the totals.
        """
        kinds = {soc.SecondOrder: _SOC, psd.Psd: _PSD}
        codes = [*(kinds.get(type(cone), _NONNEG) for cone in self.cones), _NONNEG]
        ranks = np.cumsum([0, *(cone.rank for cone in self.cones)])
        return np.column_stack([codes, self._starts, ranks]).astype(np.int64)


@portable
def decompose(layout: Indices, x: Vector) -> tuple[Vector, Vector]:
    """The eigenvalues of x, and the frame from which `compose` builds points aligned with it."""
    values, frame = np.zeros_like(x)[: layout[-1, 2]], np.zeros_like(x)
    for k in range(len(layout) - 1):
        start, end = layout[k, 1], layout[k + 1, 1]
        own = values[layout[k, 2] : layout[k + 1, 2]]
        if layout[k, 0] == _SOC:
            soc.decompose(x[start:end], own, frame[start:end])
        elif layout[k, 0] == _PSD:
            psd.decompose(x[start:end], own, frame[start:end])
        else:
            own += x[start:end]
    return values, frame


@portable
def compose(layout: Indices, values: Vector, frame: Vector) -> Vector:
    """The point with these eigenvalues in this frame."""
    x = np.zeros_like(frame)
    for k in range(len(layout) - 1):
        start, end = layout[k, 1], layout[k + 1, 1]
        own, part = values[layout[k, 2] : layout[k + 1, 2]], x[start:end]
        if layout[k, 0] == _SOC:
            soc.compose(own, frame[start:end], part)
        elif layout[k, 0] == _PSD:
            psd.compose(own, frame[start:end], part)
        else:
            part += own
    return x
