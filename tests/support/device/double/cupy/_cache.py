"""Files that are slow to make and depend only on a text."""

import hashlib
import os
import tempfile
from pathlib import Path


def cached(key, suffix, make):
    """The file that `make(path)` writes for `key`. Several processes may ask at once."""
    folder = Path(tempfile.gettempdir()) / f"coneserve-device-double-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")
    path = folder / (hashlib.sha256(key.encode()).hexdigest()[:24] + suffix)
    if not path.exists():
        draft = path.with_name(f"{os.getpid()}-{path.name}")
        make(draft)
        draft.replace(path)
    return path
