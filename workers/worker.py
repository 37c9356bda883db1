"""A worker. It owns one device, and runs one long job at a time on it.

With a quick lane it has two slots, each with a solver process, so that one is always free for
small jobs. The slots work in threads, while the main thread keeps the worker listed in the store.
"""

import logging
import os
import re
import signal
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress

from workers import connection, durability, logs
from workers.errors import FormatError, StartupError, UnavailableError
from workers.lease import QUICK, WorkerStore
from workers.outages import Outage
from workers.slot import Slot, WorkerState
from workers.supervisor import SolverProcess

_REGISTER_SECONDS = 2.0  # a fifth of a lease, so that a few late renewals do not unlist the worker
_LOOK_SECONDS = 0.2  # how stale the worker's entry can be; each change to it is a disk write

log = logging.getLogger(__name__)


def run_worker(
    redis_url: str,
    device: str = "cpu",
    name: str | None = None,
    warm_up: bool = True,
    quick_lane: bool = True,
) -> None:
    """Work until SIGTERM or SIGINT, then requeue the running jobs. Outages are waited out.

    A worker that is given the `name` of a dead one frees that one's jobs at once, instead of when
    their leases lapse. Raises `StartupError` if the URL or the device cannot be used.
    """
    logs.configure("worker")
    if not re.fullmatch(r"cpu|cuda(:[0-9]{1,4})?", device):
        raise StartupError(f"device is {device[:40]!r}; expected cpu, cuda or cuda:N")
    device = "cuda:0" if device == "cuda" else device
    if name is None:  # otherwise the launcher has warned
        durability.warn_of_risks(redis_url)
    store = WorkerStore(connection.connect(redis_url), name or connection.unique_name(), device)
    worker = WorkerState(store)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(worker, "stopping", True))
    with ExitStack() as solvers:
        slots = [
            Slot(worker, solvers.enter_context(closing(SolverProcess(own, warm_up))), queues)
            for own, queues in _layout(store, quick_lane)
        ]
        try:
            _work(worker, slots)
        except FormatError as error:
            raise StartupError(str(error)) from None


def _layout(store: WorkerStore, quick_lane: bool) -> list[tuple[str, list[str]]]:
    """Each slot's device and queues. Slots on the CPU are alike, so either can keep a slow job."""
    if quick_lane and store.device != "cpu":
        return [(store.device, [store.queue]), ("cpu", [QUICK])]
    return [(store.device, [store.queue, QUICK])] * (2 if quick_lane else 1)


def _work(worker: WorkerState, slots: list[Slot]) -> None:
    threads = [threading.Thread(target=slot.run) for slot in slots]
    for thread in threads:
        thread.start()
    try:
        listing = _Listing(worker, slots)
        while not worker.stopping:
            listing.update()
            time.sleep(_LOOK_SECONDS if worker.listed or listing.outage.reason else 0.01)
    finally:
        worker.stopping = True
        for thread in threads:
            thread.join()
    with suppress(UnavailableError):
        worker.store.unregister()
    if worker.fatal:
        raise worker.fatal


class _Listing:
    """The worker's entry in the store's list of workers."""

    def __init__(self, worker: WorkerState, slots: list[Slot]) -> None:
        self.outage = Outage()
        self._worker, self._store, self._slots = worker, worker.store, slots
        self._name_is_free = False
        self._entry: dict[str, bool] = {}
        self._renew_at = 0.0

    def update(self) -> None:
        try:
            if not self._name_is_free:
                self._store.unregister()
                self._name_is_free = True
            if self._worker.listed or self._slots[0].solver.usable:
                self._register()
        except UnavailableError as error:
            self.outage.note(error)

    def _register(self) -> None:
        entry = {
            "ready": any(slot.solver.usable for slot in self._slots),
            "busy": any(slot.busy for slot in self._slots),
            "compiled": all(slot.solver.warm for slot in self._slots),
            "quick_lane": len(self._slots) > 1,
        }
        if entry == self._entry and time.monotonic() < self._renew_at:
            return
        self._store.register(**entry)
        if self.outage.reason or not self._worker.listed:
            log.info("connected", extra={"worker": self._store.name, "device": self._store.device})
        self._entry, self._renew_at = entry, time.monotonic() + _REGISTER_SECONDS
        self._worker.listed = True
        self.outage.end()


if __name__ == "__main__":  # as the launcher runs it: DEVICE NAME warm|lazy [quick]
    try:
        device_name, own_name, *flags = sys.argv[1:]
        url = os.environ[connection.URL_VARIABLE]
        run_worker(url, device_name, own_name, "warm" in flags, "quick" in flags)
    except StartupError as failure:
        log.error("%s", failure)
        sys.exit(1)
