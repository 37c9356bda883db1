"""Where compiled code is kept. Importing this module does not load Numba."""

import fcntl
import hashlib
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

VARIABLE = "NUMBA_CACHE_DIR"
BACKGROUND = "background"
"""The lock that is held while a server fills the cache in the background."""

_SOURCE = Path(__file__).parents[1]
_X86_64_V3 = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")  # since about 2015


def source_digest(folder: Path) -> str:
    """A short hash of the Python files below `folder`, which names their cache of compiled code."""
    contents = b"".join(map(Path.read_bytes, sorted(folder.rglob("*.py"))))
    return hashlib.sha256(contents).hexdigest()[:16]


@cache
def _version() -> str | None:
    """Each installed version has folders of its own. A checkout changes too often for that."""
    checkout = os.access(_SOURCE, os.W_OK) and (_SOURCE.parent / "pyproject.toml").exists()
    return None if checkout else source_digest(_SOURCE)


@cache
def writable() -> Path | None:
    """The first of the usual folders that can be written, if any can."""
    version, folders = _version(), []
    if chosen := os.environ.get(VARIABLE):
        folders.append(_below(Path(chosen)))
    with suppress(RuntimeError):  # a user with no home
        if version:
            folders.append(_below(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")))
    folders.append(_SOURCE / "__pycache__" / (version or "kernels"))
    return next(filter(can_write, folders), None)


def can_write(folder: Path) -> bool:
    """Make the folder if need be, and say whether it takes files."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def shipped() -> Path:
    """Code that came with the installation, as in a container image. It is only read."""
    return _below(Path(sys.prefix) / "share")


def _below(root: Path) -> Path:
    return root / "coneserve" / (_version() or "checkout")


@cache
def portable_cpu() -> str | None:
    """LLVM's name for a processor whose code runs here and on nearly all machines like this."""
    from llvmlite import binding

    if platform.machine() != "x86_64":
        return "generic"
    features = binding.get_host_cpu_features()
    return "x86-64-v3" if all(map(features.get, _X86_64_V3)) else None


@contextmanager
def lock(name: str, wait: bool = False) -> Iterator[bool]:
    """Take one of the cache's locks, and say whether that worked: another process may hold it."""
    with ExitStack() as stack:
        ours = True
        try:
            if folder := writable():
                descriptor = os.open(folder / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o666)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:  # where there are no locks, the worst is work done twice
            ours = not isinstance(error, BlockingIOError)
        yield ours
