"""What every cone offers. All of ours are symmetric, so a point has eigenvalues."""

from abc import ABC, abstractmethod

import numpy as np

from solver_core.arrays import Dense, Vector


class Cone(ABC):
    """A self-dual cone of flat vectors. A point lies in it when no eigenvalue is negative.

    Methods that take a point work on the device that holds it.
    """

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The entries of a point."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """The eigenvalues of a point."""

    @abstractmethod
    def identity(self) -> Vector:
        """The point whose eigenvalues are all 1, on the host."""

    @abstractmethod
    def project(self, x: Vector) -> Vector:
        """The nearest point of the cone."""

    @abstractmethod
    def smallest_eigenvalue(self, x: Vector) -> float: ...

    @abstractmethod
    def step_to_boundary(self, x: Vector, direction: Vector) -> float:
        """The largest t with x + t·direction in the cone, for an interior x. It may be infinite."""

    @abstractmethod
    def balance(self, sizes: Vector) -> Vector:
        """Factors, one an entry, that map the cone onto itself and bring `sizes` near to 1."""

    @abstractmethod
    def stretch(self, target: Vector, points: Dense) -> Dense:
        """Each row under the symmetric map of the cone onto itself that takes the identity to the
        interior point `target`."""

    @abstractmethod
    def drop(self, x: Vector, level: float) -> Vector:
        """A point of the cone near x, itself in the cone, without its entries below `level`."""


def reciprocal(sizes: Vector) -> Vector:
    """1/size, and 1 where the size is too near to zero to have one."""
    return 1 / np.where(sizes > 1e-300, sizes, 1.0)


def step_from(smallest: float) -> float:
    """How far the identity can move along a direction with this smallest eigenvalue."""
    return -1 / smallest if smallest < 0 else np.inf
