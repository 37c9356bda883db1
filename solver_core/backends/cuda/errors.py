"""CuPy's exceptions, sorted by whether the GPU can go on."""

from collections.abc import Iterator
from contextlib import contextmanager

from solver_core.errors import DeviceError, DeviceMemoryError

# Each CUDA library has its own exception class, with no common base, and importing a class loads
# its library. So they are known by the package that defines them.
_PACKAGES = ("cupy", "cupyx", "cupy_backends", "cuda")
# How the runtime, the driver and the libraries each report a failed allocation.
_OUT_OF_MEMORY = ("cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY", "_STATUS_ALLOC_FAILED")


@contextmanager
def translated(device: str) -> Iterator[None]:
    """Raise `DeviceMemoryError` or `DeviceError` in place of any failure that CUDA reports."""
    try:
        yield
    except Exception as error:
        if type(error).__module__.partition(".")[0] not in _PACKAGES:
            raise
        if isinstance(error, MemoryError) or any(name in str(error) for name in _OUT_OF_MEMORY):
            raise DeviceMemoryError(f"{device} is out of memory: {error}") from error
        raise DeviceError(f"{device} failed: {error}") from error
