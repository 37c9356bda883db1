"""Raw kernels: the same source, compiled by g++ behind shim.h, with each launch checked."""

import ctypes
import re
import subprocess
import weakref
from pathlib import Path

import numpy as np

from ._array import ndarray
from ._cache import cached
from ._device import CUDARuntimeError, device
from ._surface import checked

_SHIM = Path(__file__).with_name("shim.h")
_COMPILE = [
    "g++",
    "-O2",
    "-shared",
    "-fPIC",
    "-U_FORTIFY_SOURCE",
    "-fcf-protection=none",
    "-x",
    "c++",
]
_AS_CUPY_PASSES = {bool: np.bool_, int: np.int64, float: np.float64}
_GRID_LIMITS = (2**31 - 1, 65_535)


class RawModule:
    @checked("cupy.RawModule", constructor=True)
    def __init__(self, code, options=()):
        names = re.findall(r'extern "C" __global__ void (\w+)', code)
        unit = "\n".join([_SHIM.read_text(), code, *(f"EXPORT({name})" for name in names)])
        command = [*_COMPILE, *options]

        def build(path):
            subprocess.run([*command, "-", "-o", path], input=unit.encode(), check=True)

        self._library = ctypes.CDLL(str(cached(f"{command}{unit}", ".so", build)))

    @checked("cupy.RawModule.get_function")
    def get_function(self, name):
        device.run("loading a kernel")
        return RawKernel(self._library, name)


class RawKernel:
    def __init__(self, library, name):
        self.name = name
        self._run = library[f"run_{name}"]
        describe = library[f"describe_{name}"]
        describe.restype = ctypes.c_char_p
        self._parameters = describe().decode().split()

    def __call__(self, grid, block, args):
        device.require_sound()
        shaped = all(type(part) is tuple for part in (grid, block, args))
        if not (shaped and len(grid) in (1, 2) and len(block) == 1):
            raise TypeError(
                "the double takes a grid of one or two axes and a block of one, as tuples"
            )
        sizes = (*grid, 1)[:2] + block
        if not all(
            0 < size <= most for size, most in zip(sizes, (*_GRID_LIMITS, 1024), strict=True)
        ):
            raise CUDARuntimeError(f"cudaErrorInvalidConfiguration: grid {grid}, block {block}")
        launch = self._bind(sizes, args)
        if device.capturing is None:
            device.counts.launches += 1
            launch()
        elif device.streams[-1] is device.capturing:
            device.capturing.recorded.append(launch)
        else:
            raise CUDARuntimeError("cudaErrorStreamCaptureImplicit: a launch on another stream")

    def _bind(self, sizes, args):
        """A launch with its numbers and addresses fixed, as a graph keeps it."""
        found = list(map(_kind, args))
        if found != self._parameters:
            raise TypeError(f"{self.name} takes {self._parameters}, but was given {found}")
        slots = b"".join(map(_slot, args))
        memories = [weakref.ref(value._memory) for value in args if isinstance(value, ndarray)]

        def launch():
            if not all(memory() for memory in memories):
                raise CUDARuntimeError(f"cudaErrorIllegalAddress: {self.name} uses freed memory")
            if self._run(*sizes, slots):
                raise CUDARuntimeError(f"{self.name}: not all threads reach __syncthreads")

        return launch


def _kind(value):
    if isinstance(value, ndarray):
        return value.dtype.str[1:] + ("*" if value.flags.c_contiguous else "* with gaps")
    if isinstance(value, np.generic) or type(value) in _AS_CUPY_PASSES:
        return np.dtype(_AS_CUPY_PASSES.get(type(value), type(value))).str[1:]
    return f"host {type(value).__name__}"


def _slot(value):
    if isinstance(value, ndarray):
        value = value._data.ctypes.data if value.size else 0
    return np.asarray(value).tobytes().ljust(8, b"\0")
