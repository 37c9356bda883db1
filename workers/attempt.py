"""One attempt at one job, as the worker process sees it.

The worker sends the problem to the solver process, stores the trace points that come back,
enforces the time limit and cancellation, and takes the result. A solve is first asked to stop,
and is killed only if it does not. Redis may go away at any moment: the solve goes on meanwhile,
and its result is stored when Redis is back.

A small job that turns out slow goes on where it is, if its worker has no other long job. If it
has, the job would block the quick lane, so it is stopped and queued again.
"""

import json
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol, TypeVar

from workers.channel import Message
from workers.errors import StartupError, UnavailableError
from workers.jobs import CHUNK_BYTES
from workers.lease import EncodedSolution, Lease, LeaseStatus
from workers.outages import Stopping, retry
from workers.supervisor import SolverDied, SolverProcess

_REPORT_SECONDS = 0.1  # how late a cancel or a trace point can be; each report is a call to Redis
_GRACE_SECONDS = 2.0  # for a solve to notice that it must stop
_GRACE_PER_BYTE = 2e-8  # more for a large problem, whose single steps are long
_GRACE_PER_SECOND = 0.05  # and for a long solve, which has more to lose
_ANSWER_SECONDS = 30.0  # to check and encode its best point, once it has noticed
_BEGIN_SECONDS = 60.0  # for a solver process to start, or end a warm-up solve, and read the task
_AT_ONCE_BYTES = 60_000  # fits the socket's buffer, so it is sent before the solver asks for it

# The quick lane. A waiting job starts within the patience, a report's delay and the time to stop a
# solve. That leaves it over half a second of the two in which it is to be answered.
_SLOW_SECONDS = 0.2  # a small job that has run this long may be slow; most take a few milliseconds
_LONGEST_QUICK_SECONDS = 1.5  # by then it gives way, which bounds the work that is thrown away
_PATIENCE_SECONDS = 0.5  # it gives way sooner if another small job has waited this long
_ABANDON_SECONDS = 0.6  # for the solve to stop, after which starting another process is quicker

Result = TypeVar("Result")

log = logging.getLogger(__name__)


class _TimedOut(Exception):
    """The solver should have answered by now."""


class _Failed(Exception):
    """The solver has given a reason instead of a solution."""


class _GaveWay(Exception):
    """The job was too slow for the quick lane and is queued again, so its solve must stop."""


class SlotInterface(Protocol):
    """What an attempt asks of the slot in which it runs."""

    solver: SolverProcess

    def stopping(self) -> bool: ...

    def take_long_job(self) -> bool:
        """Let this be the worker's one long job, unless it has another."""

    def let_go_of_others(self) -> None:
        """This job is taking a while, so no other that the slot has claimed should wait for it."""


