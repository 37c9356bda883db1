"""The RQ worker. It owns one device, and supervises one warm solver process on it."""

import logging
import os
import re
import signal
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

import redis
from redis.client import Pipeline
from rq import Queue, SimpleWorker
from rq.exceptions import DequeueTimeout, StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer

from workers import connection, logs
from workers.attempt import Attempt
from workers.errors import FormatError, StartupError, UnavailableError
from workers.lease import Lease, WorkerStore
from workers.supervisor import SolverProcess

_REGISTER_SECONDS = 2.0  # a fifth of a lease, so that a few late renewals do not unlist the worker
_HEARTBEAT_SECONDS = 20.0  # each is a disk write; RQ keeps its record for worker_ttl + 60 seconds

log = logging.getLogger(__name__)


def run_worker(
    redis_url: str, device: str = "cpu", name: str | None = None, warm_up: bool = True
) -> None:
    """Work until SIGTERM or SIGINT, then requeue the running job. Outages are waited out.

    A worker that is given the `name` of a dead one frees that one's job at once, instead of when
    its lease lapses. Raises `StartupError` if the URL or the device cannot be used.
    """
    logs.configure("worker")
    if not re.fullmatch(r"cpu|cuda(:[0-9]{1,4})?", device):
        raise StartupError(f"device is {device[:40]!r}; expected cpu, cuda or cuda:N")
    device = "cuda:0" if device == "cuda" else device
    store = WorkerStore(connection.connect(redis_url), name or connection.unique_name(), device)
    with closing(SolverProcess(device, warm_up)) as solver:
        loop = _WorkerLoop(store, solver)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, loop.stop)
        try:
            loop.work()
        except FormatError as error:
            raise StartupError(str(error)) from None


class _WorkerLoop:
    """Runs an RQ worker, and starts a new one after each outage of Redis, on which RQ exits.

    It holds the state that must survive that, above all the solver process.
    """

    def __init__(self, store: WorkerStore, solver: SolverProcess) -> None:
        self.store, self.solver = store, solver
        self.stopping = self._warned = False
        self._fatal: StartupError | FormatError | None = None
        self._registered: tuple[bool, bool] | None = None
        self._register_at = 0.0

    def stop(self, *_: object) -> None:
        self.stopping = True

    def work(self) -> None:
        while not self.stopping:
            try:
                with connection.store_errors():
                    self.store.unregister()
                    self._registered = None
                    _RqWorker(self).work(logging_level=None)
            except UnavailableError as error:
                if not self._warned:
                    log.warning("%s; trying again", error, extra={"cause": str(error.__cause__)})
                self._warned = True
            if not self.stopping:
                time.sleep(connection.RETRY_SECONDS)
                self.solver.poll()
        with suppress(UnavailableError):
            self.store.unregister()
        if self._fatal:
            raise self._fatal

    def stop_on_fatal_error(self, action: Callable[[], None]) -> None:
        """Run `action`. RQ would swallow a fatal error, so it is saved for `work` to raise."""
        try:
            action()
        except (StartupError, FormatError) as error:
            self._fatal, self.stopping = error, True

    def wait_for_solver(self) -> None:
        """Return when the solver process can take a job."""
        self.solver.poll()
        while not (self.solver.usable or self.stopping):
            self.solver.poll(connection.RETRY_SECONDS)
            if self._registered:  # a worker is first listed once its device has proved itself
                self.register(busy=False)
        if self.solver.usable:
            self.register(busy=False)

    def solve(self, job_id: str, ticket: str) -> None:
        lease = Lease(self.store, job_id, ticket)
        attempt = Attempt(lease, self.solver, lambda: self.stopping, lambda: self.register(True))
        self.stop_on_fatal_error(attempt.run)

    def register(self, busy: bool) -> None:
        state = self.solver.warm, busy
        if state != self._registered or time.monotonic() > self._register_at:
            self.store.register(*state)
            if self._registered is None:
                log.info(
                    "connected", extra={"worker": self.store.name, "device": self.store.device}
                )
                self._warned = False
            self._registered, self._register_at = state, time.monotonic() + _REGISTER_SECONDS


class _Ticket(Job):
    """An RQ job that only carries the id of one of our jobs to a worker.

    It never imports or calls the function that it names. Any name but `solve` does nothing.
    """

    def _execute(self) -> None:
        pass


class _RqWorker(SimpleWorker):
    """Stopping, cancelling and recovery go through the job's lease, not through RQ's own means."""

    def __init__(self, loop: _WorkerLoop) -> None:
        self._loop, self._beat_at = loop, 0.0
        super().__init__(
            f"coneserve-{loop.store.queue}",
            connection=loop.store.redis,
            job_class=_Ticket,
            serializer=JSONSerializer,
            worker_ttl=16,  # RQ waits this long, less 15 seconds, for each job
            maintenance_interval=60,
        )

    def dequeue_job_and_maintain_ttl(
        self, timeout: int | None, max_idle_time: int | None = None
    ) -> tuple[Job, Queue] | None:
        """Wait for a ticket, while looking after the solver process."""
        with suppress(redis.RedisError, UnavailableError):
            while True:
                self._loop.stop_on_fatal_error(self._loop.wait_for_solver)
                if self._loop.stopping:
                    break
                try:
                    return self.queue_class.dequeue_any(
                        self.queues, timeout, self.connection, self.job_class, self.serializer
                    )
                except DequeueTimeout:
                    self.heartbeat()
        raise StopRequested

    def execute_job(self, job: Job, queue: Queue) -> None:
        """A solve skips RQ's own records, each of which would wait for the disk."""
        if job.func_name == "solve":
            self._loop.solve(job.args[0], job.id)
        else:
            super().execute_job(job, queue)

    def heartbeat(self, timeout: int | None = None, pipeline: Pipeline | None = None) -> None:
        """Skip most heartbeats: RQ sends several for each job, and each one is a disk write."""
        if time.monotonic() > self._beat_at:
            self._beat_at = time.monotonic() + _HEARTBEAT_SECONDS
            super().heartbeat(timeout, pipeline)

    def request_stop(self, signum: Any, frame: Any) -> None:
        self._loop.stop()

    def subscribe(self) -> None:
        """Take no commands from RQ's tools."""


if __name__ == "__main__":  # as the launcher runs it: DEVICE NAME warm|lazy
    try:
        run_worker(
            os.environ[connection.URL_VARIABLE], sys.argv[1], sys.argv[2], sys.argv[3] == "warm"
        )
    except StartupError as failure:
        log.error("%s", failure)
        sys.exit(1)
