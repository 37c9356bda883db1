"""CuPy's functions, each computed by NumPy's function of the same name."""

from functools import cache
from importlib import import_module

import numpy as np

from ._array import call_ufunc, compute, ndarray
from ._device import device
from ._surface import checked, require

_ALLOCATING = {"empty", "zeros", "ones", "full", "eye", "identity", "arange", "linspace"}
_FROM_HOST = {"triu_indices", "tril_indices", "diag_indices"}


@checked("cupy.array")
def array(values, dtype=None, order="K"):
    device.fire_injected_fault()
    if isinstance(values, ndarray):
        return compute("array", np.array, [values, dtype], {"order": order})
    data = np.array(values, dtype, order=order)
    if data.dtype.kind not in "biuf":
        raise ValueError(f"Unsupported dtype {data.dtype}")
    device.upload(data.nbytes)
    return ndarray(data)


@checked("cupy.asarray")
def asarray(values, dtype=None, order=None):
    if isinstance(values, ndarray):
        return compute("asarray", np.asarray, [values, dtype, order], {})
    return array(values, dtype, order=order or "K")


@checked("cupy.asnumpy")
def asnumpy(values):
    if not isinstance(values, ndarray):  # CuPy lets this pass, but it shows a muddle
        raise TypeError(f"expected a device array, not {type(values)}")
    return values.get()


class _Ufunc:
    def __init__(self, ufunc):
        self._ufunc = ufunc

    def __call__(self, *inputs, **keywords):
        return call_ufunc(self._ufunc, "__call__", inputs, keywords)

    def __getattr__(self, method):
        return lambda *inputs, **keywords: call_ufunc(self._ufunc, method, inputs, keywords)


@cache
def find(module, name):
    if name.startswith("_"):
        raise AttributeError(name)
    require(f"{module}.{name}")
    original = getattr(import_module(module.replace("cupy", "numpy", 1)), name)
    if name == "random":
        raise AttributeError("CuPy's random numbers are not NumPy's; draw them on the host")
    if isinstance(original, np.ufunc):
        return _Ufunc(original)
    if isinstance(original, type) or not callable(original):
        return original

    @checked(f"{module}.{name}")
    def function(*arguments, **keywords):
        if name in _ALLOCATING:
            device.fire_injected_fault()
        elif name not in _FROM_HOST and not _on_device(arguments[name == "einsum"]):
            raise TypeError(f"{module}.{name} takes only device arrays as its first argument")
        try:
            result = compute(name, original, arguments, keywords)
        except np.linalg.LinAlgError as error:
            if device.linalg_errors == "raise":
                raise
            raise AssertionError("outside errstate, CuPy returns rubbish here") from error
        return (
            ndarray(np.asarray(result))
            if name == "count_nonzero" and type(result) is int
            else result
        )

    return function


def _on_device(value):
    """NumPy makes arrays of numbers and lists where CuPy does not."""
    if isinstance(value, list | tuple):
        return all(isinstance(item, ndarray) for item in value)
    return isinstance(value, ndarray)
