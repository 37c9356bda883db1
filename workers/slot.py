"""A slot of a worker: an RQ worker in a thread, with a solver process of its own."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import redis
from redis.client import Pipeline
from rq import Queue, SimpleWorker
from rq.exceptions import DequeueTimeout, StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer

from workers import connection
from workers.attempt import Attempt
from workers.batch import Batch
from workers.errors import UnavailableError
from workers.lease import QUICK, Claim, Lease, WorkerStore
from workers.outages import Outage, Stopping, retry
from workers.supervisor import SolverProcess

_HEARTBEAT_SECONDS = 20.0  # each is a disk write; RQ keeps its record for worker_ttl + 60 seconds


@dataclass
class WorkerState:
    """What the slots of one worker share."""

    store: WorkerStore
    listed: bool = False
    """The worker's device has proved itself, and the store lists the worker."""
    stopping: bool = False
    fatal: BaseException | None = None
    """Why the worker cannot go on."""
    long_job: threading.Lock = field(default_factory=threading.Lock)
    """Held by the slot that runs a long job, which leaves any other slot free for small ones."""


class Slot:
    def __init__(self, worker: WorkerState, solver: SolverProcess, queues: list[str]) -> None:
        self.worker, self.solver = worker, solver
        self.outage, self._batch = Outage(), Batch(worker.store, [])
        self.busy = self._has_long_job = False
        self._queues, self._takes_long_jobs = deque(queues), worker.store.queue in queues

    def run(self) -> None:
        """Work until the worker stops. RQ exits on each outage of Redis, and is started again."""
        try:
            while self.wait_for_solver():
                with self.noting_outage():
                    _RqWorker(self, list(self._queues)).work(logging_level=None)
                if not self.worker.stopping:
                    time.sleep(connection.RETRY_SECONDS)
        except Exception as error:
            self._give_up(error)

    @contextmanager
    def noting_outage(self) -> Iterator[None]:
        try:
            with connection.store_errors():
                yield
        except UnavailableError as error:
            self.outage.note(error)

    def wait_for_solver(self) -> bool:
        """Return True when a job can be taken, and False if the worker is stopping."""
        try:
            self.solver.poll()
            while not (self.worker.stopping or (self.solver.usable and self.worker.listed)):
                self.solver.poll(0.01)
        except Exception as error:
            self._give_up(error)
        return not self.worker.stopping

    def open_queues(self) -> list[str]:
        """The queues to take a job from. Each comes first in turn, so that neither starves."""
        self._queues.rotate()
        return [name for name in self._queues if name == QUICK or not self.worker.long_job.locked()]

    def answer_ticket(self, queue: str) -> None:
        """Solve the queue's next job, and then small jobs for as long as any are waiting."""
        store = self.worker.store
        if queue != QUICK and not self.take_long_job():  # the other slot has just taken one
            with suppress(UnavailableError):  # then the sweep replaces the ticket
                store.return_ticket(queue)
            return
        self.busy = True
        try:
            leases = retry(Claim(store, queue).make, self.stopping)
            while leases:
                leases = self._solve(leases)
        except Stopping:  # during an outage, so the leases will lapse
            pass
        except Exception as error:
            self._give_up(error)
        finally:
            self.busy = False
            self._end_long_job()

    def stopping(self) -> bool:
        return self.worker.stopping

    def take_long_job(self) -> bool:
        self._has_long_job = self._has_long_job or (
            self._takes_long_jobs and self.worker.long_job.acquire(blocking=False)
        )
        return self._has_long_job

    def let_go_of_others(self) -> None:
        with suppress(UnavailableError):  # then it is asked again
            self._batch.let_go()

    def _solve(self, leases: list[Lease]) -> list[Lease]:
        """Solve these jobs, and return the next. A long job goes first if this slot can take it."""
        self._batch = Batch(self.worker.store, leases)
        for lease in self._batch:
            if solution := Attempt(lease, self).run():
                self._batch.keep(lease, solution)
            if self.stopping() or not (self.solver.usable and QUICK in self._queues):
                retry(self._batch.let_go, self.stopping)
                return []
        free = self._has_long_job or (self._takes_long_jobs and not self.worker.long_job.locked())
        leases = self._batch.finish(self.stopping, self.worker.store.queue if free else None)
        self._end_long_job()
        return leases

    def _end_long_job(self) -> None:
        if self._has_long_job:
            self._has_long_job = False
            self.worker.long_job.release()

    def _give_up(self, error: Exception) -> None:
        """RQ would swallow the error, so it is saved for the worker's main thread to raise."""
        self.worker.fatal, self.worker.stopping = self.worker.fatal or error, True


class _Ticket(Job):
    """An RQ job that only calls a worker to a queue, where it claims whichever job is next.

    It never imports or calls the function that it names. Any name but `solve` does nothing.
    """

    def _execute(self) -> None:
        pass


class _RqWorker(SimpleWorker):
    """Stopping, cancelling and recovery go through the job's lease, not through RQ's own means."""

    def __init__(self, slot: Slot, queues: list[str]) -> None:
        self._slot, self._beat_at = slot, 0.0
        super().__init__(
            [f"coneserve-{queue}" for queue in queues],
            connection=slot.worker.store.redis,
            job_class=_Ticket,
            serializer=JSONSerializer,
            worker_ttl=16,  # RQ waits this long, less 15 seconds, for each job
            maintenance_interval=60,
        )
        self._by_name = dict(zip(queues, self.queues, strict=True))

    def dequeue_job_and_maintain_ttl(
        self, timeout: int | None, max_idle_time: int | None = None
    ) -> tuple[Job, Queue] | None:
        """Wait for a ticket, while looking after the solver process."""
        with self._slot.noting_outage():
            while self._slot.wait_for_solver():
                queues = [self._by_name[name] for name in self._slot.open_queues()]
                try:
                    return self.queue_class.dequeue_any(
                        queues, timeout, self.connection, self.job_class, self.serializer
                    )
                except DequeueTimeout:
                    self.heartbeat()
                    self._slot.outage.end()
        raise StopRequested

    def execute_job(self, job: Job, queue: Queue) -> None:
        """A solve skips RQ's own records, each of which would wait for the disk."""
        if job.func_name == "solve":
            self._slot.answer_ticket(queue.name.removeprefix("coneserve-"))
        else:
            super().execute_job(job, queue)

    def heartbeat(self, timeout: int | None = None, pipeline: Pipeline | None = None) -> None:
        """Skip most heartbeats: RQ sends several for each job, and each one is a disk write."""
        if time.monotonic() > self._beat_at:
            self._beat_at = time.monotonic() + _HEARTBEAT_SECONDS
            with suppress(redis.RedisError):
                super().heartbeat(timeout, pipeline)

    def subscribe(self) -> None:
        """Take no commands from RQ's tools."""

    def run_maintenance_tasks(self) -> None:
        """RQ would log a traceback for an outage, which the wait for a ticket reports better."""
        with suppress(redis.RedisError):
            super().run_maintenance_tasks()  # type: ignore[no-untyped-call]

    def check_for_suspension(self, burst: bool) -> None:
        """Ignore `rq suspend`, which would cost a call to Redis for each job."""

    def _set_ip_address(self, connection: redis.Redis) -> None:
        """RQ would ask with CLIENT commands, which are often forbidden."""
        self.ip_address = "unknown"

    def _install_signal_handlers(self) -> None:
        """Signals go to the worker's main thread."""
