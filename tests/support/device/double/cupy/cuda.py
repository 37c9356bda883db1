"""Devices, streams, graphs and memory pools."""

from types import SimpleNamespace

from ._device import CUDARuntimeError, OutOfMemoryError, device
from ._surface import checked


@checked("cupy.cuda.runtime.getDeviceCount")
def _device_count():
    return 1


@checked("cupy.cuda.runtime.getDeviceProperties")
def _properties(number):
    return {"name": b"Device double", "totalGlobalMem": 16 << 30}


runtime = SimpleNamespace(
    getDeviceCount=_device_count, getDeviceProperties=_properties, CUDARuntimeError=CUDARuntimeError
)
memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)


class Device:
    @checked("cupy.cuda.Device", constructor=True)
    def __init__(self, number):
        self._number = number

    @checked("cupy.cuda.Device.use")
    def use(self):
        if self._number != 0:
            raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal")

    @checked("cupy.cuda.Device.synchronize")
    def synchronize(self):
        device.run("synchronising")

    @checked("cupy.cuda.Device.__enter__")
    def __enter__(self):
        self.use()

    def __exit__(self, *error):
        pass


class Stream:
    @checked("cupy.cuda.Stream", constructor=True)
    def __init__(self, non_blocking=False):
        self.recorded = []

    @checked("cupy.cuda.Stream.__enter__")
    def __enter__(self):
        device.streams.append(self)
        return self

    def __exit__(self, *error):
        device.streams.pop()

    @checked("cupy.cuda.Stream.begin_capture")
    def begin_capture(self):
        device.run("another capture")
        device.capturing, self.recorded = self, []
        device.counts.captures += 1

    @checked("cupy.cuda.Stream.end_capture")
    def end_capture(self):
        if device.capturing is not self:
            raise CUDARuntimeError("cudaErrorIllegalState: the stream is not being captured")
        device.capturing = None
        return Graph(self.recorded)


class Graph:
    def __init__(self, launches):
        self._launches = launches

    @checked("cupy.cuda.Graph.launch")
    def launch(self):
        device.run("launching a graph")
        device.counts.replays += 1
        for launch in self._launches:
            launch()


class MemoryPool:
    @checked("cupy.cuda.MemoryPool.used_bytes")
    def used_bytes(self):
        return device.used_bytes

    @checked("cupy.cuda.MemoryPool.total_bytes")
    def total_bytes(self):
        return device.pooled_bytes

    @checked("cupy.cuda.MemoryPool.free_all_blocks")
    def free_all_blocks(self):
        device.run("freeing memory")
        device.pooled_bytes = device.used_bytes


class PinnedMemoryPool:
    @checked("cupy.cuda.PinnedMemoryPool.free_all_blocks")
    def free_all_blocks(self):
        device.run("freeing memory")


get_default_memory_pool = checked("cupy.get_default_memory_pool")(lambda: MemoryPool())
get_default_pinned_memory_pool = checked("cupy.get_default_pinned_memory_pool")(
    lambda: PinnedMemoryPool()
)
