"""A stand-in for a GPU, so that the real CUDA back end runs where there is none.

`double/` holds packages named `cupy` and `cupyx`. With CONESERVE_TEST_GPU=1, `cuda_backend` leaves
them out and opens the real device.
"""

import os
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path

from solver_core.backends import open_backend

ON_GPU = os.environ.get("CONESERVE_TEST_GPU") == "1"
_FOLDER = str(Path(__file__).parent / "double")
_SWAPPED = ("cupy", "cupyx", "solver_core.backends.cuda", "solver_core.methods.halpern.cuda")
_set_aside = {}


def double_environment(faults=None):
    """Variables that give another process the double for its GPU.

    Write `memory` or `fault` to the file `faults`, and the next allocation fails in that way.
    """
    path = os.pathsep.join(filter(None, [_FOLDER, os.environ.get("PYTHONPATH")]))
    return {"PYTHONPATH": path} | ({"DEVICE_DOUBLE_FAULTS": str(faults)} if faults else {})


@contextmanager
def cuda_backend():
    """The CUDA back end, in this process. On the double, `backend.xp.device` keeps the counts."""
    with nullcontext() if ON_GPU else double_installed():
        backend = open_backend("cuda")
        with backend.guard():
            yield backend


@contextmanager
def double_installed():
    _swap_modules()
    sys.path.insert(0, _FOLDER)
    try:
        yield
    finally:
        sys.path.remove(_FOLDER)
        _swap_modules()


def _swap_modules():
    """Exchange the modules that know the real CuPy for those that know the double, or back."""
    prefixes = tuple(f"{package}." for package in _SWAPPED)
    loaded = {
        name: sys.modules.pop(name) for name in [*sys.modules] if f"{name}.".startswith(prefixes)
    }
    sys.modules.update(_set_aside)
    _set_aside.clear()
    _set_aside.update(loaded)
