"""The state of the one device: its counts, its memory, a capture under way, and injected faults."""

import os
from dataclasses import dataclass, field
from pathlib import Path


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class Counts:
    uploads: list[int] = field(default_factory=list)
    """The bytes of each copy to the device."""
    downloads: list[int] = field(default_factory=list)
    """The bytes of each copy to the host, those hidden in `float` or in a mask included."""
    launches: int = 0
    """Of our own kernels, outside graphs."""
    replays: int = 0
    captures: int = 0


class Device:
    def __init__(self):
        self.counts = Counts()
        self.used_bytes = self.pooled_bytes = 0
        self.streams = [None]
        """The current stream is the last. None is the default stream."""
        self.capturing = None
        self.linalg_errors = "ignore"
        self.broken = False

    def count_afresh(self):
        self.counts = Counts()
        return self.counts

    def require_sound(self):
        if self.broken:
            raise CUDARuntimeError(
                "cudaErrorIllegalAddress: an illegal memory access was encountered"
            )

    def run(self, what):
        """Anything but a raw kernel. CuPy could capture some of it, but we rely on none of that."""
        self.require_sound()
        if self.capturing:
            raise CUDARuntimeError(f"cudaErrorStreamCaptureUnsupported: {what} during capture")

    def upload(self, size):
        self.run("a copy to the device")
        self.counts.uploads.append(size)

    def download(self, size):
        self.run("a copy to the host")
        self.counts.downloads.append(size)

    def fire_injected_fault(self):
        """After `memory` the device goes on. After `fault` it stays broken, as a real one does."""
        if (
            not (name := os.environ.get("DEVICE_DOUBLE_FAULTS"))
            or not (path := Path(name)).exists()
        ):
            return
        if not (kind := path.read_text().strip()):
            return  # still being written
        path.unlink()
        if kind == "memory":
            raise OutOfMemoryError(f"Out of memory (allocated so far: {self.used_bytes} bytes).")
        self.broken = True
        self.require_sound()


device = Device()


class Allocation:
    """Device memory, shared by an array and its views. Freed memory stays in the pool."""

    __slots__ = ("__weakref__", "size")

    def __init__(self, size):
        self.size = size
        device.used_bytes += size
        device.pooled_bytes = max(device.pooled_bytes, device.used_bytes)

    def __del__(self, device=device):
        device.used_bytes -= self.size
