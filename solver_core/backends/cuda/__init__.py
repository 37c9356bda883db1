"""The CUDA back end: CuPy arrays and our own kernels. CuPy is imported when a device is opened."""

from solver_core.backends import Backend
from solver_core.errors import DeviceError


def open_device(number: int) -> Backend:
    try:
        from solver_core.backends.cuda.backend import CudaBackend
    except ImportError as error:
        raise DeviceError(
            f"CuPy cannot be imported ({error}); install coneserve[cuda12] or coneserve[cuda13]"
        ) from error
    return CudaBackend(number)
