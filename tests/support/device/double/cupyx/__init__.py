"""The one function of `cupyx` that the double offers."""

from contextlib import contextmanager

from cupy._device import device
from cupy._surface import checked


@checked("cupyx.errstate")
@contextmanager
def errstate(*, linalg):
    before, device.linalg_errors = device.linalg_errors, linalg
    try:
        yield
    finally:
        device.linalg_errors = before
