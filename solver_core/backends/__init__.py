"""Where the arithmetic happens. Methods are written once, against `Backend`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import import_module
from types import ModuleType
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from solver_core.arrays import Indices, Sparse, Vector
from solver_core.options import Device

Function = TypeVar("Function", bound=Callable[..., Any])

PORTABLE: list[Callable[..., Any]] = []
"""The portable functions that Numba has not yet been told of."""


def portable(function: Function) -> Function:
    """Mark a function as written in the part of NumPy that both Numba and CuPy understand.

    `Backend.compile` turns it into machine code on the CPU; on the GPU it runs as it stands,
    because NumPy's functions hand CuPy arrays to CuPy. It may call other portable functions, take
    arrays, numbers, linear maps and named tuples of these, and apply a map with `@`. It makes
    arrays only from arrays (`np.zeros_like`). Branching on a computed number costs the GPU a
    transfer of that number.
    """
    PORTABLE.append(function)
    return function


class LinearMap(Protocol):
    """A matrix on the device, which `@` applies to a vector or to the columns of a 2-D array."""

    def __matmul__(self, x: Vector, /) -> Vector: ...


class Factor(Protocol):
    """A Cholesky factor on the host: L Lᵀ = M[order][:, order]."""

    @property
    def order(self) -> Indices: ...

    @property
    def panels(self) -> LinearMap:
        """The map that solves with M on the CPU, in compiled code too."""

    def lower(self) -> Sparse:
        """L."""


class Backend(Protocol):
    """Device arrays are typed as NumPy arrays, whose interface they share."""

    @property
    def name(self) -> Device: ...

    @property
    def description(self) -> str:
        """The device, for people."""

    @property
    def xp(self) -> ModuleType:
        """NumPy or CuPy, for making arrays and for dense linear algebra."""

    def to_device(self, array: NDArray[Any]) -> NDArray[Any]:
        """A contiguous copy on the device."""

    def to_host(self, array: NDArray[Any]) -> NDArray[Any]:
        """A copy on the host."""

    def matrix(self, matrix: Sparse) -> LinearMap:
        """The map of a sparse matrix. Its transpose is a second map."""

    def inverse(self, factor: Factor) -> LinearMap:
        """The map that solves with a factored matrix. It applies to vectors only."""

    def compile(self, function: Function) -> Function:
        """The fastest form of a `portable` function."""

    def guard(self) -> AbstractContextManager[None]:
        """Turns the device's own exceptions into `DeviceError` and `DeviceMemoryError`."""

    def release(self) -> None:
        """Give back the memory that finished solves have left pooled."""


def open_backend(device: str) -> Backend:
    """The back end for `cpu`, `cuda` or `cuda:N`. Raises `DeviceError` if there is no such GPU."""
    name, _, number = device.partition(":")
    backend: Backend = import_module(f"{__name__}.{name}").open_device(int(number or 0))
    return backend