class Attempt:
    def __init__(self, lease: Lease, slot: SlotInterface) -> None:
        self._lease, self._slot, self._solver = lease, slot, slot.solver
        self._lease_status = LeaseStatus.HELD
        self._began = self._reported = self._stage_began = time.monotonic()
        self._stage = Message.TASK  # the last message that marked a stage of the solve
        self._kill_at = math.inf
        self._compile_seconds = 0.0  # of this stage; they count against no limit

    def run(self) -> EncodedSolution | None:
        """The solution, for the caller to store. Any other outcome is stored here."""
        self._log("job started", logging.DEBUG if self._lease.quick else logging.INFO)
        try:
            return self._work()
        except (Stopping, StartupError) as error:
            with suppress(UnavailableError):  # then the lease lapses instead
                self._lease.requeue()
                self._log("job handed back")
            if isinstance(error, StartupError):
                raise
        return None

    def _work(self) -> EncodedSolution | None:
        try:
            return self._solve()
        except SolverDied as death:
            # A process that died before it saw the problem did not die of it.
            fault = None if self._stage is Message.TASK else str(death)
            self._retry(partial(self._lease.requeue, fault))
            self._log("job interrupted", logging.WARNING, reason=str(death))
        except _GaveWay:
            self._log("job requeued", reason="it is too slow for the quick lane")
            self._abandon_solve()
        except _Failed as failure:
            self._retry(partial(self._lease.fail, str(failure)))
            self._log("job failed", logging.WARNING, reason=str(failure))
        return None

    def _solve(self) -> EncodedSolution:
        try:
            return self._run_task({})
        except _TimedOut:
            self._solver.replace()
        self._log("solver killed", logging.WARNING)
        if self._stage is Message.TASK or self._lease_status is LeaseStatus.LOST:
            raise SolverDied("the solver process did not answer")
        status = "time_limit" if self._lease_status is LeaseStatus.HELD else "cancelled"
        try:
            return self._run_task({"killed": status, "seconds": self._seconds()})
        except _TimedOut:
            self._solver.replace()
            raise _Failed("the solver did not stop in time, and was killed") from None

    def _run_task(self, instructions: dict[str, Any]) -> EncodedSolution:
        """Send the task to the solver process, and handle its messages until the solution."""
        header = self._lease.task | instructions | {"job_id": self._lease.job_id}
        at_once = self._lease.task["bytes"] <= _AT_ONCE_BYTES
        self._solver.send(Message.TASK, json.dumps(header).encode(), hold=at_once)
        if at_once:
            self._send_problem()
        self._enter_stage(Message.TASK, _BEGIN_SECONDS)
        encoded = EncodedSolution()
        while not encoded.scalars:
            message, body = self._next_message()
            match message:
                case Message.BEGUN:
                    self._enter_stage(message, math.inf)
                    if not at_once:
                        self._send_problem()
                    self._enter_stage(message, _BEGIN_SECONDS)
                case Message.SOLVING:
                    time_limit = self._lease.task["time_limit"]
                    self._enter_stage(message, time_limit + self._grace(time_limit))
                    self._relay_cancel()
                case Message.STOPPING:
                    self._enter_stage(message, _ANSWER_SECONDS + self._grace())
                case Message.POINT:
                    self._lease.record(body)
                case Message.SOLUTION:
                    encoded.solution.append(body)
                case Message.FIELDS:
                    encoded.fields.append(body)
                case Message.SOLVED:
                    encoded.scalars = body
                case Message.FAILED:
                    raise _Failed(body.decode())
        return encoded

    def _next_message(self) -> tuple[Message, bytes]:
        while True:
            began, compiling = time.monotonic(), self._solver.compiling
            self._report_progress()
            received = self._solver.receive(_REPORT_SECONDS / 2)
            if compiling:
                self._compile_seconds += time.monotonic() - began
            if received:
                return received
            if time.monotonic() - self._compile_seconds > self._kill_at:
                raise _TimedOut

    def _abandon_solve(self) -> None:
        """Stop the solve and discard its answer, so that the solver process is free again."""
        self._solver.send(Message.CANCEL)
        deadline = time.monotonic() + _ABANDON_SECONDS
        with suppress(SolverDied):
            while received := self._solver.receive(max(deadline - time.monotonic(), 0)):
                if received[0] in (Message.SOLVED, Message.FAILED):
                    return
            self._solver.replace()

    def _send_problem(self) -> None:
        for number in range(math.ceil(self._lease.task["bytes"] / CHUNK_BYTES)):
            if (chunk := self._retry(partial(self._lease.chunk, number))) is None:
                self._solver.replace()
                raise _Failed("the stored problem is incomplete")
            self._solver.send(Message.CHUNK, chunk)
            self._report_progress()

    def _report_progress(self) -> None:
        """Store the trace, renew the lease, and learn whether the job is still wanted."""
        if self._slot.stopping():
            raise Stopping
        if time.monotonic() - self._reported < _REPORT_SECONDS:
            return
        self._slot.let_go_of_others()
        with suppress(UnavailableError):
            self._lease_status = self._lease.report(self._solver.compiling)
            self._leave_quick_lane_if_slow()
        self._reported = time.monotonic()
        self._relay_cancel()

    def _leave_quick_lane_if_slow(self) -> None:
        lease, seconds = self._lease, time.monotonic() - self._stage_began
        solving = self._stage is Message.SOLVING and self._lease_status is LeaseStatus.HELD
        if not (lease.quick and solving and seconds > _SLOW_SECONDS):
            return
        overdue = seconds - self._compile_seconds > _LONGEST_QUICK_SECONDS
        if self._slot.take_long_job():
            lease.quick = False
        elif overdue or lease.quick_wait > _PATIENCE_SECONDS:
            self._lease_status = lease.give_way()
            if self._lease_status is LeaseStatus.LOST:
                raise _GaveWay

    def _relay_cancel(self) -> None:
        if self._lease_status is not LeaseStatus.HELD and self._stage is Message.SOLVING:
            self._solver.send(Message.CANCEL)
            self._enter_stage(Message.CANCEL, self._grace(self._seconds()))

    def _enter_stage(self, stage: Message, seconds_to_next: float) -> None:
        """Note the stage, and kill the solver process unless it reaches the next one in time."""
        self._stage, self._stage_began = stage, time.monotonic()
        self._kill_at, self._compile_seconds = self._stage_began + seconds_to_next, 0.0

    def _retry(self, call: Callable[[], Result]) -> Result:
        return retry(call, self._slot.stopping, job_id=self._lease.job_id)

    def _grace(self, solve_seconds: float = 0) -> float:
        extra = _GRACE_PER_BYTE * int(self._lease.task["bytes"]) + _GRACE_PER_SECOND * solve_seconds
        return min(_GRACE_SECONDS + extra, _ANSWER_SECONDS)

    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _log(self, event: str, level: int = logging.INFO, **fields: Any) -> None:
        log.log(level, event, extra={"job_id": self._lease.job_id, **fields})
